"""Middleware for Flask, Django and any other WSGI application."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from http.client import responses
from io import BytesIO
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from . import _cors as cors
from ._outcome import Outcome
from ._presented import Reader, origin_of
from ._routes import METHOD_OVERRIDES, Open, Routes
from ._rule import Charging, Policy, Rule, Unreported
from ._sync import Keyward
from ._verdict import Caller, Refused
from ._wire import log
from ._wsgi_streams import Body, Input


class Middleware:
    """Checks each request by the rule of its route, and refuses a request that has no route.

    A route such as "GET /orders" also covers the paths below it; the most precise path decides. That is the longest,
    and then the one that has a name where the other has `{id}`. Paths are case-sensitive. A route with no method covers
    all methods, and GET also covers HEAD. A request gets a 400 if a header such as X-HTTP-Method-Override names a
    method that has a different rule.

    `trusted_proxies` are the IP addresses and CIDR ranges whose X-Forwarded-For counts. "unix" trusts a Unix socket.
    With `preflight`, the application's CORS middleware answers preflights, and its headers are added to refusals.
    With `query_keys`, a request that has no key in its headers may send one as `?api_key=`.

    `charge` says which responses are paid for: "all"; "served", which refunds a 5xx, an exception and a redirect that
    only moves a slash; or "success", which refunds everything from 300 up. With `unreported="estimate"`, a client that
    hangs up before any cost is reported pays the estimate. A rule's functions are given the WSGI environ.
    """

    def __init__(
        self,
        app: WSGIApplication,
        routes: Mapping[str, Rule | Open],
        *,
        client: Keyward | None = None,
        trusted_proxies: Iterable[str] = (),
        auth_schemes: Iterable[str] = (),
        query_keys: bool = False,
        preflight: bool = False,
        charge: Charging = "all",
        unreported: Unreported = "zero",
    ) -> None:
        self._app, self._client = app, client or Keyward()
        self._routes, self._reader = Routes(routes), Reader(trusted_proxies, auth_schemes, query_keys)
        self._preflight, self._policy = cors.checked(preflight), Policy(charge, unreported)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        method, header = environ["REQUEST_METHOD"], partial(_header, environ)
        try:
            methods = self._routes.find(_path(environ, "PATH_INFO"))
        except Refused as refusal:
            return _refuse(refusal, [], environ, start_response)
        if self._preflight and cors.is_preflight(method, header):
            start_response(*self._answer_to_preflight(environ))
            return []
        with ExitStack() as ending:
            try:
                if found := methods.choose(method, header):
                    key, in_query = self._reader.key(header, environ.get("QUERY_STRING", ""))
                    ip = self._reader.ip(environ.get("REMOTE_ADDR") or "", header)
                    route, rule = found[0], found[1]._for(environ)._from(origin_of(header))
                    rule = rule._for_key(in_query=in_query)
                    caller = ending.enter_context(self._client.admit(key, rule, ip=ip, route=route))
            except Refused as refusal:
                return _refuse(refusal, self._cors_headers(environ), environ, start_response)
            if not found:
                return self._app(environ, start_response)
            return self._serve(caller, ending, environ, start_response)

    def _serve(
        self, caller: Caller, ending: ExitStack, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        """Runs the application. If its body can still change the cost, `ending` is put off until that is closed."""
        charge, path = caller._charge, _path(environ, "SCRIPT_NAME") + _path(environ, "PATH_INFO")
        outcome = Outcome(path, host=_header(environ, "host"), query=environ.get("QUERY_STRING", ""))
        if charge:
            charge.watch(outcome, self._policy)

        def start(status: str, headers: cors.Headers, exc_info: Any = None) -> Callable[[bytes], object]:
            added = cors.exposed(caller.headers, partial(_header, environ))
            write = start_response(status, [*headers, *added], exc_info)
            outcome.answer(
                int(status[:3]), next((it for name, it in headers if name.lower() == "location"), "")
            )

            def writing(chunk: bytes) -> object:
                outcome.begin()
                return write(chunk)

            return writing

        environ["keyward"] = caller
        if not charge or not (charge.is_estimate or charge.depends_on_status):
            return self._app(environ, start)
        if charge.depends_on_status and "wsgi.input" in environ:
            environ["wsgi.input"] = Input(environ["wsgi.input"], environ.get("CONTENT_LENGTH"), outcome)
        body = self._app(environ, start)
        # A server sends a file faster if it gets its own wrapper back.
        if type(body) is environ.get("wsgi.file_wrapper") and not charge.is_estimate:
            return body
        return Body(body, outcome, ending.pop_all())

    def _cors_headers(self, environ: WSGIEnvironment) -> cors.Headers:
        """A refused request never reaches the CORS middleware, so that is asked with a preflight."""
        if not self._preflight or not _header(environ, "origin"):
            return []
        # Flask-CORS adds its headers only after a view that takes OPTIONS has run. It adds them to a 405 too.
        is_flask = hasattr(getattr(self._app, "__self__", self._app), "url_map")
        asked = {
            "REQUEST_METHOD": "REFUSED" if is_flask else "OPTIONS",
            "HTTP_ACCESS_CONTROL_REQUEST_METHOD": environ["REQUEST_METHOD"],
        }
        try:
            return cors.shared(self._answer_to_preflight({**environ, **asked})[1])
        except Exception:  # noqa: BLE001 - The refusal stands, whatever the application raised.
            log.exception("A refusal has no CORS headers, because the application failed on a preflight.")
            return []

    def _answer_to_preflight(self, environ: WSGIEnvironment) -> tuple[str, cors.Headers]:
        """No body goes in or out, in case a view answers in place of the CORS middleware."""
        answers: list[tuple[str, cors.Headers]] = []

        def start(status: str, headers: cors.Headers, _: Any = None) -> Callable[[bytes], object]:
            answers.append((status, cors.of_preflight(headers)))
            return len

        empty = {"CONTENT_LENGTH": "0", "wsgi.input": BytesIO()}
        overrides = [_variable(name) for name in METHOD_OVERRIDES]
        body = self._app({name: it for name, it in environ.items() if name not in overrides} | empty, start)
        try:
            # An application may put off its headers until its first chunk.
            if not answers:
                next(iter(body), None)
        finally:
            getattr(body, "close", lambda: None)()
        return answers[-1]


def _refuse(
    refusal: Refused, more: cors.Headers, environ: WSGIEnvironment, start_response: StartResponse
) -> list[bytes]:
    headers = [*cors.exposed(refusal.headers, partial(_header, environ)), *more]
    start_response(
        f"{refusal.status} {responses.get(refusal.status, 'Refused')}",
        [*headers, ("content-length", str(len(refusal.body)))],
    )
    return [] if environ["REQUEST_METHOD"] == "HEAD" else [refusal.body]


def _header(environ: WSGIEnvironment, name: str) -> str:
    return str(environ.get(_variable(name), ""))


def _variable(header: str) -> str:
    return f"HTTP_{header.upper().replace('-', '_')}"


def _path(environ: WSGIEnvironment, name: str) -> str:
    """WSGI gives a path's bytes as Latin-1."""
    return str(environ.get(name, "")).encode("latin-1").decode(errors="replace")
