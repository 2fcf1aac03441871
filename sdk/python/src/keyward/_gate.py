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
from ._wire import VERIFY, KeywardError, Reply, Request, Steps, data_in, given, log

# The fields of verify that Keyward 0.2.0 refuses, and for how many seconds they are then left out.
NEW_FIELDS, FALL_BACK_FOR = ("chargeId", "tag", "origin", "resource", "inQuery"), 60
# It refuses these too, but a check means something else without them.
NEEDED_FIELDS = ("keyId", "count")
# No key is longer, even with its id in front. The bound keeps a queue of refunds small.
LONGEST_KEY = 1024

Admission: TypeAlias = tuple[Caller, Charge]


class Gate:
    def __init__(self, timeout: float, backlog: Backlog) -> None:
        self._timeout, self._backlog = timeout, backlog
        self._is_old_until = -math.inf

    def verify(
        self, key: str | None, rule: Rule, ip: str | None, route: str | None, origin: str | None
    ) -> Steps[Admission]:
        """A check that got no answer may have been charged, so it is refunded and never repeated."""
        if rule._functions:
            raise TypeError(f"admit has no request to give to a function. Give {min(rule._functions)} itself")
        started = time.monotonic()
        body = _body(key, rule._from(origin), ip, route)
        can_fall_back = not any(name in body for name in NEEDED_FIELDS)

        def asking(*, of_old_stack: bool) -> Request:
            fields = {name: it for name, it in body.items() if not (of_old_stack and name in NEW_FIELDS)}
            return Request(
                "POST", VERIFY, body=fields, timeout=max(started + self._timeout - time.monotonic(), 0.001)
            )

        is_old = can_fall_back and started < self._is_old_until
        request = replace(asking(of_old_stack=is_old), timeout=self._timeout)
        try:
            reply = yield request
            if is_old and "origin" in body and _wants_an_origin(reply):
                # Only a newer Keyward says that, so it has been upgraded. The refusal charged nothing.
                self._is_old_until, is_old = -math.inf, False
                reply = yield (request := asking(of_old_stack=False))
            if can_fall_back and not is_old and _refuses_new_fields(reply):
                self._is_old_until = time.monotonic() + FALL_BACK_FOR
                reply = yield (request := asking(of_old_stack=True))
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
            if _refuses_new_fields(reply):
                cause = "Keyward 0.2.0 takes no rule that has key_id or count=False. Upgrade it"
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
        names_a_key = "keyId" in asked or 0 < len(asked.get("key", "")) <= LONGEST_KEY
        if sent_at is not None and "chargeId" in asked and names_a_key:
            self._backlog.add(Amendment(Check(asked["chargeId"], asked, sent_at), status=status))

    def _admitted(self, verdict: dict[str, Any], rule: Rule, request: Request, started: float) -> Admission:
        caller = _judged(verdict, rule)
        asked = {name: value for name, value in request.body.items() if name != "key"}
        check = Check(
            caller.charge_id, asked, started, verdict.get("receipt"), caller.key_id, caller.tenant_id
        )
        caller._charge = charge = Charge(check, rule._policy, self._backlog.add)
        return caller, charge


def _body(key: str | None, rule: Rule, ip: str | None, route: str | None) -> dict[str, Any]:
    body = {**rule.asked, **given(ip=ip, route=route[:200] if route else None)}
    if key is not None and "keyId" not in body:
        body["key"] = key
    if "count" not in body:
        # A leading hyphen would be escaped in CSV.
        body["chargeId"] = secrets.token_urlsafe(16).replace("-", "a")
    return body


def _refuses_new_fields(reply: Reply) -> bool:
    """The words are the same in all three error styles."""
    return reply.status == 400 and any(
        f"unknown field `{it}`".encode() in reply.content for it in NEW_FIELDS + NEEDED_FIELDS
    )


def _wants_an_origin(reply: Reply) -> bool:
    try:
        return data_in(reply).get("code") == "ORIGIN_NOT_ALLOWED"
    except KeywardError:
        return False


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
        token=verdict.get("token"),
    )
