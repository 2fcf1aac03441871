"""The bodies of a WSGI request and of its response, wrapped to learn whether the handler failed or the client hung up."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from wsgiref.types import InputStream

from ._outcome import Outcome


class Body:
    """A response's body. It settles or refunds when the server closes it, as that must even if the client has gone."""

    def __init__(self, body: Iterable[bytes], outcome: Outcome, ending: ExitStack) -> None:
        ending.callback(getattr(body, "close", lambda: None))
        self._body, self._outcome, self._ending = body, outcome, ending

    def __iter__(self) -> Iterator[bytes]:
        try:
            for chunk in self._body:
                if chunk:
                    self._outcome.begin()
                yield chunk
        except BaseException as error:
            self._outcome.note(error)
            raise
        self._outcome.finish()

    def close(self) -> None:
        # A body that has neither run out nor failed is closed because its client has gone.
        self._outcome.drop()
        self._ending.close()


class Input:
    """A request's body. A client that cuts its upload short makes the handler fail, which must earn it no refund."""

    def __init__(self, stream: InputStream, length: str | None, outcome: Outcome) -> None:
        self._stream, self._outcome = stream, outcome
        self._left = int(length) if length and length.isdecimal() else 0

    def read(self, size: int | None = -1, /) -> bytes:
        data = self._counted(self._stream.read, size)
        if self._left > 0 and (size is None or not 0 <= size <= len(data)):
            self._outcome.drop()
        return data

    def readline(self, size: int | None = -1, /) -> bytes:
        line = self._counted(self._stream.readline, size)
        if self._left > 0 and not line.endswith(b"\n") and len(line) != size:
            self._outcome.drop()
        return line

    def readlines(self, _hint: int = -1, /) -> list[bytes]:
        return list(self)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.readline, b"")

    def _counted(self, read: Callable[..., bytes], size: int | None) -> bytes:
        try:
            data = read() if size is None or size < 0 else read(size)
        except OSError:
            self._outcome.drop()
            raise
        self._left -= len(data)
        return data
