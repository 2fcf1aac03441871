"""A dependency for FastAPI."""

import json
from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, FastAPI, HTTPException, Request, Response, Security
from fastapi.requests import HTTPConnection
from fastapi.security import APIKeyHeader

from . import _cors as cors
from ._asgi_types import App, Receive, Scope, Send
from ._async import AsyncKeyward
from ._exchange import Exchange, header_of
from ._lifespan import closing_at_shutdown
from ._presented import Reader
from ._rule import Charging, CreditsOf, Policy, Rule, TextOf, Unreported
from ._verdict import Caller, Refused

_PLACE = "keyward.response"


class _ApiKey(APIKeyHeader):
    """It only makes the application's own OpenAPI document say how to send a key."""

    async def __call__(self, request: HTTPConnection) -> None:
        return None


_DOCUMENTED = Security(_ApiKey(name="X-API-Key", scheme_name="apiKey"))


class Guard:
    """Makes the dependencies that guard routes. Where the routers are defined before the app, call `install` later.

    Call `install` for each mounted application too. If `CORSMiddleware` has `expose_headers`, add it first, or its list
    replaces the guard's.

    `trusted_proxies`, `query_keys`, `charge` and `unreported` are as for `keyward.wsgi.Middleware`.
    """

    def __init__(
        self,
        app: FastAPI | None = None,
        *,
        client: AsyncKeyward | None = None,
        trusted_proxies: Iterable[str] = (),
        auth_schemes: Iterable[str] = (),
        query_keys: bool = False,
        charge: Charging = "all",
        unreported: Unreported = "zero",
    ) -> None:
        self._client, self._reader = (
            client or AsyncKeyward(),
            Reader(trusted_proxies, auth_schemes, query_keys),
        )
        self._policy = Policy(charge, unreported)
        if app is not None:
            self.install(app)

    def install(self, app: FastAPI) -> None:
        app.add_middleware(_Responses, client=self._client)
        app.add_exception_handler(_Refusal, _answer)

    def __call__(
        self,
        *scopes: str,
        feature: str | None = None,
        cost: int | CreditsOf | None = None,
        estimate: int | CreditsOf | None = None,
        public: bool = False,
        tag: str | TextOf | None = None,
        key_id: str | TextOf | None = None,
        count: bool = True,
        resource: str | None = None,
        charge: Charging | None = None,
        unreported: Unreported | None = None,
    ) -> Any:
        """A dependency that gives the `Caller`. It takes the arguments of `Rule`, and is already wrapped in `Depends`.

        A function among them is given the `Request` or the `WebSocket`, and may be `async`.
        """
        rule = Rule(
            *scopes,
            feature=feature,
            cost=cost,
            estimate=estimate,
            public=public,
            tag=tag,
            key_id=key_id,
            count=count,
            resource=resource,
            charge=charge,
            unreported=unreported,
        )

        async def check(request: HTTPConnection, _: Annotated[None, _DOCUMENTED]) -> Caller:
            if _PLACE not in request.scope:
                raise RuntimeError("Pass the application to Guard(app), or to guard.install(app)")
            exchange: Exchange = request.scope[_PLACE]
            route, fixed = _route(request.scope), await rule._for_async(request)
            try:
                caller = await exchange.admit(
                    self._client, self._reader, self._policy, route, fixed, request.scope
                )
            except Refused as refusal:
                exchange.headers.clear()
                raise _Refusal(refusal, request.scope) from None
            request.scope["keyward"] = caller
            return caller

        return Depends(check)


class _Responses:
    """What a dependency cannot do: add headers to any kind of response, and settle or refund after its last byte."""

    def __init__(self, app: App, client: AsyncKeyward) -> None:
        self._app, self._client = app, client

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await closing_at_shutdown(self._client, self._app, scope, receive, send)
        async with Exchange(scope, receive, send) as exchange:
            scope[_PLACE] = exchange
            await self._app(scope, exchange.receive, exchange.send)


class _Refusal(HTTPException):
    """A mounted application that has no handler for it still refuses, with the body under `detail`."""

    def __init__(self, refusal: Refused, scope: Scope) -> None:
        headers = dict(cors.exposed(refusal.headers, partial(header_of, scope)))
        super().__init__(refusal.status, json.loads(refusal.body), headers)
        self.response = Response(refusal.body, refusal.status, headers)


def _route(scope: Scope) -> str:
    """The method, the path at which the application is mounted in another, and the route's template."""
    root = scope.get("root_path", "")
    mount = quote(root.removeprefix(scope.get("app_root_path", root)))
    # Newer versions of FastAPI leave an included router's prefix out of the route itself.
    route = scope.get("fastapi", {}).get("effective_route_context")
    template = getattr(route, "path", None) or getattr(scope.get("route"), "path", "/")
    return f"{scope.get('method', 'GET')} {mount}{template}"


async def _answer(_: Request, error: Exception) -> Response:
    if not isinstance(error, _Refusal):
        raise error
    return error.response
