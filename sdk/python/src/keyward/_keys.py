"""A customer's keys and tokens. Each public function becomes a method of both clients."""

from collections.abc import Sequence
from typing import Any, cast

from ._listing import Listing
from ._paths import checked_id
from ._wire import ATTEMPTS, TOKENS, KeywardError, Request, Steps, fits_a_header, given, repeated, write
from .records import IssuedKey, IssuedToken, Key, Revocation


def issue_key(
    tenant_id: str,
    *,
    name: str | None = None,
    scopes: Sequence[str] | None = None,
    ip_allowlist: Sequence[str] | None = None,
    expires_at: int | None = None,
    metadata: dict[str, Any] | None = None,
    allowed_origins: Sequence[str] | None = None,
) -> Steps[IssuedKey]:
    """Show the result's `key` to the customer: it is never given again. Without `scopes` it has its plan's.

    With `allowed_origins` the key is public, for good: it may stand in a web page, and works only from those origins.
    """
    fields = given(
        name=name,
        scopes=scopes,
        ipAllowlist=ip_allowlist,
        expiresAt=expires_at,
        metadata=metadata,
        allowedOrigins=allowed_origins,
    )
    for _ in range(ATTEMPTS):
        issued = yield from write(
            "POST", "/api/keys/create", {"tenantId": checked_id(tenant_id, "ten"), **fields}, None
        )
        if issued["key"]:
            return cast(IssuedKey, issued)
        # The first reply was lost, and a replay holds no secret. Nobody will ever have this key.
        yield from revoke_key(issued["id"])
    raise KeywardError("Keyward's replies keep being lost. No key was issued")


def create_token(
    key: str,
    *,
    scopes: Sequence[str] | None = None,
    expires_in: int | None = None,
    subject: str | None = None,
    allowed_origins: Sequence[str] | None = None,
    credits: int | None = None,
) -> Steps[IssuedToken]:
    """A token that stands for a customer's `key`, for `expires_in` seconds: 900 unless given.

    The call is made with `key`, so it needs no admin key. `subject` names the end user, and `credits` is the most that
    the token can spend.
    """
    if not fits_a_header(key):
        raise ValueError("key must be the customer's API key that the token is to stand for")
    body = given(
        scopes=scopes, expiresIn=expires_in, subject=subject, allowedOrigins=allowed_origins, credits=credits
    )
    return cast(IssuedToken, (yield from repeated(Request("POST", TOKENS, body=body, key=key))))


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
        Revocation, (yield from repeated(Request("DELETE", f"/api/keys/{checked_id(key_id, 'key')}", query)))
    )


def keys(tenant_id: str, *, status: str | None = None) -> Listing[Key]:
    """A customer's keys, newest first. Revoked ones are listed only when `status` asks for them."""
    return Listing(
        "/api/keys", "keys", {"tenantId": checked_id(tenant_id, "ten"), "status": status, "total": False}
    )
