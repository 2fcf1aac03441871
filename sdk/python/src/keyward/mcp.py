"""A guard for a server that is built on the `mcp` package. It needs the extra `keyward[mcp]`."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from functools import partial
from typing import Any

from mcp.server import MCPServer
from mcp.server.auth.middleware.auth_context import AuthContextMiddleware
from mcp.server.auth.middleware.bearer_auth import AuthenticatedUser
from mcp.server.auth.provider import AccessToken
from mcp.server.mcpserver import Context
from mcp.server.transport_security import (
    DEFAULT_MAX_REQUEST_BODY_SIZE,
    RequestBodyLimitMiddleware,
    TransportSecuritySettings,
)

from . import _cors as cors
from . import _verdict
from ._asgi_types import App, Message, Receive, Scope, Send
from ._async import AsyncKeyward
from ._exchange import answer, encoded, header_of, peer_of
from ._lifespan import closing_at_shutdown
from ._mcp_answers import as_error, as_result, in_words
from ._mcp_calls import PLACE, Rpc, Ticket, only_with_a_ticket
from ._presented import Reader, origin_of
from ._resource import Resource, checked_scopes
from ._rule import Charging, Policy, Rule, Unreported
from ._verdict import Caller, Refused, own_refusal
from ._wire import log

__all__ = ["Guard", "caller"]

_UNCOUNTED = Rule(count=False)
_JSON = {"content-type": "application/json", "cache-control": "no-store"}
_FOR_ANY_PAGE = [("access-control-allow-origin", "*"), ("access-control-allow-headers", "*")]


class Guard:
    """An ASGI application that serves `server` at the URL `resource`, to the callers whom Keyward admits.

    `tools` gives each tool's rule, by name. A tool with no rule does not run. A rule's functions are given the call's
    arguments, which nothing has validated yet. Any other request needs a valid credential, and is not charged.

    `issuer` is Keyward's public URL, if that is not the client's. `scopes` are those that an application asks for at
    first: by default, all that the rules name. `app` replaces `server.streamable_http_app()`, to set its options.
    The default accepts only the Host and Origin of `resource`. `open_paths` are served to anyone. `max_body_size` is
    the largest request, in bytes: 4 MiB unless given. A rule cannot have `public`, `key_id` or `resource`.

    A tool error counts as a 5xx, unless the tool had asked the client something, since the client can cause that
    error. A call that never reaches its tool is always refunded. So is a round that asks for input, or that fails
    because the client cannot be asked, unless it reported a cost. So do the work after the question.

    A session of an older protocol version serves only the key and token subject that began it. If a connection began
    it, it serves the connections of the same key, or with `loginUrl` of the same tenant. Any of them that has the
    session's id can read its results.

    A stream is checked once, when it opens. No tool runs over another transport, such as stdio, so test over HTTP.
    """

    def __init__(
        self,
        server: MCPServer[Any],
        resource: str,
        tools: Mapping[str, Rule],
        *,
        issuer: str | None = None,
        scopes: Iterable[str] | None = None,
        app: App | None = None,
        open_paths: Iterable[str] = (),
        max_body_size: int = DEFAULT_MAX_REQUEST_BODY_SIZE,
        client: AsyncKeyward | None = None,
        trusted_proxies: Iterable[str] = (),
        charge: Charging = "all",
        unreported: Unreported = "zero",
    ) -> None:
        if server.settings.auth:
            raise ValueError("The guard replaces the server's own auth. Create the server without it")
        if isinstance(open_paths, str):
            raise TypeError("open_paths must be a list of paths")
        self._tools = {name: _checked(name, rule) for name, rule in tools.items()}
        self._client, self._reader = client or AsyncKeyward(), Reader(trusted_proxies, (), False)
        self._policy, self._open_paths = Policy(charge, unreported), set(open_paths)
        named = checked_scopes(it for rule in self._tools.values() for it in rule.asked["scopes"])
        # Only under FakeKeyward can a client have no URL.
        issuer = issuer or self._client._url or "https://keyward.invalid"
        self._resource = Resource(resource, issuer, named if scopes is None else scopes)
        self._known_scopes = [*self._resource.scopes, *named]
        if self._resource.path in self._open_paths:
            raise ValueError("open_paths cannot hold the server's own path")
        self._app = AuthContextMiddleware(app or _http_app(server, self._resource, max_body_size))
        self._serve_within_size = RequestBodyLimitMiddleware(self._serve, max_body_size)
        # First, so that no other middleware can answer a call, from a cache say, and leave it to be refunded.
        server.middleware.insert(0, partial(only_with_a_ticket, server))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await closing_at_shutdown(self._client, self._app, scope, receive, send)
        elif scope["type"] != "http":
            await send({"type": "websocket.close", "code": 1008})
        elif scope["path"] == self._resource.document_path:
            await self._serve_document(scope, send)
        elif scope["path"] in self._open_paths:
            await self._app(scope, receive, send)
        elif self._key(scope):
            await self._serve_within_size(scope, receive, send)
        else:
            missing = own_refusal(401, "API_KEY_MISSING", "Connect with OAuth, or send an API key.")
            await self._refuse(missing, Rpc(), scope, send)

    async def _serve_document(self, scope: Scope, send: Send) -> None:
        if scope["method"] not in ("GET", "HEAD", "OPTIONS"):
            return await answer(405, [("allow", "GET, HEAD, OPTIONS")], b"", send)
        await answer(
            200, [("content-type", "application/json"), *_FOR_ANY_PAGE], self._resource.document, send
        )

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        # The size limit has put the whole body in one message, unless the client hung up.
        unread = [await receive()]
        if unread[0]["type"] != "http.request" or unread[0].get("more_body"):
            return
        rpc = Rpc.read(unread[0]["body"]) if scope["method"] == "POST" else Rpc()
        rule, objection = await self._rule_for(rpc)
        async with AsyncExitStack() as ending:
            try:
                route = None if rule is _UNCOUNTED else f"tools/call {rpc.tool}"
                admitted = await ending.enter_async_context(self._admission(rule, scope, route))
            except Refused as refusal:
                return await self._refuse(refusal, rpc, scope, send)
            if objection:
                return await _answer_json(200, admitted.headers, as_result(rpc.id, objection), scope, send)
            scope = {**scope, "keyward": admitted, "user": self._user(admitted, scope)}
            if rpc.tool is not None:
                scope[PLACE] = ticket = Ticket(rpc, admitted, self._policy)
                ending.push_async_callback(ticket.close)
            added = encoded(cors.exposed(admitted.headers, partial(header_of, scope)))

            async def receiving() -> Message:
                return unread.pop() if unread else await receive()

            async def sending(message: Message) -> None:
                if message["type"] == "http.response.start":
                    message = {**message, "headers": [*message.get("headers", []), *added]}
                await send(message)

            await self._app(scope, receiving, sending)

    async def _rule_for(self, rpc: Rpc) -> tuple[Rule, str | None]:
        """The rule to check, and for a tool call that cannot run whoever sent it, the reason."""
        if rpc.tool is None:
            return _UNCOUNTED, None
        if not (rule := self._tools.get(rpc.tool)):
            return (
                _UNCOUNTED,
                f"The tool {rpc.tool[:128]!r} does not exist, or has no rule in Keyward's guard.",
            )
        try:
            # A copy, since the server's arguments are compared with those that the guard read.
            return await rule._for_async(copy.deepcopy(rpc.arguments or {}) if rule._functions else {}), None
        except Exception as error:  # noqa: BLE001 - The arguments are the client's, and can be anything.
            log.warning("A function in the rule of the tool %s raised %s", rpc.tool, type(error).__name__)
            return _UNCOUNTED, "The call cannot be priced. Check its arguments against the tool's schema."

    def _key(self, scope: Scope) -> str | None:
        return self._reader.key(partial(header_of, scope), "")[0]

    def _admission(self, rule: Rule, scope: Scope, route: str | None) -> AbstractAsyncContextManager[Caller]:
        header = partial(header_of, scope)
        rule = rule._with({"resource": self._resource.url})._from(origin_of(header))
        ip = self._reader.ip(peer_of(scope), header)
        return self._client.admit(self._key(scope), rule, ip=ip, route=route)

    def _user(self, admitted: Caller, scope: Scope) -> AuthenticatedUser:
        """The server keeps a session, and a call's `requestState`, for the `client_id` and `subject` that began it."""
        token = admitted.token
        owner, subject = str(admitted.key_id), token["subject"] if token else None
        if token and (connection := token.get("connectionId")):
            # Asking for more scopes makes a new connection, which must be able to go on with the old one's session.
            is_signed_in = connection == admitted.key_id
            owner, subject = f"connections of {admitted.tenant_id if is_signed_in else owner}", None
        return AuthenticatedUser(
            AccessToken(
                token=self._key(scope) or "", client_id=owner, subject=subject, scopes=admitted.scopes
            )
        )

    async def _refuse(self, refusal: Refused, rpc: Rpc, scope: Scope, send: Send) -> None:
        headers = dict(refusal.headers)
        if refusal.status == 401:
            error = None if refusal.code == "API_KEY_MISSING" else "invalid_token"
            headers["www-authenticate"] = self._resource.challenge(error, self._resource.scopes)
        elif refusal.code == "INSUFFICIENT_SCOPE" and rpc.tool in self._tools:
            wanted = [*await self._scopes_to_keep(scope), *self._tools[rpc.tool].asked["scopes"]]
            headers["www-authenticate"] = self._resource.challenge("insufficient_scope", wanted)
        elif rpc.tool is not None:
            text = f"The tool did not run. {in_words(refusal)}"
            return await _answer_json(200, headers, as_result(rpc.id, text), scope, send)
        await _answer_json(refusal.status, headers, as_error(rpc.id, refusal), scope, send)

    async def _scopes_to_keep(self, scope: Scope) -> list[str]:
        """The caller's scopes, which a refusal does not give. An older client asks only for those in the challenge."""
        with suppress(Refused):
            async with self._admission(_UNCOUNTED, scope, None) as admitted:
                return [it for it in self._known_scopes if it in admitted.scopes]
        return self._resource.scopes


def caller(context: Context[Any, Any]) -> Caller:
    """The caller of the tool, resource or prompt that was given this context."""
    return _verdict.caller(context.request_context.request)


def _checked(tool: str, rule: Rule) -> Rule:
    if not isinstance(rule, Rule):
        raise TypeError(f"The tool {tool} needs a Rule. For a free tool, give Rule(count=False)")
    if rule.asked["public"] or {"keyId", "key_id", "resource"} & {*rule.asked, *rule._functions}:
        raise ValueError(f"The rule of the tool {tool} cannot have public, key_id or resource")
    return rule


def _http_app(server: MCPServer[Any], resource: Resource, max_body_size: int) -> App:
    """By itself, the server would answer only to loopback's names."""
    security = TransportSecuritySettings(allowed_hosts=[resource.host], allowed_origins=[resource.origin])
    return server.streamable_http_app(
        streamable_http_path=resource.path, transport_security=security, max_request_body_size=max_body_size
    )


async def _answer_json(
    status: int, headers: Mapping[str, str], body: bytes, scope: Scope, send: Send
) -> None:
    readable = cors.exposed({**headers, **_JSON}, partial(header_of, scope))
    await answer(status, [*readable, ("content-length", str(len(body)))], body, send)
