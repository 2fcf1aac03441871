"""A tool call, from the HTTP request that pays for it to the end of its tool.

The guard must read the request itself, since a 401 or a 403 has to be sent before the server begins its response.
The server then runs a tool only if it has read the same call, so no way of writing a request gets one that was not paid for.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import pydantic_core
from mcp.server import MCPMessage, MCPServer, OutgoingMiddleware, SendNext
from mcp.server.context import CallNext, HandlerResult, ServerRequestContext

from ._mcp_answers import tool_error
from ._outcome import Outcome
from ._rule import Policy
from ._verdict import Caller

CALL = "tools/call"
# Where a request's ASGI scope holds its `Ticket`.
PLACE = "keyward.ticket"


@dataclass(frozen=True)
class Rpc:
    """What the guard reads of a body. Only a well-formed request has an `id`, and only a tool call a `tool`."""

    id: int | str | None = None
    tool: str | None = None
    arguments: Any = None

    @classmethod
    def read(cls, body: bytes) -> Self:
        try:
            # The server's own parser, so that the two agree on a key that is given twice.
            message = pydantic_core.from_json(body)
        except ValueError:
            return cls()
        if not isinstance(message, dict) or "method" not in message:
            return cls()
        if type(message.get("id")) not in (int, str):
            return cls()
        params = message.get("params")
        if message["method"] != CALL or not isinstance(params, dict) or type(params.get("name")) is not str:
            return cls(message["id"])
        return cls(message["id"], params["name"], params.get("arguments"))


class Ticket:
    """The right to run one tool, once, for a charge that has been made."""

    def __init__(self, call: Rpc, caller: Caller, policy: Policy) -> None:
        self._call, self._caller, self._outcome = call, caller, Outcome()
        self._has_asked = False
        self._is_open, self._ended = True, asyncio.Event()
        if caller._charge:
            caller._charge.watch(self._outcome, policy)

    def take(self, params: Mapping[str, Any]) -> bool:
        asked = (params.get("name"), params.get("arguments"))
        if not self._is_open or asked != (self._call.tool, self._call.arguments):
            return False
        self._is_open = False
        return True

    async def run(
        self, server: MCPServer[Any], context: ServerRequestContext[Any, Any], call_next: CallNext
    ) -> HandlerResult:
        """Runs the tool, and gives its charge a status: 500 if it failed by itself, and otherwise 200."""
        try:
            result = await OutgoingMiddleware(self._watch)(context, call_next)
            fields = (
                result if isinstance(result, dict) else result.model_dump(by_alias=True) if result else {}
            )
            params = context.params or {}
            is_answered = self._has_asked or params.get("requestState") or params.get("inputResponses")
            self._outcome.answer(500 if fields.get("isError") and not is_answered else 200)
            self._outcome.finish()
            if fields.get("resultType") == "input_required":
                # The client will send the call again with its answers, and that request pays.
                self._waive()
            elif fields.get("isError") and all(
                it.name != self._call.tool for it in await server.list_tools()
            ):
                self._waive()
            return result
        except BaseException as error:
            self._outcome.note(error)
            raise
        finally:
            self._ended.set()

    async def _watch(self, message: MCPMessage[Any], send: SendNext) -> dict[str, Any]:
        """A client that is asked something can make the tool fail by its answer, so no later failure earns a refund."""
        if not message.is_notification:
            self._outcome.answer(200)
            self._outcome.begin()
            self._has_asked = True
        return await send(message)

    async def close(self) -> None:
        """Refunds a call that never reached its tool, or waits for the tool: in a session it outlives a client's hang-up."""
        if self._is_open:
            self._is_open = False
            self._caller.refund()
        else:
            await self._ended.wait()

    def _waive(self) -> None:
        if self._caller._charge:
            self._caller._charge.waive()


async def only_with_a_ticket(
    server: MCPServer[Any], context: ServerRequestContext[Any, Any], call_next: CallNext
) -> HandlerResult:
    """Middleware for the server. It also refuses a call that came by a transport which has no guard."""
    if context.method != CALL:
        return await call_next(context)
    ticket: Ticket | None = getattr(context.request, "scope", {}).get(PLACE)
    if ticket and ticket.take(context.params or {}):
        return await ticket.run(server, context, call_next)
    return tool_error("The tool did not run, because this call did not pass Keyward's guard.")
