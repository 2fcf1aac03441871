"""Middleware for Starlette, Django and any other ASGI application."""

import asyncio
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial

from . import _cors as cors
from ._asgi_types import App, Message, Receive, Scope, Send
from ._async import AsyncKeyward
from ._exchange import Exchange, answer, header_of
from ._lifespan import closing_at_shutdown
from ._presented import Reader
from ._routes import METHOD_OVERRIDES, Open, Routes
from ._rule import Charging, Policy, Rule, Unreported
from ._verdict import Refused
from ._wire import log

__all__ = ["App", "Message", "Middleware", "Receive", "Scope", "Send"]


class Middleware:
    """As `keyward.wsgi.Middleware`. A WebSocket is checked once, as a GET, when it connects.

    A rule's functions are given the ASGI scope, and may be `async`.
    """

    def __init__(
        self,
        app: App,
        routes: Mapping[str, Rule | Open],
        *,
        client: AsyncKeyward | None = None,
        trusted_proxies: Iterable[str] = (),
        auth_schemes: Iterable[str] = (),
        query_keys: bool = False,
        preflight: bool = False,
        charge: Charging = "all",
        unreported: Unreported = "zero",
    ) -> None:
        self._app, self._client = app, client or AsyncKeyward()
        self._routes, self._reader = Routes(routes), Reader(trusted_proxies, auth_schemes, query_keys)
        self._preflight, self._policy = cors.checked(preflight), Policy(charge, unreported)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await closing_at_shutdown(self._client, self._app, scope, receive, send)
        path, root = scope["path"], (_own_root(self._app) or scope.get("root_path", "")).rstrip("/")
        path = path.removeprefix(root) if f"{path}/".startswith(f"{root}/") else path
        method, header = scope.get("method", "GET"), partial(header_of, scope)
        try:
            methods = self._routes.find(path)
        except Refused as refusal:
            return await _refuse(refusal, [], scope, send)
        if self._preflight and cors.is_preflight(method, header):
            return await answer(*await self._answer_to_preflight(scope), b"", send)
        async with Exchange(scope, receive, send) as exchange:
            try:
                if found := methods.choose(method, header):
                    route, rule = found[0], await found[1]._for_async(scope)
                    caller = await exchange.admit(
                        self._client, self._reader, self._policy, route, rule, scope
                    )
                    scope, receive, send = {**scope, "keyward": caller}, exchange.receive, exchange.send
            except Refused as refusal:
                return await _refuse(refusal, await self._cors_headers(scope), scope, send)
            await self._app(scope, receive, send)

    async def _cors_headers(self, scope: Scope) -> cors.Headers:
        """A refused request never reaches the CORS middleware, so that is asked with a preflight."""
        if not self._preflight or scope["type"] != "http" or not header_of(scope, "origin"):
            return []
        headers = [*scope["headers"], (b"access-control-request-method", scope["method"].encode())]
        try:
            _, given = await self._answer_to_preflight({**scope, "method": "OPTIONS", "headers": headers})
        except Exception:  # noqa: BLE001 - The refusal stands, whatever the application raised.
            log.exception("A refusal has no CORS headers, because the application failed on a preflight.")
            return []
        return cors.shared(given)

    async def _answer_to_preflight(self, scope: Scope) -> tuple[int, cors.Headers]:
        """No body goes in or out, in case a view answers in place of the CORS middleware."""
        starts: list[Message] = []
        inbox: asyncio.Queue[Message] = asyncio.Queue()
        inbox.put_nowait({"type": "http.request"})

        # A view that streams may never end, so the answer gets a second from its start.
        limit = asyncio.timeout(None)

        async def note(message: Message) -> None:
            if message["type"] == "http.response.start":
                starts.append(message)
                limit.reschedule(asyncio.get_running_loop().time() + 1)
            elif message.get("more_body"):
                await asyncio.sleep(0.01)

        left_out = (*METHOD_OVERRIDES, "content-length", "transfer-encoding")
        headers = [it for it in scope["headers"] if it[0].decode("latin-1").lower() not in left_out]
        with suppress(TimeoutError):
            async with limit:
                await self._app({**scope, "headers": headers}, inbox.get, note)
        given = [
            (name.decode("latin-1"), value.decode("latin-1")) for name, value in starts[0].get("headers", [])
        ]
        return starts[0]["status"], cors.of_preflight(given)


def _own_root(app: App) -> str:
    """FastAPI and Django can each be given a prefix to take off the path, in place of the server's."""
    django = getattr(sys.modules.get("django.conf"), "settings", None)
    forced = django.FORCE_SCRIPT_NAME if django is not None and django.configured else None
    return str(getattr(app, "root_path", None) or forced or "")


async def _refuse(refusal: Refused, more: cors.Headers, scope: Scope, send: Send) -> None:
    if scope["type"] == "websocket":
        return await send({"type": "websocket.close", "code": 1008})
    headers = [*cors.exposed(refusal.headers, partial(header_of, scope)), *more]
    await answer(refusal.status, [*headers, ("content-length", str(len(refusal.body)))], refusal.body, send)
