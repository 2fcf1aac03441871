"""Finding the client's key, its IP address and its origin in a request, as Keyward itself does."""

import base64
import re
from collections.abc import Callable, Iterable
from urllib.parse import parse_qsl

from ._addresses import Address, address, network
from ._verdict import own_refusal
from ._wire import log

UNIX_SOCKET = "unix"
# A URL's scheme, and its host and port, without the login that may stand between them.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*://)(?:[^/?#\\]*@)?([^/?#\\@]+)(?:[/?#\\]|$)")
PRIVATE = [
    network(entry)
    for entry in [
        "10.0.0.0/8",
        "172.16.0.0/12",
        "192.168.0.0/16",
        "100.64.0.0/10",
        "127.0.0.0/8",
        "169.254.0.0/16",
        "::1",
        "fc00::/7",
        "fe80::/10",
    ]
]


class Reader:
    def __init__(self, trusted_proxies: Iterable[str], auth_schemes: Iterable[str], query_keys: bool) -> None:
        if not isinstance(query_keys, bool):
            raise TypeError("query_keys must be True or False")
        self._query_keys = query_keys
        proxies = _entries(trusted_proxies)
        self._trusts_unix = UNIX_SOCKET in proxies
        self._proxies = [network(proxy) for proxy in proxies if proxy != UNIX_SOCKET]
        self._has_warned = False
        self._schemes = {"bearer", *_entries(auth_schemes)}
        if not self._schemes <= {"bearer", "api-key", "basic"}:
            raise ValueError("auth_schemes can hold only api-key and basic")

    def key(self, header: Callable[[str], str], query: str) -> tuple[str | None, bool]:
        """The key, and whether it was in the query. `header` gives a header's values, joined by commas.

        X-API-Key and Bearer come first, then the query, then other schemes.
        """
        if key := header("x-api-key").strip():
            return key, False
        scheme, _, rest = header("authorization").strip().partition(" ")
        is_bearer = scheme.lower() == "bearer" and rest
        if self._query_keys and not is_bearer and (key := _in_query(query)):
            return key, True
        return self._in_authorization(scheme, rest), False

    def _in_authorization(self, scheme: str, rest: str) -> str | None:
        if scheme.lower() not in self._schemes:
            return None
        if scheme.lower() != "basic":
            return rest.strip() or None
        try:
            user, _, password = base64.b64decode(rest.strip(), validate=True).decode().partition(":")
        except ValueError:
            return None
        return user if user and not password else None

    def ip(self, peer: str | None, header: Callable[[str], str]) -> str | None:
        """The right-most entry of X-Forwarded-For that is not a trusted proxy, if the peer is one.

        A peer that is no IP address is a Unix socket. `None` is a peer that is not known.
        """
        if peer is None:
            return None
        client = address(peer)
        hops = [hop.strip() for hop in header("x-forwarded-for").split(",") if hop.strip()]
        while hops and (any(client in proxy for proxy in self._proxies) if client else self._trusts_unix):
            if not (client := address(hops.pop())):
                raise own_refusal(
                    400, "VALIDATION_FAILED", "X-Forwarded-For holds something that is not an IP address."
                )
        if hops and not self._has_warned:
            self._warn_of_proxy(client, hops)
        return str(client) if client else None

    def _warn_of_proxy(self, sender: Address | None, ignored: list[str]) -> None:
        # A server that has read the header itself gives one of its entries as the peer.
        if sender and (not any(sender in private for private in PRIVATE) or str(sender) in ignored):
            return
        self._has_warned = True
        log.warning(
            'X-Forwarded-For from %s is ignored. If that is your proxy, add "%s" to trusted_proxies. '
            "Until then, allowlists and lockouts cannot tell its clients apart.",
            sender or "a Unix socket",
            sender or UNIX_SOCKET,
        )


def origin_of(header: Callable[[str], str]) -> str | None:
    """The Origin header, or else the origin of the Referer: a browser sends no Origin for an image or a same-origin GET."""
    if origin := header("origin").strip():
        return origin
    url = _URL.match(header("referer").strip())
    return url[1] + url[2] if url else None


def _in_query(query: str) -> str:
    """Several keys are joined by commas, which Keyward refuses."""
    return ",".join(value for name, value in parse_qsl(query) if name == "api_key")


def _entries(values: Iterable[str]) -> list[str]:
    entries = values.split(",") if isinstance(values, str) else values
    return [entry.strip().lower() for entry in entries if entry.strip()]
