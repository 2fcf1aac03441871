"""What a backend does. Each function becomes a method of both clients."""

import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import Enum
from typing import Any, Final, Generic, Literal, TypeVar, cast

from ._summaries import added_up
from ._wire import ATTEMPTS, REFUND, KeywardError, Request, Steps, given, own_key, repeated, write
from .records import (
    Adjustment,
    Charge,
    ChargeSummary,
    Event,
    IssuedKey,
    Key,
    Limit,
    Refund,
    Revocation,
    Tenant,
    TenantUsage,
    Usage,
)

T = TypeVar("T")


class Kept(Enum):
    KEPT = "kept"

    def __repr__(self) -> str:
        return "<kept>"


KEPT: Final = Kept.KEPT
"""The default of a field that an update leaves as it is. `None` cannot be, since it clears the field."""


@dataclass(frozen=True)
class Listing(Generic[T]):
    path: str
    plural: str
    query: dict[str, Any]

    def page(self) -> Steps[tuple[list[T], "Listing[T] | None"]]:
        """Its first page, and the rest of it."""
        data = yield from repeated(Request("GET", self.path, {**self.query, "limit": 100}))
        rest = replace(self, query={**self.query, "cursor": data["cursor"]})
        return data[self.plural], rest if data["cursor"] else None


def find_customer(external_id: str) -> Steps[Tenant | None]:
    """The tenant that has your own id for the customer, if there is one."""
    if not isinstance(external_id, str) or not external_id:
        raise ValueError("external_id must be a string, and not empty")
    found = yield from repeated(Request("GET", "/api/tenants", {"externalId": external_id}))
    return next(iter(found["tenants"]), None)


def find_or_create_customer(
    external_id: str,
    *,
    name: str | None = None,
    tier: str | None = None,
    expires_at: int | None = None,
    billing_day: int | None = None,
) -> Steps[Tenant]:
    """The other arguments apply only to a new customer. Two servers that race get the same one."""
    if found := (yield from find_customer(external_id)):
        return found
    body = given(
        externalId=external_id,
        name=name or external_id[:200],
        tier=tier,
        expiresAt=expires_at,
        billingDay=billing_day,
    )
    try:
        return cast(Tenant, (yield from write("POST", "/api/tenants", body, None)))
    except KeywardError as error:
        if error.status == 409 and (found := (yield from find_customer(external_id))):
            return found
        raise


def change_plan(
    tenant_id: str, tier: str, *, restart_period: bool = False, idempotency_key: str | None = None
) -> Steps[Tenant]:
    """With `restart_period`, a fresh month starts now. Only a move to another tier clears a trial's end."""
    if not tier:
        raise ValueError("tier must be a tier's id")
    body = {"tier": tier, "restartPeriod": restart_period}
    return cast(
        Tenant, (yield from write("PATCH", _tenant(tenant_id), body, own_key("plan", idempotency_key)))
    )


def update_customer(
    tenant_id: str,
    *,
    name: str | None | Kept = KEPT,
    tier: str | None | Kept = KEPT,
    external_id: str | None | Kept = KEPT,
    expires_at: int | None | Kept = KEPT,
    billing_day: int | None | Kept = KEPT,
    limits: Mapping[str, int] | None | Kept = KEPT,
    metadata: dict[str, Any] | None | Kept = KEPT,
    ip_allowlist: Sequence[str] | None | Kept = KEPT,
    grantable_scopes: Sequence[str] | None | Kept = KEPT,
    disabled: bool | Kept = KEPT,
    restart_period: bool = False,
    idempotency_key: str | None = None,
) -> Steps[Tenant]:
    """Sets the fields that you give, and clears those given as `None`. With `restart_period`, a fresh month starts now."""
    fields = {
        "name": name,
        "tier": tier,
        "externalId": external_id,
        "expiresAt": expires_at,
        "billingDay": billing_day,
        "limits": dict(limits) if isinstance(limits, Mapping) else limits,
        "metadata": metadata,
        "ipAllowlist": ip_allowlist,
        "grantableScopes": grantable_scopes,
        "disabled": disabled,
        "restartPeriod": restart_period or KEPT,
    }
    body = {field: value for field, value in fields.items() if value is not KEPT}
    return cast(
        Tenant, (yield from write("PATCH", _tenant(tenant_id), body, own_key("customer", idempotency_key)))
    )


def issue_key(
    tenant_id: str,
    *,
    name: str | None = None,
    scopes: Sequence[str] | None = None,
    ip_allowlist: Sequence[str] | None = None,
    expires_at: int | None = None,
    metadata: dict[str, Any] | None = None,
) -> Steps[IssuedKey]:
    """Show the result's `key` to the customer: it is never given again. Without `scopes` it has its plan's."""
    fields = given(
        name=name, scopes=scopes, ipAllowlist=ip_allowlist, expiresAt=expires_at, metadata=metadata
    )
    for _ in range(ATTEMPTS):
        issued = yield from write(
            "POST", "/api/keys/create", {"tenantId": _id(tenant_id, "ten"), **fields}, None
        )
        if issued["key"]:
            return cast(IssuedKey, issued)
        # The first reply was lost, and a replay holds no secret. Nobody will ever have this key.
        yield from revoke_key(issued["id"])
    raise KeywardError("Keyward's replies keep being lost. No key was issued")


