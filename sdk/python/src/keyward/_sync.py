"""The blocking client."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Concatenate, ParamSpec, Self, TypeVar

from . import _bills, _credits, _customers, _keys
from ._backlog import Backlog
from ._gate import Gate
from ._listing import Listing
from ._rule import Rule
from ._sync_steps import run
from ._sync_transport import Transport
from ._verdict import Caller
from ._wire import Settings, Steps, described, stand_ins

P = ParamSpec("P")
T = TypeVar("T")


def _method(operation: Callable[P, Steps[T]]) -> Callable[Concatenate["Keyward", P], T]:
    def method(self: "Keyward", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._run(operation(*args, **kwargs))

    return described(method, operation)


def _paged(operation: Callable[P, Listing[T]]) -> Callable[Concatenate["Keyward", P], Iterator[T]]:
    def method(self: "Keyward", /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        rest: Listing[T] | None = operation(*args, **kwargs)
        while rest:
            items, rest = self._run(rest.page())
            yield from items

    return described(method, operation)


class Keyward:
    """Make one and keep it: it reuses its connections, and threads can share it.

    `url` and `key` default to KEYWARD_URL and KEYWARD_KEY. `timeout` is how many seconds a check of a key may take.
    At most `max_connections` checks are in flight at once, as many settlements and refunds, and as many other calls.
    With `gather`, checks that wait at the same time go out together, in one batch each 20 ms.
    """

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
        self._backlog = Backlog(settings)
        self._gate = Gate(settings.timeout, self._backlog)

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

    @contextmanager
    def admit(
        self,
        key: str | None,
        rule: Rule,
        *,
        ip: str | None = None,
        route: str | None = None,
        origin: str | None = None,
    ) -> Iterator[Caller]:
        """Runs the block for a key that passes, and raises `Refused` otherwise.

        `key` may be a token. `origin` is that of the web page that sent the request.

        However the block ends, the charge is then settled or refunded, if that is due. This waits for one time-out at
        most, and leaves the rest to the queue.
        """
        caller, charge = self._run(self._gate.verify(key, rule, ip, route, origin))
        try:
            yield caller
        except BaseException as error:
            charge.outcome.note(error)
            raise
        finally:
            if (amendment := charge.end()) and self._transport.is_stalled():
                self._backlog.add(amendment)
            elif amendment:
                self._run(self._backlog.send(amendment, self._timeout))

    def close(self) -> None:
        """Sends the settlements and refunds that are queued, logs those that fail, and closes the idle connections."""
        self._backlog.close()
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, steps: Steps[T]) -> T:
        return run(steps, stand_ins[-1] if stand_ins else self._transport.send)
