"""Decides what an admitted request costs in the end."""

import threading
from collections.abc import Callable

from ._amendment import Amendment, Check
from ._outcome import Outcome
from ._rule import Policy, checked_credits
from ._wire import log


class Charge:
    def __init__(self, check: Check, policy: Policy, send_later: Callable[[Amendment], None]) -> None:
        self.outcome = Outcome()
        self._check, self._policy, self._send_later = check, policy, send_later
        self._reported: int | None = None
        self._is_refunded = self._has_ended = False
        self._settlement: Amendment | None = None
        # A handler's own thread may ask for a refund just as its response ends.
        self._lock = threading.Lock()

    @property
    def depends_on_status(self) -> bool:
        return self._policy.charge not in (None, "all")

    @property
    def is_estimate(self) -> bool:
        return self._check.is_estimate

    def watch(self, outcome: Outcome, defaults: Policy) -> None:
        """Takes a middleware's view of the response, and its options."""
        self.outcome, self._policy = outcome, self._policy.over(defaults)

    def report(self, cost: int) -> None:
        self._reported = checked_credits("cost", cost, 0)

    def refund(self) -> None:
        with self._lock:
            is_late = self._has_ended and not self._is_refunded
            self._is_refunded = True
        if is_late and (refund := self._refund()):
            # Keyward would refuse a settlement that came after the refund.
            if self._settlement:
                self._settlement.is_done = True
            self._send_later(refund)

    def waive(self) -> None:
        """Refunds the request, unless its handler has reported a cost."""
        if self._reported is None:
            self.refund()

    def end(self) -> Amendment | None:
        """What Keyward must be told, now that the request is over."""
        with self._lock:
            self._has_ended = True
            if self._reported is None and self.outcome.earns_refund(self._policy.charge):
                self._is_refunded = True
            if self._is_refunded:
                return self._refund()
            keeps_estimate = self.outcome.was_dropped and self._policy.unreported == "estimate"
            if self._check.is_estimate and not (keeps_estimate and self._reported is None):
                self._settlement = Amendment(self._check, cost=self._reported or 0)
            return self._settlement

    def _refund(self) -> Amendment | None:
        check = self._check
        if check.receipt and check.charge_id:
            return Amendment(check, status=self.outcome.status)
        if check.is_estimate:
            return Amendment(check, cost=0)
        if check.key_id and check.is_counted:
            log.warning(
                "A request of %s keeps its cost of %d, because Keyward 0.2.0 has no refunds. Upgrade it.",
                check.key_id,
                check.asked.get("cost", 1),
            )
        return None
