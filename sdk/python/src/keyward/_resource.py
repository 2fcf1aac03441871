"""A protected resource (RFC 9728): the document that leads OAuth clients to Keyward, and the challenges that point to it."""

import json
import re
from collections.abc import Iterable
from urllib.parse import unquote, urlsplit

# No login, query or fragment, and nothing that would end a quoted string in a header.
_URL = re.compile(r"https?://[\w.:\[\]-]+(/[\w.~%!$&'()*+,;=:@/-]*)?", re.ASCII)
_SCOPE = re.compile(r"[!#-\[\]-~]+")


class Resource:
    def __init__(self, url: str, issuer: str, scopes: Iterable[str]) -> None:
        self.url, self.scopes = checked_url("resource", url), checked_scopes(scopes)
        parts = urlsplit(url)
        self.host, self.origin = parts.netloc, f"{parts.scheme}://{parts.netloc}"
        self.path = unquote(parts.path) or "/"
        path = f"/.well-known/oauth-protected-resource{'' if parts.path == '/' else parts.path}"
        self.document_path, self._document_url = unquote(path), self.origin + path
        document = {
            "resource": url,
            "authorization_servers": [checked_url("issuer", issuer).rstrip("/")],
            "bearer_methods_supported": ["header"],
            **({"scopes_supported": self.scopes} if self.scopes else {}),
        }
        self.document = json.dumps(document).encode()

    def challenge(self, error: str | None, scopes: Iterable[str]) -> str:
        """A value for WWW-Authenticate."""
        scope = " ".join(dict.fromkeys(scopes))
        fields = {"error": error, "resource_metadata": self._document_url, "scope": scope}
        return "Bearer " + ", ".join(f'{name}="{value}"' for name, value in fields.items() if value)


def checked_url(name: str, url: str) -> str:
    if not (isinstance(url, str) and _URL.fullmatch(url)):
        raise ValueError(f"{name} must be a URL with no query, such as https://api.example.com/mcp")
    return url


def checked_scopes(scopes: Iterable[str]) -> list[str]:
    listed = list(dict.fromkeys(scopes))
    if isinstance(scopes, str) or not all(isinstance(it, str) and _SCOPE.fullmatch(it) for it in listed):
        raise TypeError("scopes must be a list of scopes, with no spaces or quotes in them")
    return listed
