"""A change to a charge that Keyward is still to hear of: a settlement, or a refund by receipt or by id."""

import json
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from ._wire import REFUND, SETTLE, KeywardError, Request, Steps, given, log, repeated, stand_ins

# Keyward takes a settlement or a refund for this many seconds after the check.
HOUR = 3600
# An earlier release has no refund route, and may take its path for a key's.
_NO_ROUTE = (404, 405)
_NO_KEY = ({"field": "key"}, {"field": "keyId"})


@dataclass
class Check:
    """A check that Keyward charged for, or may have. Only a verdict gives the last three fields."""

    charge_id: str | None
    asked: dict[str, Any] = field(repr=False)
    sent_at: float
    """By the monotonic clock."""
    receipt: str | None = None
    key_id: str | None = None
    tenant_id: str | None = None

    @property
    def is_estimate(self) -> bool:
        return "estimate" in self.asked

    @property
    def is_counted(self) -> bool:
        return "count" not in self.asked

    @property
    def age(self) -> float:
        return max(time.monotonic() - self.sent_at, 0)


class Amendment:
    """With `cost` it is a settlement. Otherwise it is a refund, by receipt if the check has one."""

    def __init__(self, check: Check, *, cost: int | None = None, status: int | None = None) -> None:
        self.check, self._cost = check, cost
        self._status = status if status and 100 <= status <= 599 else None
        self.is_done = False
        """Keyward has it, or it is not to be sent any more."""
        self.fault = "It was never sent"
        self.retry_after = 0.0
        # A fake's receipt must never reach a real Keyward, nor a real one a fake.
        self.stand_in = stand_ins[-1] if stand_ins else None

    @property
    def is_by_id(self) -> bool:
        return self.check.receipt is None

    def send(self, timeout: float, *, attempts: int, patience: float) -> Steps[None]:
        """Tries for at most `patience` seconds. It is not done afterwards if a later try might succeed."""
        deadline = time.monotonic() + patience

        def request() -> Request:
            left = max(deadline - time.monotonic(), 0.001)
            return Request("POST", self._path, body=self._body(), timeout=min(timeout, left))

        while not self.is_done:
            try:
                yield from repeated(request, attempts=attempts, deadline=deadline)
                self.is_done = True
            except KeywardError as error:
                key = self.check.asked.get("key")
                self.fault = str(error).replace(key, "…") if key and error.status else str(error)
                self.retry_after = error._retry_after
                if error._may_pass:
                    return
                self._take_refusal(error)

    def give_up(self, why: str) -> None:
        """Logs what is needed to send it by hand. The client's key is left out.

        For a check that got no answer, search Keyward's log for the `chargeId` to find the key's id and its tenant.
        """
        if self.is_done:
            return
        self.is_done, check = True, self.check
        about = given(
            chargeId=check.charge_id,
            at=datetime.fromtimestamp(time.time() - check.age, UTC).isoformat(timespec="seconds"),
            tenantId=check.tenant_id,
            keyId=check.key_id or check.asked.get("keyId"),
            route=check.asked.get("route"),
            ip=check.asked.get("ip"),
            credits=check.asked.get("cost", 1),
        )
        body = {name: it for name, it in self._body().items() if name not in ("key", "secondsAgo")}
        missing = (
            "secondsAgo"
            if "keyId" in body
            else "secondsAgo and the keyId that Keyward logged with this chargeId"
        )
        log.error(
            "A %s was given up: %s. %s. The check was %s. Within an hour of it, POST %s %s%s. Later, make an adjustment.",
            "refund" if self._cost is None else "settlement",
            why,
            self.fault.rstrip("."),
            json.dumps(about),
            self._path,
            json.dumps(body),
            f", adding {missing}" if self.is_by_id else "",
        )

    @property
    def _path(self) -> str:
        return REFUND if self._cost is None else SETTLE

    def _body(self) -> dict[str, Any]:
        check = self.check
        if self._cost is not None:
            return {"receipt": check.receipt, "cost": self._cost}
        if not self.is_by_id:
            return given(receipt=check.receipt, status=self._status)
        seconds_ago = min(round(check.age, 3), HOUR)
        return given(
            chargeId=check.charge_id,
            secondsAgo=seconds_ago,
            key=check.asked.get("key"),
            keyId=check.asked.get("keyId"),
            status=self._status,
        )

    def _take_refusal(self, error: KeywardError) -> None:
        # Keyward does not know the key, or is too old to have taken the check. Either way it charged nothing.
        if self.is_by_id and (error.status in _NO_ROUTE or error.details in _NO_KEY):
            log.debug("There is nothing to refund for the charge %s. %s", self.check.charge_id, self.fault)
            self.is_done = True
        elif error.status in _NO_ROUTE and self._cost is None and self.check.is_estimate:
            self._cost = 0
        else:
            self.give_up("Keyward refused it")
