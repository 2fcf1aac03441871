"""Refusals, in the forms that an MCP client and its model can read."""

import json
from typing import Any

from ._verdict import Refused

# JSON-RPC leaves the codes outside -32768 to -32000 to applications.
_REFUSED = -31000


def tool_error(text: str) -> dict[str, Any]:
    """Protocol versions before 2026-07-28 ignore `resultType`."""
    return {"content": [{"type": "text", "text": text}], "isError": True, "resultType": "complete"}


def as_result(request_id: int | str | None, text: str) -> bytes:
    return json.dumps({"jsonrpc": "2.0", "id": request_id, "result": tool_error(text)}).encode()


def as_error(request_id: int | str | None, refusal: Refused) -> bytes:
    error = {"code": _REFUSED, "message": in_words(refusal), "data": {"code": refusal.code}}
    return json.dumps({"jsonrpc": "2.0", "id": request_id, "error": error}).encode()


def in_words(refusal: Refused) -> str:
    """Keyward's message, from any of its three error styles, with the wait and the billing page if there are any."""
    body = json.loads(refusal.body)
    error = body.get("error") or (body.get("errors") or [body])[0]
    said = str(error.get("detail") or error.get("message") or "The request was refused")
    words = [f"{refusal.code}: {said.rstrip('.')}."]
    if wait := next((it for name, it in refusal.headers.items() if name.lower() == "retry-after"), None):
        words.append(f"Retry after {wait} s.")
    if url := (error.get("details") or {}).get("billingUrl"):
        words.append(f"The user can pay or change plan at {url}")
    return " ".join(words)
