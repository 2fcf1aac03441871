"""A client for Keyward's signed credentials. It needs `pip install eth-account PyNaCl`.

URL=http://127.0.0.1:8080 ADMIN_KEY=sk_test_… python client.py
"""

import hashlib
import json
import os
import time
import urllib.error
import urllib.request
import uuid
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from eth_account import Account
from eth_account.signers.local import LocalAccount
from nacl.signing import SigningKey

Json = dict[str, Any]
# Takes the request line and the payload's text; gives an envelope's other fields.
Signer = Callable[[str, str], Json]
NEVER = 2**64 - 1


def b64(data: bytes) -> str:
    return b64encode(data).decode()


def request_id() -> str:
    """A UUIDv7: 48 bits of Unix milliseconds, then a UUIDv4's random bits under version 7."""
    random = uuid.uuid4().int & (1 << 76) - 1
    return str(uuid.UUID(int=int(time.time() * 1000) << 80 | 7 << 76 | random))


def wallet_signer(wallet: LocalAccount) -> Signer:
    def sign(request: str, payload: str) -> Json:
        fields = [{"name": name, "type": "string"} for name in ("request", "payload")]
        signed = wallet.sign_typed_data(
            {"name": "Keyward", "version": "1"},
            {"Request": fields},
            {"request": request, "payload": payload},
        )
        return {
            "signature_type": 1,
            "public_key": b64(bytes.fromhex(wallet.address[2:])),
            "signature": b64(signed.signature),
        }

    return sign


def session_signer(key: SigningKey) -> Signer:
    return lambda _request, payload: {
        "signature_type": 0,
        "public_key": b64(bytes(key.verify_key)),
        "signature": b64(key.sign(payload.encode()).signature),
    }


@dataclass
class Keyward:
    url: str
    audience: str = ""
    account: str = ""

    def send(self, request: str, headers: dict[str, str], body: Json | None = None) -> Json:
        """Sends a request such as `GET /v1/health`, and gives its `data`."""
        method, path = request.split(" ")
        data = None if body is None else json.dumps(body).encode()
        call = urllib.request.Request(self.url + path, data, headers, method=method)
        try:
            with urllib.request.urlopen(call) as response:
                answer: Json = json.loads(response.read() or "{}")
        except urllib.error.HTTPError as error:
            raise RuntimeError(f"{request}: {error.read().decode()}") from None
        return dict(answer.get("data", answer))

    def envelope(self, signer: Signer, request: str, body: Json) -> Json:
        """Sends `body` inside an envelope, which any signing key can do."""
        payload = json.dumps(
            {
                "audience": self.audience,
                "request": request,
                "request_id": request_id(),
                "account": self.account,
                "body": body,
            }
        )
        return self.send(request, {}, {"payload": b64(payload.encode()), **signer(request, payload)})

    def triple(self, key: SigningKey, request: str, body: Json | None = None) -> Json:
        """Sends an ordinary request with a session key's three headers."""
        identifier = request_id()
        digest = hashlib.sha256(b"" if body is None else json.dumps(body).encode()).hexdigest()
        text = "\n".join([self.audience, *request.split(" "), identifier, digest])
        headers = {
            "X-Public-Key": b64(bytes(key.verify_key)),
            "X-Request-Id": identifier,
            "X-Signature": b64(key.sign(text.encode()).signature),
        }
        return self.send(request, headers, body)


def sign_up(url: str, admin_key: str) -> tuple[Keyward, Signer, SigningKey]:
    """Makes an account with a new wallet as its master key, and a session key under that."""
    api, admin = Keyward(url), {"X-API-Key": admin_key}
    api.audience = api.send("GET /v1/health", {})["audience"]
    api.account = api.send("POST /api/tenants", admin, {"name": "Example"})["id"]
    wallet, session = Account.create(), SigningKey.generate()
    master = {"signature_type": 1, "public_key": b64(bytes.fromhex(wallet.address[2:]))}
    api.send(f"POST /api/tenants/{api.account}/master-keys", admin, master)
    terms = {"public_key": b64(bytes(session.verify_key)), "valid_until": NEVER}
    api.envelope(wallet_signer(wallet), "POST /v1/auth/sessions", terms)
    return api, wallet_signer(wallet), session


def main() -> None:
    api, _master, session = sign_up(os.environ["URL"], os.environ["ADMIN_KEY"])
    device = api.triple(session, "POST /v1/auth/login", {"device_label": "Laptop"})
    print(json.dumps(api.send("GET /v1/auth/sessions", {"X-Device-Key": device["secret"]})))


if __name__ == "__main__":
    main()
