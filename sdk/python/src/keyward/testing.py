"""A stand-in for Keyward, for the unit tests of an application. It needs no server and no settings."""

import json
import re
import secrets
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from ._rule import LONGEST_TAG
from ._verdict import own_refusal
from ._wire import REFUND, SETTLE, TOKENS, VERIFY, Reply, Request, stand_ins
from .records import Token

_STATUSES = {
    "API_KEY_MISSING": 401,
    "API_KEY_INVALID": 401,
    "API_KEY_REVOKED": 401,
    "API_KEY_EXPIRED": 401,
    "TOKEN_EXPIRED": 401,
    "PAYMENT_REQUIRED": 402,
    "INSUFFICIENT_SCOPE": 403,
    "FEATURE_NOT_IN_TIER": 403,
    "IP_NOT_ALLOWED": 403,
    "ORIGIN_NOT_ALLOWED": 403,
    "KEY_DISABLED": 403,
    "TENANT_DISABLED": 403,
    "AUTH_RATE_LIMITED": 429,
    "RATE_LIMIT_EXCEEDED": 429,
    "QUOTA_EXCEEDED": 429,
    "CREDITS_EXHAUSTED": 429,
}
_NOBODY = dict.fromkeys(["keyId", "tenantId", "externalId", "tier", "metadata", "subaccount"])


@dataclass
class Charge:
    """A request that was let in. `cost` is its estimate until it is settled, and 0 once it is refunded.

    For a token or a key's id, `key` is the key that it stands for.
    """

    key: str | None
    route: str | None
    cost: int
    # These are left out of comparisons, so that a test can expect `Charge(key, route, cost)`.
    charge_id: str = field(default="", compare=False)
    tag: str | None = field(default=None, compare=False)
    refunded: bool = field(default=False, compare=False)
    status: int | None = field(default=None, compare=False)
    """What its refund reported."""


@dataclass
class _Credential:
    """A key, or a token. Both a token's own restrictions and its key's apply to it."""

    key: str
    identity: dict[str, Any]
    credits: int | None
    origins: list[str] | None
    token: Token | None = None
    charges: list[Charge] = field(default_factory=list)
    """A token's own charges."""

    def allows(self, origin: str) -> bool:
        patterns = (re.escape(it).replace(r"\*", "[^/:]+") for it in self.origins or [])
        return self.origins is None or any(re.fullmatch(it, origin, re.IGNORECASE) for it in patterns)


