"""The client for asyncio."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, closing, suppress
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from . import _bills, _credits, _customers, _keys
from ._async_transport import Transport
from ._backlog import Backlog
from ._gate import Admission, Gate
from ._listing import Listing
from ._rule import Rule
from ._verdict import Caller, Refused
from ._wire import ATTEMPTS, Request, Settings, Steps, described, stand_ins

P = ParamSpec("P")
T = TypeVar("T")


def _method(
    operation: Callable[P, Steps[T]],
) -> Callable[Concatenate["AsyncKeyward", P], Coroutine[Any, Any, T]]:
    async def method(self: "AsyncKeyward", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._run(operation(*args, **kwargs))

    return described(method, operation)


def _paged(
    operation: Callable[P, Listing[T]],
) -> Callable[Concatenate["AsyncKeyward", P], AsyncIterator[T]]:
    async def method(self: "AsyncKeyward", /, *args: P.args, **kwargs: P.kwargs) -> AsyncIterator[T]:
        rest: Listing[T] | None = operation(*args, **kwargs)
        while rest:
            items, rest = await self._run(rest.page())
            for item in items:
                yield item

    return described(method, operation)


class AsyncKeyward:
    """The same as `Keyward`, with `await`, `async with` and `async for`. A batch takes only one of `max_connections`."""

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 5.0,
        max_connections: int = 100,
        gather: bool = True,
    ) -> None:
        settings = Settings(url, key, timeout, max_connections, gather)
        self._timeout, self._transport = settings.timeout, Transport(settings)
        self._url, self._backlog = settings.url, Backlog(settings)
        self._gate = Gate(settings.timeout, self._backlog)
        self._endings: set[asyncio.Task[None]] = set()

    find_customer = _method(_customers.find_customer)
    find_or_create_customer = _method(_customers.find_or_create_customer)
    change_plan = _method(_customers.change_plan)
    update_customer = _method(_customers.update_customer)
    issue_key = _method(_keys.issue_key)
    create_token = _method(_keys.create_token)
    revoke_key = _method(_keys.revoke_key)
    grant = _method(_credits.grant)
    limits = _method(_credits.limits)
    portal_link = _method(_customers.portal_link)
    usage = _method(_bills.usage)
    publish = _method(_customers.publish)
    charge_summary = _method(_bills.charge_summary)
    refund = _method(_bills.refund)
    adjust = _method(_bills.adjust)
    add_pack = _method(_credits.add_pack)
    packs = _method(_credits.packs)
    withdraw_pack = _method(_credits.withdraw_pack)
    customers = _paged(_customers.customers)
    keys = _paged(_keys.keys)
    all_usage = _paged(_bills.all_usage)
    charges = _paged(_bills.charges)
    adjustments = _paged(_bills.adjustments)
    statements = _paged(_bills.statements)

    @asynccontextmanager
    async def admit(
        self,
        key: str | None,
        rule: Rule,
        *,
        ip: str | None = None,
        route: str | None = None,
        origin: str | None = None,
    ) -> AsyncIterator[Caller]:
        """As `Keyward.admit`. If the task is cancelled while its check is out, the check is refunded."""
        check = self._run(self._gate.verify(key, rule, ip, route, origin))
        caller, charge = await (self._seen_through(check) if "estimate" in rule.asked else check)
        # A guard has sent its response by the end of the block, so nobody waits for the quick retries.
        patience = ATTEMPTS * self._timeout
        try:
            yield caller
        except BaseException as error:
            charge.outcome.note(error)
            # The client may still be waiting for its 500.
            patience = self._timeout
            raise
        finally:
            if amendment := charge.end():
                await self._shielded(self._run(self._backlog.send(amendment, patience)))

    async def _seen_through(self, check: Coroutine[Any, Any, Admission]) -> Admission:
        """Lets an estimate's check finish even if the task is cancelled, since Keyward 0.2.0 can undo it only by its receipt."""
        admission = asyncio.create_task(check)
        try:
            return await asyncio.shield(admission)
        except asyncio.CancelledError:
            await self._shielded(self._undo(admission))
            raise

    async def _undo(self, admission: Awaitable[Admission]) -> None:
        with suppress(Refused):
            _, charge = await admission
            charge.refund()
            if amendment := charge.end():
                await self._run(self._backlog.send(amendment, self._timeout))

    async def _shielded(self, ending: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(ending)
        self._endings.add(task)
        task.add_done_callback(self._endings.discard)
        # A server that is shutting down waits for this, and not for a task.
        await asyncio.shield(task)

    async def close(self) -> None:
        """As `Keyward.close`."""
        loop = asyncio.get_running_loop()
        if endings := [task for task in list(self._endings) if task.get_loop() is loop]:
            await asyncio.wait(endings)
        if self._backlog.is_in_use():
            await asyncio.to_thread(self._backlog.close)
        await self._transport.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _run(self, steps: Steps[T]) -> T:
        """As `_sync_steps.run`."""
        with closing(steps):
            try:
                step = next(steps)
                while True:
                    if isinstance(step, Request):
                        step = steps.send(
                            stand_ins[-1](step) if stand_ins else await self._transport.send(step)
                        )
                    else:
                        await asyncio.sleep(step)
                        step = next(steps)
            except StopIteration as end:
                result: T = end.value
                return result
