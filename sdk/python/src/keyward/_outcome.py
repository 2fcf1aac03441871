"""How a request ended, as far as its charge depends on that."""

from asyncio import CancelledError
from urllib.parse import parse_qsl, unquote, urljoin, urlsplit

from ._rule import Charging

_REDIRECTS = (301, 302, 303, 307, 308)


class Outcome:
    """A middleware tells it what happens. Nothing that follows a hang-up counts, since the hang-up may have caused it."""

    def __init__(self, *paths: str, host: str = "", query: str = "") -> None:
        """`paths` are the decoded spellings that the request's path may have in a redirect."""
        self.status: int | None = None
        self.was_dropped = False
        self._paths, self._host, self._query, self._location = paths, host, query, ""
        self._has_begun = self._is_over = False

    def answer(self, status: int, location: str = "") -> None:
        """The application has chosen a status. Under WSGI it can still fail before that is sent."""
        if not self._is_over:
            self.status, self._location = status, location

    def begin(self) -> None:
        """The status is on its way to the client."""
        self._has_begun = True

    def finish(self) -> None:
        self._is_over = True

    def fail(self) -> None:
        """The handler threw. The server answers 500 if it still can."""
        if not self._has_begun:
            self.answer(500)
        self._is_over = True

    def drop(self) -> None:
        """The client has hung up."""
        if not self._is_over:
            self.was_dropped = self._is_over = True

    def note(self, error: BaseException) -> None:
        """Takes in what ended the handler. Servers cancel a task, or close a generator, when its client hangs up."""
        if isinstance(error, CancelledError | GeneratorExit):
            self.drop()
        else:
            self.fail()

    def earns_refund(self, charge: Charging | None) -> bool:
        if self.status is None or charge in (None, "all"):
            return False
        return self.status >= (300 if charge == "success" else 500) or self._only_moves_a_slash()

    def _only_moves_a_slash(self) -> bool:
        """A redirect to another host, or with a query of its own, may be the very thing that was sold."""
        if self.status not in _REDIRECTS:
            return False
        try:
            to = urlsplit(self._location)
            targets = [urljoin(path, unquote(to.path)) for path in self._paths]
        except ValueError:
            return False
        if to.netloc.lower() not in ("", self._host.lower()):
            return False
        if to.query and parse_qsl(to.query, keep_blank_values=True) != parse_qsl(
            self._query, keep_blank_values=True
        ):
            return False
        return any(
            target != path and _segments(target) == _segments(path)
            for target, path in zip(targets, self._paths, strict=True)
        )


def _segments(path: str) -> list[str]:
    return [segment for segment in path.split("/") if segment]
