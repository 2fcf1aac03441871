"""Customers and their plans. Each public function becomes a method of both clients."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, Final, Literal, cast

from ._listing import Listing
from ._paths import checked_id, tenant_path
from ._wire import ATTEMPTS, KeywardError, Request, Steps, given, own_key, repeated, write
from .records import Event, NextTierChange, Tenant


class Kept(Enum):
    KEPT = "kept"

    def __repr__(self) -> str:
        return "<kept>"


KEPT: Final = Kept.KEPT
"""The default of a field that an update leaves as it is. `None` cannot be, since it clears the field."""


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
    next_tier: NextTierChange | None = None,
) -> Steps[Tenant]:
    """The other arguments apply only to a new customer. Two servers that race get the same one.

    A trial ends at `expires_at`, or falls back to another plan with `next_tier`.
    """
    if found := (yield from find_customer(external_id)):
        return found
    body = given(
        externalId=external_id,
        name=name or external_id[:200],
        tier=tier,
        expiresAt=expires_at,
        billingDay=billing_day,
        nextTier=next_tier,
    )
    try:
        return cast(Tenant, (yield from write("POST", "/api/tenants", body, None)))
    except KeywardError as error:
        if error.status == 409 and (found := (yield from find_customer(external_id))):
            return found
        raise


def change_plan(
    tenant_id: str,
    tier: str,
    *,
    at: int | Literal["periodEnd"] | None = None,
    restart_period: bool = False,
    idempotency_key: str | None = None,
) -> Steps[Tenant]:
    """With `restart_period`, a fresh month starts now. Only a move to another tier clears a trial's end.

    With `at`, in Unix milliseconds or "periodEnd", the customer moves then, and the result's `nextTier` says so.
    """
    if not tier:
        raise ValueError("tier must be a tier's id")
    if at is not None and restart_period:
        raise ValueError("Give at or restart_period, not both: a period can only be restarted now")
    body = (
        {"tier": tier, "restartPeriod": restart_period}
        if at is None
        else {"nextTier": {"tier": tier, "at": at}}
    )
    return cast(
        Tenant, (yield from write("PATCH", tenant_path(tenant_id), body, own_key("plan", idempotency_key)))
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
    payment_required: bool | Kept = KEPT,
    next_tier: NextTierChange | None | Kept = KEPT,
    restart_period: bool = False,
    idempotency_key: str | None = None,
) -> Steps[Tenant]:
    """Sets the fields that you give, and clears those given as `None`. With `restart_period`, a fresh month starts now.

    While `payment_required` is set, guards answer 402. `next_tier=None` cancels a move that is still to come.
    """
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
        "paymentRequired": payment_required,
        "nextTier": next_tier,
        "restartPeriod": restart_period or KEPT,
    }
    body = {field: value for field, value in fields.items() if value is not KEPT}
    return cast(
        Tenant,
        (yield from write("PATCH", tenant_path(tenant_id), body, own_key("customer", idempotency_key))),
    )


def portal_link(
    tenant_id: str, *, challenge: str | None = None, user: str | None = None, read_only: bool = False
) -> Steps[str]:
    """A URL that signs the customer in to the portal, once, within 5 minutes.

    With the `challenge` that your `loginUrl` was given, it opens only the page that connects an application.
    `user` is your name for the person, which the audit log records. With `read_only`, they can change nothing.
    """
    given = {"challenge": challenge, "user": user, "readOnly": read_only or None}
    body = {name: value for name, value in given.items() if value is not None} or None
    for _ in range(ATTEMPTS):
        # A replay holds no URL, and the lost link expires by itself.
        if url := (yield from write("POST", f"{tenant_path(tenant_id)}/portal-link", body, None))["url"]:
            return str(url)
    raise KeywardError("Keyward's replies keep being lost")


def publish(
    tenant_id: str,
    event_type: str,
    data: Any,
    *,
    scope: str | None = None,
    idempotency_key: str | None = None,
) -> Steps[Event]:
    """Sends an event to the customer's webhooks, or only to those that have `scope`."""
    body = {"tenantId": checked_id(tenant_id, "ten"), "type": event_type, "data": data, **given(scope=scope)}
    return cast(Event, (yield from write("POST", "/api/events", body, own_key("event", idempotency_key))))


def customers() -> Listing[Tenant]:
    """Every tenant, newest first."""
    return Listing("/api/tenants", "tenants", {})