def revoke_key(
    key_id: str,
    *,
    cascade: bool = False,
    successors: bool = False,
    since: int | None = None,
    dry_run: bool = False,
) -> Steps[Revocation]:
    """The key is refused from its next request. The result names a successor, or anything that it made, that still works.

    `successors` also revokes the keys that replaced it. `cascade` also revokes all that they made, or with `since` what
    they made from that time on. `dry_run` changes nothing, and counts what would end.
    """
    query = {"cascade": cascade, **given(successors=successors or None, since=since, dryRun=dry_run or None)}
    return cast(
        Revocation, (yield from repeated(Request("DELETE", f"/api/keys/{_id(key_id, 'key')}", query)))
    )


def grant(
    tenant_id: str,
    limit: str,
    amount: int,
    *,
    reference: str | None = None,
    idempotency_key: str | None = None,
) -> Steps[list[Limit]]:
    """Tops up a limit. Pass a payment's id as `reference`, and for 400 days it cannot be granted twice."""
    body = {"limit": limit, "amount": amount, **given(reference=reference)}
    return cast(
        list[Limit],
        (yield from write("POST", f"{_tenant(tenant_id)}/grants", body, idempotency_key))["limits"],
    )


def limits(tenant_id: str) -> Steps[list[Limit]]:
    """What the customer has used and has left, up to its last request."""
    return cast(list[Limit], (yield from repeated(Request("GET", f"{_tenant(tenant_id)}/limits")))["limits"])


def portal_link(tenant_id: str) -> Steps[str]:
    """A URL that signs the customer in to the portal, once, within 5 minutes."""
    for _ in range(ATTEMPTS):
        # A replay holds no URL, and the lost link expires by itself.
        if url := (yield from write("POST", f"{_tenant(tenant_id)}/portal-link", None, None))["url"]:
            return str(url)
    raise KeywardError("Keyward's replies keep being lost")


def usage(tenant_id: str, *, first: date | str | None = None, last: date | str | None = None) -> Steps[Usage]:
    """Use by day and by key. Both days are included; the default is the current billing period."""
    return cast(
        Usage, (yield from repeated(Request("GET", f"{_tenant(tenant_id)}/usage", _days(first, last))))
    )


def publish(
    tenant_id: str,
    event_type: str,
    data: Any,
    *,
    scope: str | None = None,
    idempotency_key: str | None = None,
) -> Steps[Event]:
    """Sends an event to the customer's webhooks, or only to those that have `scope`."""
    body = {"tenantId": _id(tenant_id, "ten"), "type": event_type, "data": data, **given(scope=scope)}
    return cast(Event, (yield from write("POST", "/api/events", body, own_key("event", idempotency_key))))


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
    """The totals of a customer's charges, in groups. If Keyward answers in parts, they are all fetched and added up."""
    path = f"{_tenant(tenant_id)}/charges/summary"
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
        Adjustment, (yield from repeated(Request("POST", f"{_tenant(tenant_id)}/adjustments", body=body)))
    )


def customers() -> Listing[Tenant]:
    """Every tenant, newest first."""
    return Listing("/api/tenants", "tenants", {})


def keys(tenant_id: str, *, status: str | None = None) -> Listing[Key]:
    """A customer's keys, newest first. Revoked ones are listed only when `status` asks for them."""
    return Listing("/api/keys", "keys", {"tenantId": _id(tenant_id, "ten"), "status": status, "total": False})


def all_usage(*, first: date | str | None = None, last: date | str | None = None) -> Listing[TenantUsage]:
    """The totals of each customer that has any. The default is the calendar month."""
    return Listing("/api/usage", "tenants", _days(first, last))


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
    return Listing(f"{_tenant(tenant_id)}/charges", "charges", query)


def adjustments(
    tenant_id: str, *, first: date | str | None = None, last: date | str | None = None
) -> Listing[Adjustment]:
    """A customer's adjustments, newest first."""
    return Listing(f"{_tenant(tenant_id)}/adjustments", "adjustments", _days(first, last))


def _filters(
    key_id: str | None, route: str | None, tag: str | None, ip: str | None, charge_id: str | None
) -> dict[str, Any]:
    key_id = None if key_id is None else _id(key_id, "key")
    return {"keyId": key_id, "route": route, "tag": tag, "ip": ip, "chargeId": charge_id}


def _days(first: date | str | None, last: date | str | None) -> dict[str, Any]:
    return {"from": first and str(first), "to": last and str(last)}


def _tenant(tenant_id: str) -> str:
    return f"/api/tenants/{_id(tenant_id, 'ten')}"


def _id(text: str, kind: str) -> str:
    """What stands in the place of an id may be a key, which must reach no URL and no message."""
    if not isinstance(text, str) or not re.fullmatch(f"{kind}_[A-Za-z0-9]{{1,40}}", text):
        raise ValueError(f"Expected an id that starts with {kind}_")
    return text
