"""What a customer has spent, and corrections to it. Each public function becomes a method of both clients."""

import time
from datetime import date
from typing import Any, Literal, cast

from ._listing import Listing
from ._paths import checked_id, tenant_path
from ._summaries import added_up
from ._wire import REFUND, Request, Steps, given, repeated
from .records import Adjustment, Charge, ChargeSummary, Refund, Statement, TenantUsage, Usage


def usage(tenant_id: str, *, first: date | str | None = None, last: date | str | None = None) -> Steps[Usage]:
    """Use by day and by key. Both days are included; the default is the current billing period."""
    return cast(
        Usage, (yield from repeated(Request("GET", f"{tenant_path(tenant_id)}/usage", _days(first, last))))
    )


def all_usage(*, first: date | str | None = None, last: date | str | None = None) -> Listing[TenantUsage]:
    """The totals of each customer that has any. The default is the calendar month."""
    return Listing("/api/usage", "tenants", _days(first, last))


def statements(tenant_id: str) -> Listing[Statement]:
    """A statement for each of a customer's billing periods that has ended, newest first. Bill from a `final` one."""
    return Listing(f"{tenant_path(tenant_id)}/statements", "statements", {})


def charges(
    tenant_id: str,
    *,
    first: date | str | None = None,
    last: date | str | None = None,
    key_id: str | None = None,
    route: str | None = None,
    tag: str | None = None,
    ip: str | None = None,
    charge_id: str | None = None,
) -> Listing[Charge]:
    """The record of each of a customer's requests, newest first. The default is the current billing period."""
    query = {**_days(first, last), **_filters(key_id, route, tag, ip, charge_id)}
    return Listing(f"{tenant_path(tenant_id)}/charges", "charges", query)


def charge_summary(
    tenant_id: str,
    by: Literal["route", "tag", "key", "ip", "hour", "status"],
    *,
    first: date | str | None = None,
    last: date | str | None = None,
    key_id: str | None = None,
    route: str | None = None,
    tag: str | None = None,
    ip: str | None = None,
    charge_id: str | None = None,
) -> Steps[ChargeSummary]:
    """The totals of a customer's charges, in groups. If Keyward answers in parts, they are all fetched and added up.

    The total is exact, but a group that missed the largest 100 of one part has that share counted under `other`.
    """
    path = f"{tenant_path(tenant_id)}/charges/summary"
    query = {"by": by, **_days(first, last), **_filters(key_id, route, tag, ip, charge_id)}
    parts = [(yield from repeated(Request("GET", path, query)))]
    while cursor := parts[-1]["cursor"]:
        parts.append((yield from repeated(Request("GET", path, {**query, "cursor": cursor}))))
    return added_up(parts)


def refund(
    receipt: str | None = None,
    *,
    charge_id: str | None = None,
    seconds_ago: float | None = None,
    key: str | None = None,
    key_id: str | None = None,
    status: int | None = None,
) -> Steps[Refund]:
    """Takes a request off the bill, within an hour of its check.

    Give the verdict's `receipt`. Or give `charge_id`, the `key` or its `key_id`, and how many `seconds_ago` the check
    began: Keyward then does it within two minutes, and the result's `credits` is `None`.
    """
    body, started = (
        given(receipt=receipt, chargeId=charge_id, key=key, keyId=key_id, status=status),
        time.monotonic(),
    )

    def request() -> Request:
        age = None if seconds_ago is None else round(seconds_ago + time.monotonic() - started, 3)
        return Request("POST", REFUND, body=body | given(secondsAgo=age))

    return cast(Refund, (yield from repeated(request)))


def adjust(
    tenant_id: str, credits: int, *, reason: str, reference: str, requests: int | None = None
) -> Steps[Adjustment]:
    """Corrects a customer's bill, today. A negative amount takes off. The same `reference` again changes nothing."""
    body = given(credits=credits, requests=requests, reason=reason, reference=reference)
    return cast(
        Adjustment, (yield from repeated(Request("POST", f"{tenant_path(tenant_id)}/adjustments", body=body)))
    )


def adjustments(
    tenant_id: str, *, first: date | str | None = None, last: date | str | None = None
) -> Listing[Adjustment]:
    """A customer's adjustments, newest first."""
    return Listing(f"{tenant_path(tenant_id)}/adjustments", "adjustments", _days(first, last))


def _filters(
    key_id: str | None, route: str | None, tag: str | None, ip: str | None, charge_id: str | None
) -> dict[str, Any]:
    key_id = None if key_id is None else checked_id(key_id, "key")
    return {"keyId": key_id, "route": route, "tag": tag, "ip": ip, "chargeId": charge_id}


def _days(first: date | str | None, last: date | str | None) -> dict[str, Any]:
    return {"from": first and str(first), "to": last and str(last)}
