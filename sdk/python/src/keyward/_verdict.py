"""What the gate answered: a caller, or a refusal."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ._charge import Charge
from .records import Limit, Token


@dataclass
class Caller:
    """Whoever was let in. On the public tier the ids are `None`."""

    key_id: str | None
    tenant_id: str | None
    external_id: str | None
    tier: str | None
    scopes: list[str]
    features: list[str]
    metadata: dict[str, Any] | None
    subaccount: int | None
    """If it is not `None`, keep this caller out of the other subaccounts."""
    limits: list[Limit]
    headers: dict[str, str]
    """The rate-limit headers for the response."""
    charge_id: str | None = None
    """The id of this request's charge. A rule with `count=False` makes none, and Keyward 0.2.0 gives none."""
    token: Token | None = None
    """The `expiresAt` and `subject` of the token, if the caller sent one in place of a key."""

    def __post_init__(self) -> None:
        # It is no field, so that a caller can be turned into JSON.
        self._charge: Charge | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy says who called, and has no hold on the charge."""
        return {**vars(self), "_charge": None}

    def report(self, cost: int) -> None:
        """Says what the request has cost so far, in all. The last figure replaces the estimate when the response ends."""
        if not self._charge or not self._charge.is_estimate:
            raise ValueError("Only a route with an estimate can report its cost")
        self._charge.report(cost)

    def refund(self) -> None:
        """Takes this request off the bill when its response ends, or now if it has ended. It never blocks."""
        if self._charge:
            self._charge.refund()


class Refused(Exception):
    """The response to send in place of the handler's."""

    def __init__(self, status: int, code: str, body: Mapping[str, Any], headers: Mapping[str, str]) -> None:
        super().__init__(f"{status} {code}")
        self.status, self.code, self.body = status, code, json.dumps(body).encode()
        kind = "application/problem+json" if "type" in body else "application/json"
        self.headers = {**headers, "content-type": kind, "cache-control": "no-store"}
        if status == 401:
            self.headers["www-authenticate"] = "Bearer"


def own_refusal(status: int, code: str, message: str, headers: Mapping[str, str] | None = None) -> Refused:
    body = {
        "type": f"urn:keyward:error:{code.lower().replace('_', '-')}",
        "status": status,
        "detail": message,
    }
    return Refused(status, code, {**body, "code": code}, headers or {})


def caller(request: Any) -> Caller:
    """The caller of a Flask, Django or Starlette request that the middleware let in."""
    for place in ("scope", "environ"):
        found = getattr(request, place, {}).get("keyward")
        if isinstance(found, Caller):
            return found
    raise LookupError("This request did not pass a rule of Keyward's middleware")
