"""The middleware's table of routes. The most precise listed path decides, and a request that matches none is refused."""

import re
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Final, NamedTuple
from urllib.parse import unquote

from ._rule import Rule
from ._verdict import own_refusal
from ._wire import log

# Middleware inside the application may run a request as the method that one of these names.
METHOD_OVERRIDES = ("x-http-method-override", "x-http-method", "x-method-override")


class Open(Enum):
    OPEN = "open"


OPEN: Final = Open.OPEN
"""In place of a rule: the route needs no key, and Keyward is not asked."""

Segments = tuple[str | None, ...]
"""A listed path. `None` stands for any one segment."""


class Route(NamedTuple):
    name: str
    rule: Rule | Open


class Methods(dict[str | None, Route]):
    """The routes of one listed path, by method. `None` stands for any method."""

    def choose(self, method: str, header: Callable[[str], str]) -> tuple[str, Rule] | None:
        """The route's name and its rule, or `None` if it is open."""
        if not (route := self._route(method)):
            allowed = ", ".join(sorted({*filter(None, self), *(["HEAD"] if "GET" in self else [])}))
            raise own_refusal(
                405, "METHOD_NOT_ALLOWED", f"This path takes only {allowed}.", {"allow": allowed}
            )
        for override in filter(None, map(header, METHOD_OVERRIDES)):
            if not (other := self._route(override.strip())) or other.rule != route.rule:
                raise own_refusal(
                    400,
                    "VALIDATION_FAILED",
                    "Send the request with its own method, not with an override header.",
                )
        return None if route.rule is OPEN else (route.name, route.rule)

    def _route(self, method: str) -> Route | None:
        method = method.upper()
        return self.get(method) or self.get("GET" if method == "HEAD" else None) or self.get(None)


class Routes:
    def __init__(self, table: Mapping[str, Rule | Open]) -> None:
        paths: dict[Segments, Methods] = {}
        for name, rule in table.items():
            method, segments = _parsed(name, rule)
            first = paths.setdefault(segments, Methods()).setdefault(method, Route(name, rule))
            if first.rule != rule:
                raise ValueError(f"{first.name!r} and {name!r} are the same route, with different rules")
        self._paths = sorted(paths.items(), key=lambda it: _precision(it[0]), reverse=True)

    def find(self, path: str) -> Methods:
        """The routes of the most precise listed path that covers this one."""
        segments = [segment for segment in path.split("/") if segment]
        # A framework may route these as if they were another path.
        is_plain = not {".", ".."} & set(re.split(r"[/\\]", path)) and not re.search(r"[\x00-\x1f\x7f]", path)
        bare, resembled = _bare(segments), None
        for listed, methods in self._paths if is_plain else []:
            if _covers(listed, segments):
                if resembled is None or _precision(resembled) == _precision(listed):
                    return methods
                break
            is_guarded = any(route.rule is not OPEN for route in methods.values())
            if resembled is None and is_guarded and _covers(listed, bare):
                resembled = listed
        raise own_refusal(404, "NOT_FOUND", "This API has no such route.")


def _covers(listed: Segments, segments: list[str]) -> bool:
    pairs = zip(listed, segments, strict=False)
    return len(listed) <= len(segments) and all(name in (None, sent) for name, sent in pairs)


def _bare(segments: list[str]) -> list[str]:
    """The path that a framework or a file system might take this one for. Django REST Framework serves /a.json as /a."""
    plain = [re.split(r"[;\\]", segment)[0].strip() for segment in segments]
    if plain != segments:
        return plain
    return [*segments[:-1], *(last.rpartition(".")[0] or last for last in segments[-1:])]


def _parsed(name: str, rule: Rule | Open) -> tuple[str | None, Segments]:
    # A path in another framework's notation would match nothing, and leave its requests to a weaker rule.
    match = re.fullmatch(r"(?:([A-Z]+) )?((?:/(?:\{\w+\}|[^\s/{}<>*?:\\]*))+)", name)
    if not match or re.search(r"/\[[^/]*\](/|\Z)", name) or not isinstance(rule, Rule | Open):
        raise ValueError(
            f'Write each route like "GET /orders/{{id}}": Rule("orders:read"). This one is not: {name!r}'
        )
    if re.search(r"[\[|^]|\$\Z", name):
        log.warning("The route %r is matched letter for letter, not as a pattern.", name)
    return match[1], tuple(None if it.startswith("{") else unquote(it) for it in match[2].split("/") if it)


def _precision(listed: Segments) -> tuple[int, list[bool]]:
    return len(listed), [segment is not None for segment in listed]
