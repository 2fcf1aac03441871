"""The API's records, under its own field names. Times are Unix milliseconds."""

from typing import Any, Literal, NotRequired, TypedDict


class NextTier(TypedDict):
    """A move to another tier that is still to come."""

    tier: str
    at: int


class NextTierChange(TypedDict):
    """Asks for a move to another tier, at a later time."""

    tier: str
    at: int | Literal["periodEnd"]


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
    paymentRequired: bool
    """Its guarded requests get a 402."""
    nextTier: NextTier | None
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
    allowedOrigins: NotRequired[list[str]]
    """Only a public key has them."""


class IssuedKey(Key):
    webhookSecret: str | None


class IssuedToken(TypedDict):
    token: str
    expiresAt: int


class Token(TypedDict):
    """What a verdict says of the token that a caller sent."""

    expiresAt: int
    subject: str | None
    connectionId: NotRequired[str]
    """Only the token of a connected application has it."""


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
    prepaid: NotRequired[int]
    """Only on a prepaid limit: the credits left in packs. `remaining` includes them, and `used` omits what they paid."""


class Pack(TypedDict):
    id: str
    credits: int
    """What it held at first."""
    remaining: int
    expiresAt: int | None
    reference: str
    createdAt: int


class Withdrawal(Pack):
    withdrawn: int
    """The credits that were left in it."""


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


class StatementLimit(TypedDict):
    name: str
    unit: str
    max: int
    """With the period's grants."""
    used: int
    """What packs paid for is not in it."""
    overage: int
    """How far `used` is above `max`."""


Statement = TypedDict(
    "Statement",
    {
        "id": str,
        "from": int,
        "to": int,
        "tier": str,
        "final": bool,
        "limits": list[StatementLimit],
        "prepaid": int,
        "adjustments": Figures,
    },
)
"""One billing period. `prepaid` is the credits that packs paid. Once it is `final`, it never changes."""
