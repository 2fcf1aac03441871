"""Sends the asyncio client's calls, each within its deadline."""

import asyncio
import socket
import ssl
import time
from contextlib import aclosing, suppress
from functools import partial
from typing import Any

import httpx

from ._async_gatherer import Gatherer
from ._breaker import STALLED, Breaker
from ._connections import (
    ALL_BUSY,
    LARGEST_REPLY,
    LEAVING,
    ONE_CONNECTION,
    TIMED_OUT,
    TOO_LARGE,
    pool_of,
    reply_of,
)
from ._wire import VERIFY, Departure, Reply, Request, Settings


class Transport:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._tls = settings, httpx.create_ssl_context()
        self._breaker = Breaker(settings.timeout)
        # A connection belongs to one event loop, and a test client may run each request in a new one.
        self._loops: dict[asyncio.AbstractEventLoop, _Loop] = {}

    async def send(self, request: Request) -> Reply:
        loop = asyncio.get_running_loop()
        if loop not in self._loops:
            for closed in [it for it in list(self._loops) if it.is_closed()]:
                self._loops.pop(closed, None)
            self._loops[loop] = _Loop(self._settings, self._tls, self._breaker)
        own, started = self._loops[loop], time.monotonic()
        # During a stall a check fails at once, or is the probe. A probe should be charged for one check at most.
        if request.path == VERIFY and own.gatherer and not self._breaker.is_stalled():
            reply = await own.gatherer.check(request)
        else:
            reply = await own.pools[pool_of(request)].send(request)
        if request.path == VERIFY and reply is not STALLED:
            self._breaker.note(request, started, reply)
        return reply

    async def close(self) -> None:
        if own := self._loops.pop(asyncio.get_running_loop(), None):
            for pool in own.pools.values():
                await pool.close()


class _Loop:
    def __init__(self, settings: Settings, tls: ssl.SSLContext, breaker: Breaker) -> None:
        self.pools = {
            "checks": _Pool(settings, tls, breaker),
            "settlements": _Pool(settings, tls, None),
            "others": _Pool(settings, tls, None),
        }
        self.gatherer = (
            Gatherer(self.pools["checks"].send, settings.max_connections) if settings.gather else None
        )


class _Pool:
    def __init__(self, settings: Settings, tls: ssl.SSLContext, breaker: Breaker | None) -> None:
        self._settings, self._tls, self._breaker = settings, tls, breaker
        self._places = asyncio.Semaphore(settings.max_connections)
        self._idle: list[httpx.AsyncClient] = []
        self._calls: set[asyncio.Task[Reply]] = set()
        self._look_up: asyncio.Task[bool] | None = None

    async def send(self, request: Request) -> Reply:
        built = self._settings.build(request)
        built.extensions["trace"] = partial(self._trace, request.departure)
        loop = asyncio.get_running_loop()
        deadline = loop.time() + request.timeout
        try:
            async with asyncio.timeout_at(deadline):
                await self._places.acquire()
        except TimeoutError:
            return ALL_BUSY
        # In a task of its own, a call cleans up after itself however its caller is cancelled, and delays nobody by it.
        call = asyncio.create_task(self._carry_out(built))
        self._calls.add(call)
        call.add_done_callback(self._ended)
        try:
            await asyncio.wait([call], timeout=deadline - loop.time())
            return call.result() if call.done() else TIMED_OUT
        finally:
            _stop(call)

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().aclose()

    def _ended(self, call: "asyncio.Task[Reply]") -> None:
        self._calls.discard(call)
        self._places.release()

    async def _carry_out(self, request: httpx.Request) -> Reply:
        # Asked only now, since Keyward may have stalled while the call waited for its place.
        if self._breaker and not await self._breaker.lets_through_async():
            return STALLED
        client = (
            self._idle.pop() if self._idle else httpx.AsyncClient(verify=self._tls, limits=ONE_CONNECTION)
        )
        reply = TIMED_OUT
        try:
            reply = await self._exchange(client, request)
            return reply
        finally:
            if reply.status:
                self._idle.append(client)
            else:
                await client.aclose()

    async def _exchange(self, client: httpx.AsyncClient, request: httpx.Request) -> Reply:
        content = bytearray()
        try:
            async with aclosing(await client.send(request, stream=True)) as response:
                async for chunk in response.aiter_bytes():
                    content += chunk
                    if len(content) > LARGEST_REPLY:
                        return TOO_LARGE
        except httpx.HTTPError as error:
            return Reply(fault=type(error).__name__)
        return reply_of(response, content)

    async def _trace(self, departure: Departure, event: str, about: dict[str, Any]) -> None:
        if event.endswith(LEAVING):
            departure.leave()
        elif event.endswith("connect_tcp.started"):
            await self._wait_for_dns(about["host"], about["port"])

    async def _wait_for_dns(self, host: str, port: int) -> None:
        """Lets a new connection go ahead only once DNS answers, which one look-up finds out for all of them.

        A look-up cannot be cancelled, and holds one of the few threads that the whole application shares.
        """
        if not self._look_up or self._look_up.done():
            self._look_up = asyncio.create_task(_resolves(host, port))
        if not await asyncio.shield(self._look_up):
            raise httpx.ConnectError("The host name cannot be resolved")


async def _resolves(host: str, port: int) -> bool:
    with suppress(OSError):
        return bool(await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM))
    return False


def _stop(call: "asyncio.Task[Reply]") -> None:
    """Cancels a call until it ends, since anyio can take one cancellation for its own while it connects."""
    if call.cancel():
        call.get_loop().call_later(0.1, _stop, call)
