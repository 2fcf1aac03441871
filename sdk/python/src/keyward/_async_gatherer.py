"""Gathers the checks of one event loop into batches."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ._batches import ALONE, Line, Waiting
from ._connections import TIMED_OUT
from ._wire import Reply, Request


class Gatherer:
    def __init__(self, send: Callable[[Request], Awaitable[Reply]], max_connections: int) -> None:
        self._send, self._line = send, Line(max_connections)
        # The batches that are out, each with the checks that still wait for it.
        self._batches: dict[asyncio.Task[None], set[Waiting]] = {}

    async def check(self, request: Request) -> Reply:
        if not self._line.lets_pass():
            deadline = time.monotonic() + request.timeout
            if (reply := await self._in_a_batch(request, deadline)) is not ALONE:
                return reply
            request = replace(request, timeout=deadline - time.monotonic())
        self._line.calls += 1
        try:
            return await self._send(request)
        finally:
            self._line.calls -= 1

    async def _in_a_batch(self, request: Request, deadline: float) -> Reply:
        loop = asyncio.get_running_loop()
        reply: asyncio.Future[Reply] = loop.create_future()

        def answer(it: Reply) -> None:
            if not reply.done():
                reply.set_result(it)

        check = Waiting(request, deadline, answer)
        if (wait := self._line.join(check)) is not None:
            loop.call_later(wait, self._send_batches)
        timer = loop.call_later(request.timeout, answer, TIMED_OUT)
        try:
            return await reply
        finally:
            timer.cancel()
            for call, checks in self._batches.items():
                checks.discard(check)
                if not checks:
                    call.cancel()

    def _send_batches(self) -> None:
        for checks in self._line.take():
            call = asyncio.create_task(self._carry(checks))
            self._batches[call] = set(checks)
            call.add_done_callback(partial(self._ended, checks))
        if (wait := self._line.next_turn()) is not None:
            asyncio.get_running_loop().call_later(wait, self._send_batches)

    async def _carry(self, checks: list[Waiting]) -> None:
        steps = self._line.send(checks)
        with suppress(StopIteration):
            request = next(steps)
            while True:
                request = steps.send(await self._send(request))

    def _ended(self, checks: list[Waiting], call: "asyncio.Task[None]") -> None:
        del self._batches[call]
        self._line.end(checks)