class FakeKeyward:
    """Inside `with FakeKeyward() as fake:`, it answers the checks of every client and guard in the process.

    Set `down` to act out an outage, or `loses_answers` to have checks charged and their answers lost.
    It also answers `create_token`. Calls that manage customers and keys are not faked, and raise `KeywardError`.
    """

    def __init__(self) -> None:
        self.charges: list[Charge] = []
        self.down = False
        self.loses_answers = False
        self._credentials: dict[str, _Credential] = {}
        self._refusals: dict[str, str] = {}
        self._receipts: dict[str, Charge] = {}
        self._given_back: dict[str, int] = {}
        self._lock = threading.RLock()

    def add_key(
        self,
        *scopes: str,
        features: Iterable[str] = (),
        credits: int | None = None,
        tenant_id: str | None = None,
        external_id: str | None = None,
        tier: str = "basic",
        metadata: dict[str, Any] | None = None,
        subaccount: int | None = None,
        allowed_origins: Iterable[str] | None = None,
    ) -> str:
        """Gives a new key that has these scopes. With `credits`, it is refused once they are spent.

        With `allowed_origins`, it is a public key.
        """
        if isinstance(allowed_origins, str):
            raise TypeError("allowed_origins must be a list of origins")
        if isinstance(features, str) or not all(isinstance(scope, str) for scope in scopes):
            raise TypeError('Write it like add_key("orders:read", "orders:write", features=["batch"])')
        with self._lock:
            number = len(self._credentials) + 1
            key = f"sk_test_fake{number:028}"
            identity = {
                "keyId": f"key_fake{number}",
                "tenantId": tenant_id or f"ten_fake{number}",
                "externalId": external_id,
                "tier": tier,
                "scopes": list(scopes),
                "features": list(features),
                "metadata": metadata,
                "subaccount": subaccount,
            }
            origins = None if allowed_origins is None else list(allowed_origins)
            self._credentials[key] = _Credential(key, identity, credits, origins)
        return key

    def key_id(self, key: str) -> str:
        """The id of a key that `add_key` gave, for a rule's `key_id`."""
        return str(self._credentials[key].identity["keyId"])

    def refuse(self, key: str, code: str = "API_KEY_REVOKED") -> None:
        """From now on, the key or the token is refused with this error code. A key's tokens are refused with it."""
        if code not in _STATUSES:
            raise ValueError(f"code must be one of {', '.join(_STATUSES)}")
        self._refusals[key] = code

    def charged(self, key: str | None) -> int:
        """The credits that the requests of a key and of its tokens have cost, in all."""
        return sum(charge.cost for charge in self.charges if charge.key == key)

    def __enter__(self) -> Self:
        stand_ins.append(self._answer)
        return self

    def __exit__(self, *_: object) -> None:
        stand_ins.remove(self._answer)

    def _answer(self, request: Request) -> Reply:
        if self.down:
            return Reply(fault="FakeKeyward is down")
        request.departure.leave()
        with self._lock:
            if request.path == VERIFY:
                verdict = self._verify(request.body)
                return Reply(fault="FakeKeyward lost the answer") if self.loses_answers else _success(verdict)
            if request.path == TOKENS:
                return self._create_token(request.key or "", request.body)
            if request.path == REFUND and "receipt" not in request.body:
                return self._refund_by_id(request.body)
            if request.path not in (SETTLE, REFUND):
                detail = f"FakeKeyward only checks keys, and cannot answer {request.method} {request.path}"
                return _error(404, "NOT_FOUND", detail)
            if not (charge := self._receipts.get(request.body["receipt"])):
                return _error(400, "VALIDATION_FAILED", "receipt: FakeKeyward did not issue it")
            if request.path == REFUND:
                return _success({"chargeId": charge.charge_id, "credits": self._refund(charge, request.body)})
            if charge.refunded:
                return _error(409, "CONFLICT", "This charge was refunded")
            estimate, charge.cost = charge.cost, request.body["cost"]
            return _success({"estimate": estimate, "cost": charge.cost})

    def _create_token(self, key: str, asked: dict[str, Any]) -> Reply:
        if code := self._standing(key):
            return _error(_STATUSES[code], code, "FakeKeyward refused this key.")
        maker = self._credentials[key]
        scopes, seconds = asked.get("scopes", maker.identity["scopes"]), asked.get("expiresIn", 900)
        if maker.token or maker.origins is not None:
            return _error(403, "WRONG_CREDENTIAL", "Neither a token nor a public key can make a token.")
        if not set(scopes) <= set(maker.identity["scopes"]):
            return _error(403, "REACH_EXCEEDED", "A token cannot have a scope that its key lacks.")
        if not 10 <= seconds <= 3600:
            return _error(400, "VALIDATION_FAILED", "expiresIn: must be from 10 to 3,600 seconds")
        token = f"kwt_fake{len(self._credentials) + 1:028}"
        about = Token(expiresAt=int((time.time() + seconds) * 1000), subject=asked.get("subject"))
        identity = {**maker.identity, "scopes": list(scopes), "token": about}
        self._credentials[token] = _Credential(
            key, identity, asked.get("credits"), asked.get("allowedOrigins"), about
        )
        return _success({"token": token, "expiresAt": about["expiresAt"]}, 201)

    def _presented(self, asked: dict[str, Any]) -> str:
        """The key or the token that a call sends, or names by its id. An unknown id stands for itself."""
        owners = (it.key for it in self._credentials.values() if it.identity["keyId"] == asked.get("keyId"))
        return next(owners, asked.get("keyId") or asked.get("key") or "")

    def _refund_by_id(self, asked: dict[str, Any]) -> Reply:
        if not (known := self._credentials.get(self._presented(asked))):
            return _error(404, "NOT_FOUND", "No such key")
        for charge in self.charges:
            if (charge.key, charge.charge_id) == (known.key, asked.get("chargeId")):
                self._refund(charge, asked)
        return _success({"chargeId": asked.get("chargeId"), "credits": None}, 202)

    def _refund(self, charge: Charge, asked: dict[str, Any]) -> int:
        if not charge.refunded:
            self._given_back[charge.charge_id] = charge.cost
            charge.cost, charge.refunded, charge.status = 0, True, asked.get("status")
        return self._given_back[charge.charge_id]

    def _verify(self, asked: dict[str, Any]) -> dict[str, Any]:
        presented = self._presented(asked)
        if code := self._refusal(presented, asked):
            status = _STATUSES[code]
            body = json.loads(own_refusal(status, code, "FakeKeyward refused this request.").body)
            headers = {"retry-after": "60"} if status == 429 and code != "CREDITS_EXHAUSTED" else {}
            return {"valid": False, "code": code, "status": status, "body": body, "headers": headers}
        known = self._credentials.get(presented)
        public = {**_NOBODY, "tier": "public", "scopes": asked["scopes"], "features": []}
        verdict = {"valid": True, "code": "VALID", "status": 200, "limits": [], "headers": {}}
        charged = self._charge(known, asked) if asked.get("count", True) else {}
        return verdict | charged | (known.identity if known else public)

    def _charge(self, known: _Credential | None, asked: dict[str, Any]) -> dict[str, Any]:
        """Records the charge, and gives the fields that a verdict has for it."""
        subject = known.token["subject"] if known and known.token else None
        charge = Charge(
            known.key if known else None,
            asked.get("route"),
            asked.get("cost", 1),
            asked.get("chargeId") or secrets.token_urlsafe(16),
            _cut(asked.get("tag") or subject),
        )
        receipt = f"receipt-{len(self._receipts)}"
        self.charges.append(charge)
        self._receipts[receipt] = charge
        if known and known.token:
            known.charges.append(charge)
        return {"receipt": receipt, "chargeId": charge.charge_id}

    def _refusal(self, presented: str, asked: dict[str, Any]) -> str | None:
        """The code to refuse with, in the order of Keyward's own checks."""
        if not presented:
            return None if asked["public"] else "API_KEY_MISSING"
        code, is_counted = self._standing(presented), asked.get("count", True)
        if code and (is_counted or code not in ("QUOTA_EXCEEDED", "CREDITS_EXHAUSTED")):
            return code
        if not (known := self._credentials.get(presented)):
            return "API_KEY_INVALID"
        if not known.allows(asked.get("origin", "")):
            return "ORIGIN_NOT_ALLOWED"
        if not set(asked["scopes"]) <= set(known.identity["scopes"]):
            return "INSUFFICIENT_SCOPE"
        if "feature" in asked and asked["feature"] not in known.identity["features"]:
            return "FEATURE_NOT_IN_TIER"
        cost = asked.get("cost", 1)
        spending = [(self._credentials[known.key].credits, self.charged(known.key))]
        if known.token:
            spending.append((known.credits, sum(charge.cost for charge in known.charges)))
        if is_counted and cost and any(most is not None and spent + cost > most for most, spent in spending):
            return "CREDITS_EXHAUSTED"
        return None

    def _standing(self, presented: str) -> str | None:
        """The code with which a key or a token is refused, whatever it asks for."""
        if not (known := self._credentials.get(presented)):
            return self._refusals.get(presented, "API_KEY_INVALID")
        if known.token and known.token["expiresAt"] <= time.time() * 1000:
            return "TOKEN_EXPIRED"
        return self._refusals.get(presented) or self._refusals.get(known.key)


def _cut(tag: str | None) -> str | None:
    return tag and tag.encode()[:LONGEST_TAG].decode(errors="ignore")


def _success(data: dict[str, Any], status: int = 200) -> Reply:
    return Reply(status, json.dumps({"success": True, "data": data}).encode())


def _error(status: int, code: str, detail: str) -> Reply:
    return Reply(status, json.dumps({"code": code, "detail": detail}).encode())
