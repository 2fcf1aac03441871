"""Asking for a verdict. Anything but a clear yes is a refusal."""

import math
import re
import secrets
import time
from dataclasses import replace
from typing import Any, TypeAlias

from ._amendment import Amendment, Check
from ._backlog import Backlog
from ._charge import Charge
from ._rule import Rule
from ._verdict import Caller, Refused, own_refusal
from ._wire import VERIFY, Departure, KeywardError, Reply, Request, Steps, data_in, given, log

# The fields of verify that Keyward 0.2.0 refuses, and for how many seconds they are then left out.
NEW_FIELDS, FALL_BACK_FOR = ("chargeId", "tag"), 60
# No key is longer, even with its id in front. The bound keeps a queue of refunds small.
LONGEST_KEY = 1024

Admission: TypeAlias = tuple[Caller, Charge]


class Gate:
    def __init__(self, timeout: float, backlog: Backlog) -> None:
        self._timeout, self._backlog = timeout, backlog
        self._is_old_until = -math.inf

    def verify(self, key: str | None, rule: Rule, ip: str | None, route: str | None) -> Steps[Admission]:
        """A check that got no answer may have been charged, so it is refunded and never repeated."""
        if rule._functions:
            raise TypeError(f"admit has no request to give to a function. Give {min(rule._functions)} itself")
        started = time.monotonic()
        body = {**rule.asked, **given(key=key, ip=ip, route=route[:200] if route else None)}
        # A leading hyphen would be escaped in CSV.
        body["chargeId"] = secrets.token_urlsafe(16).replace("-", "a")
        request = Request("POST", VERIFY, body=body, timeout=self._timeout)
        if started < self._is_old_until:
            request = _for_old_stack(request, self._timeout)
        try:
            reply = yield request
            if "chargeId" in request.body and _refuses_new_fields(reply):
                self._is_old_until = time.monotonic() + FALL_BACK_FOR
                request = _for_old_stack(request, max(started + self._timeout - time.monotonic(), 0.001))
                reply = yield request
        except GeneratorExit:
            # The application was cancelled or interrupted while the check was out.
            self._refund_by_id(request, None)
            raise
        try:
            verdict = data_in(reply)
            if reply.status == 200:
                return self._admitted(verdict, rule, request, started)
            cause = f"Keyward answered {reply.status}"
        except KeywardError as error:
            cause = str(error).replace(key, "…") if key and reply.status else str(error)
        except (LookupError, TypeError, AttributeError):
            cause = "Keyward's reply is not a verdict. Check KEYWARD_URL"
        log.error("A request was refused with 503. %s", cause)
        if not 400 <= reply.status < 500:
            self._refund_by_id(request, 503)
        raise own_refusal(
            503,
            "DEPENDENCY_UNAVAILABLE",
            "Your API key cannot be checked just now. Try again.",
            {"retry-after": "1"},
        )

    def _refund_by_id(self, request: Request, status: int | None) -> None:
        sent_at, asked = request.departure.call_off(), request.body
        if sent_at is not None and "chargeId" in asked and 0 < len(asked.get("key", "")) <= LONGEST_KEY:
            self._backlog.add(Amendment(Check(asked["chargeId"], asked, sent_at), status=status))

    def _admitted(self, verdict: dict[str, Any], rule: Rule, request: Request, started: float) -> Admission:
        caller = _judged(verdict, rule)
        asked = {name: value for name, value in request.body.items() if name != "key"}
        check = Check(
            caller.charge_id, asked, started, verdict.get("receipt"), caller.key_id, caller.tenant_id
        )
        caller._charge = charge = Charge(check, rule._policy, self._backlog.add)
        return caller, charge


def _for_old_stack(request: Request, timeout: float) -> Request:
    body = {name: value for name, value in request.body.items() if name not in NEW_FIELDS}
    return replace(request, body=body, timeout=timeout, departure=Departure())


def _refuses_new_fields(reply: Reply) -> bool:
    """The words are the same in all three error styles."""
    return reply.status == 400 and any(f"unknown field `{it}`".encode() in reply.content for it in NEW_FIELDS)


def _judged(verdict: dict[str, Any], rule: Rule) -> Caller:
    headers, status, body = verdict["headers"], verdict["status"], verdict.get("body")
    if not all(
        re.fullmatch(r"[\w-]+", name, re.ASCII) and re.fullmatch("[ -~]*", value)
        for name, value in headers.items()
    ):
        raise TypeError
    if verdict["valid"] is False and type(status) is int and 400 <= status < 500 and isinstance(body, dict):
        raise Refused(status, verdict["code"], body, headers)
    if verdict["valid"] is not True or verdict["code"] != "VALID":
        raise TypeError
    if not isinstance(verdict["scopes"], list) or ("estimate" in rule.asked and not verdict["receipt"]):
        raise TypeError
    return Caller(
        key_id=verdict["keyId"],
        tenant_id=verdict["tenantId"],
        external_id=verdict["externalId"],
        tier=verdict["tier"],
        scopes=verdict["scopes"],
        features=verdict["features"],
        metadata=verdict["metadata"],
        subaccount=verdict["subaccount"],
        limits=verdict["limits"],
        headers=headers,
        charge_id=verdict.get("chargeId"),
    )
