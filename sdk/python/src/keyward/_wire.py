"""Calls to Keyward, and when to repeat them, with no I/O.

An operation is a generator. It yields each request that it wants sent, or a number of seconds to wait, and is given
the reply. `_sync` and `_async` run the same operations.
"""

import hashlib
import inspect
import json
import logging
import math
import os
import random
import re
import threading
import time
import uuid
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import httpx

ATTEMPTS = 4
LONGEST_WAIT = 10
CALL_TIMEOUT = 30.0
LONGEST_TIMEOUT = 86_400.0
VERIFY, SETTLE, REFUND = "/api/keys/verify", "/api/keys/settle", "/api/keys/refund"
VERIFY_BATCH, TOKENS = "/api/keys/verify-batch", "/v1/auth/tokens"

_JSON = json.JSONEncoder(allow_nan=False, separators=(",", ":"))

log = logging.getLogger("keyward")


class Departure:
    """Whether a request has left this process. A check that never did cannot have been charged."""

    def __init__(self) -> None:
        self._lock, self.is_called_off = threading.Lock(), False
        self._at: float | None = None

    def leave(self) -> None:
        """To be called before the first byte is written. Raises if that must not happen any more."""
        with self._lock:
            if self.is_called_off:
                raise httpx.ConnectError("The call was given up before it was sent")
            self._at = time.monotonic()

    def call_off(self) -> float | None:
        """When it left, by the monotonic clock. If it has not left, it now never will."""
        with self._lock:
            self.is_called_off = True
            return self._at


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    body: Any = field(default=None, repr=False)
    idempotency_key: str | None = None
    timeout: float = CALL_TIMEOUT
    departure: Departure = field(default_factory=Departure, repr=False, compare=False)
    key: str | None = field(default=None, repr=False)
    """A customer's key to call with, in place of the client's own."""


@dataclass(frozen=True)
class Reply:
    """A status of 0 means that none came, and `fault` says why."""

    status: int = 0
    content: bytes = field(default=b"", repr=False)
    retry_after: str = ""
    fault: str = ""
    data: dict[str, Any] | None = field(default=None, repr=False)
    """A verdict from a batch, in place of `content`."""


T = TypeVar("T")
Steps: TypeAlias = Generator[Request | float, Reply, T]


stand_ins: list[Callable[[Request], Reply]] = []
"""The last of these answers in Keyward's place. Only `keyward.testing` adds to them."""


class KeywardError(Exception):
    """A call that failed. `code` is Keyward's. `status` is 0 if no answer came, and the call may then have been carried out."""

    def __init__(self, message: str, status: int = 0, code: str | None = None, details: Any = None) -> None:
        super().__init__(message)
        self.status, self.code, self.details = status, code, details
        self._retry_after = 0.0

    @property
    def _may_pass(self) -> bool:
        """Whether the same call might succeed later."""
        return not 400 <= self.status < 500 or self.status == 429 or self.code == "IDEMPOTENCY_IN_PROGRESS"


class Settings:
    """Where Keyward is, the key to call it with, and the bounds on a call."""

    def __init__(
        self, url: str | None, key: str | None, timeout: float | None, max_connections: int, gather: bool
    ) -> None:
        timeout = LONGEST_TIMEOUT if timeout is None else timeout
        if not isinstance(timeout, int | float) or not timeout > 0:
            raise ValueError("timeout must be a number of seconds, above 0")
        if type(max_connections) is not int or max_connections < 1:
            raise ValueError("max_connections must be a whole number, at least 1")
        if not isinstance(gather, bool):
            raise TypeError("gather must be True or False")
        self.gather = gather
        self.timeout, self.max_connections = min(timeout, LONGEST_TIMEOUT), max_connections
        self.url = (url or os.environ.get("KEYWARD_URL", "")).strip().rstrip("/")
        self._key = (key or os.environ.get("KEYWARD_KEY", "")).strip()
        if stand_ins:
            return
        if not self.url.startswith(("https://", "http://")):
            raise ValueError(
                "Set KEYWARD_URL, or pass url, to Keyward's URL, starting with http:// or https://"
            )
        if not fits_a_header(self._key):
            raise ValueError("Set KEYWARD_KEY, or pass key, to an admin key with the backend role")

    def build(self, request: Request) -> httpx.Request:
        # httpx hides this header, and no other, when it prints a request.
        headers = {"Authorization": f"Bearer {request.key or self._key}", "Content-Type": "application/json"}
        # AWS WAF's common rules refuse a request that has none.
        headers["User-Agent"] = f"python-httpx/{httpx.__version__}"
        if request.idempotency_key:
            headers["Idempotency-Key"] = request.idempotency_key
        return httpx.Request(
            request.method,
            self.url + request.path,
            params=given(**request.query) or None,
            content=None if request.body is None else encoded(request.body),
            headers=headers,
            extensions={"timeout": httpx.Timeout(max(request.timeout, 0.001)).as_dict()},
        )


