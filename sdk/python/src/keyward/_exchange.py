"""One ASGI request and its response, as the middleware and FastAPI's guard follow it."""

from contextlib import AsyncExitStack
from functools import partial

from . import _cors as cors
from ._addresses import address
from ._asgi_types import Message, Receive, Scope, Send
from ._async import AsyncKeyward
from ._outcome import Outcome
from ._presented import Reader, origin_of
from ._rule import Policy, Rule
from ._verdict import Caller

# The status that a server gives to a WebSocket's handshake, for the application's first message.
_HANDSHAKES = {"websocket.accept": 101, "websocket.close": 403}
_LAST_MESSAGES = ("http.response.body", "http.response.pathsend", "websocket.close")


class Exchange(AsyncExitStack):
    """Adds the guards' headers, notes the outcome, and at its end settles or refunds."""

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        super().__init__()
        self.headers: dict[str, str] = {}
        self._scope, self._receive, self._send = scope, receive, send
        # Servers differ in whether the path includes the root.
        self._outcome = Outcome(
            scope["path"],
            scope.get("root_path", "") + scope["path"],
            host=header_of(scope, "host"),
            query=_query(scope),
        )

    async def admit(
        self, client: AsyncKeyward, reader: Reader, policy: Policy, route: str, rule: Rule, scope: Scope
    ) -> Caller:
        header = partial(header_of, scope)
        (key, in_query), ip = reader.key(header, _query(scope)), reader.ip(peer_of(scope), header)
        rule = rule._from(origin_of(header))._for_key(in_query=in_query)
        caller = await self.enter_async_context(client.admit(key, rule, ip=ip, route=route))
        if caller._charge:
            caller._charge.watch(self._outcome, policy)
        self.push(self._note_the_end)
        self.headers.update(caller.headers)
        return caller

    async def receive(self) -> Message:
        message = await self._receive()
        if message["type"] in ("http.disconnect", "websocket.disconnect"):
            self._outcome.drop()
        return message

    async def send(self, message: Message) -> None:
        kind = message["type"]
        if kind == "http.response.start":
            added = encoded(cors.exposed(self.headers, partial(header_of, self._scope)))
            message = {**message, "headers": [*message.get("headers", []), *added]}
        if kind.endswith("http.response.start"):
            self._begin(message["status"], header_of({"headers": message.get("headers", [])}, "location"))
        elif kind in _HANDSHAKES and self._outcome.status is None:
            self._begin(_HANDSHAKES[kind], "")
        elif kind in _LAST_MESSAGES and not message.get("more_body"):
            # Noted first, since a server reports a disconnection as soon as the response is complete.
            self._outcome.finish()
        try:
            await self._send(message)
        except OSError:
            self._outcome.drop()
            raise

    def _begin(self, status: int, location: str) -> None:
        self._outcome.answer(status, location)
        self._outcome.begin()

    def _note_the_end(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        # `admit` notes an error itself. A server answers 500 for an application that returns with no response.
        if error is None:
            self._outcome.fail()


def peer_of(scope: Scope) -> str | None:
    """A TCP connection that was reset has no peer either, and must not pass for a Unix socket."""
    if peer := scope.get("client"):
        return str(peer[0])
    server = scope.get("server")
    return None if server and address(str(server[0])) else ""


def _query(scope: Scope) -> str:
    return str(scope.get("query_string", b"").decode("latin-1"))


def header_of(scope: Scope, name: str) -> str:
    return ",".join(
        value.decode("latin-1") for sent, value in scope["headers"] if sent.lower() == name.encode()
    )


async def answer(status: int, headers: cors.Headers, body: bytes, send: Send) -> None:
    await send({"type": "http.response.start", "status": status, "headers": encoded(headers)})
    await send({"type": "http.response.body", "body": body})


def encoded(headers: cors.Headers) -> list[tuple[bytes, bytes]]:
    return [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]
