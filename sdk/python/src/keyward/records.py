"""The API's records, under its own field names. Times are Unix milliseconds."""

from typing import Any, NotRequired, TypedDict


class Tenant(TypedDict):
    id: str
    name: str | None
    tier: str
    externalId: str | None
    disabled: bool
    grantableScopes: list[str]
    ipAllowlist: list[str]
    metadata: dict[str, Any] | None
    billingDay: int
    limits: dict[str, int]
    expiresAt: int | None
    createdAt: int | None


class Key(TypedDict):
    id: str
    key: str
    """Masked, except when it has just been issued."""
    prefix: str
    name: str | None
    tenantId: str
    tier: str
    scopes: list[str]
    ipAllowlist: list[str]
    metadata: dict[str, Any] | None
    status: str
    createdAt: int | None
    expiresAt: int | None
    lastUsedAt: int | None


class IssuedKey(Key):
    webhookSecret: str | None


class TenantTally(TypedDict):
    tenantId: str
    total: int
    kinds: dict[str, int]


class Tallied(TypedDict):
    id: str
    kind: str
    tenantId: str


class Tally(TypedDict):
    total: int
    complete: bool
    """False if counting was cut short, so there may be more."""
    kinds: dict[str, int]
    tenantCount: int
    tenants: list[TenantTally]
    examples: list[Tallied]


class Revocation(TypedDict):
    deleted: bool
    successorId: NotRequired[str]
    """The nearest key that replaced it and still works."""
    predecessorIds: NotRequired[list[str]]
    stillWorking: NotRequired[Tally]
    wouldEnd: NotRequired[Tally]


class Limit(TypedDict):
    name: str
    per: str
    unit: str
    max: int
    used: int
    remaining: int
    resetsAt: int | None


class Figures(TypedDict):
    requests: int
    credits: int


class DayUsage(Figures):
    day: str
    features: dict[str, Figures]
    final: bool


class KeyUsage(Figures):
    keyId: str


class TenantUsage(Figures):
    tenantId: str
    externalId: str | None
    name: str | None
    tier: str | None


Usage = TypedDict(
    "Usage", {"from": str, "to": str, "total": Figures, "days": list[DayUsage], "keys": list[KeyUsage]}
)


class Event(TypedDict):
    id: str
    type: str
    createdAt: int


class Charge(TypedDict):
    chargeId: str
    at: int
    day: str
    """The day on which it was booked."""
    keyId: str
    route: str | None
    feature: str | None
    tag: str | None
    ip: str | None
    credits: int
    """What it costs now."""
    estimate: int | None
    refunded: bool
    status: int | None
    """What its refund reported."""


class ChargeFigures(Figures):
    refunded: int
    """How many more requests were refunded."""


class ChargeGroup(ChargeFigures):
    value: str | int | None


ChargeSummary = TypedDict(
    "ChargeSummary",
    {
        "from": str,
        "to": str,
        "groups": list[ChargeGroup],
        "other": ChargeFigures,
        "adjustments": Figures,
        "unlisted": Figures,
    },
)


class Refund(TypedDict):
    chargeId: str
    credits: int | None
    """What was given back, or `None` if Keyward does it later."""


class Adjustment(Figures):
    id: str
    at: int
    day: str
    reason: str
    reference: str
    createdBy: str | None