def described(method: T, operation: Callable[..., object]) -> T:
    """Gives a client's method the name, the parameters and the description of its operation, for `help`."""
    parameters = inspect.signature(operation).parameters.values()
    signature = inspect.Signature([inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY), *parameters])
    for name, value in [
        ("__name__", operation.__name__),
        ("__doc__", operation.__doc__),
        ("__signature__", signature),
    ]:
        setattr(method, name, value)
    return method


def encoded(body: Any) -> bytes:
    """As JSON, unless it is bytes already."""
    return body if isinstance(body, bytes) else _JSON.encode(body).encode()


def fits_a_header(text: object) -> bool:
    """Whether it is a string of visible ASCII characters, as every key and every origin is."""
    return isinstance(text, str) and bool(re.fullmatch("[!-~]+", text))


def given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def data_in(reply: Reply, *, used_own_key: bool = True) -> dict[str, Any]:
    """The `data` of a success. Anything else raises."""
    if not reply.status:
        raise KeywardError(f"Keyward did not answer: {reply.fault}")
    if reply.data is not None:
        return reply.data
    try:
        body = json.loads(reply.content)
        if reply.status < 300 and body["success"] is True and isinstance(body["data"], dict):
            return body["data"]
        # Any of the three error styles, or the gateway's own.
        error = body.get("error") or body.get("errors", [body])[0]
        said, code, details = error.get("detail") or error["message"], error.get("code"), error.get("details")
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        said, code, details = "its reply cannot be read. Check KEYWARD_URL", None, None
    # A client's key is judged in a 200, so these two are never about it.
    whose = " to this program's own key (KEYWARD_KEY)" if used_own_key and reply.status in (401, 403) else ""
    raise KeywardError(f"Keyward answered {reply.status}{whose}: {said}", reply.status, code, details)


def repeated(
    request: Request | Callable[[], Request], *, attempts: int = ATTEMPTS, deadline: float = math.inf
) -> Steps[dict[str, Any]]:
    """For a request that does no harm if it arrives twice. A function makes it anew for each try."""
    attempt = 0
    while True:
        sent = request() if callable(request) else request
        reply = yield sent
        try:
            return data_in(reply, used_own_key=sent.key is None)
        except KeywardError as error:
            attempt += 1
            error._retry_after = float(reply.retry_after) if reply.retry_after.isdecimal() else 0
            wait = error._retry_after or 0.1 * 2**attempt
            is_too_long = wait > LONGEST_WAIT or time.monotonic() + wait + 0.1 >= deadline
            if not error._may_pass or attempt == attempts or is_too_long:
                raise
        yield wait + random.uniform(0, 0.1)


def write(method: str, path: str, body: Any, idempotency_key: str | None) -> Steps[dict[str, Any]]:
    return repeated(Request(method, path, body=body, idempotency_key=idempotency_key or str(uuid.uuid4())))


def own_key(operation: str, idempotency_key: str | None) -> str | None:
    """Derives an idempotency key for one kind of write, so that a payment's id can serve several kinds.

    The JavaScript SDK derives the same value.
    """
    if not idempotency_key:
        return None
    return f"{operation}:{hashlib.sha256(idempotency_key.encode()).hexdigest()}"
