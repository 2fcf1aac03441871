"""A passkey in Chromium's virtual authenticator becomes a master key, and signs for sessions."""

import hashlib
import json
import os
from base64 import b64decode

from browser import chromium
from client import NEVER, b64, sign_up
from nacl.signing import SigningKey

P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
BASE64 = "const b64 = (buffer) => btoa(String.fromCharCode(...new Uint8Array(buffer)));"
CREATE = f"""async () => {{ {BASE64}
  const made = await navigator.credentials.create({{ publicKey: {{
    rp: {{ name: 'Test' }}, user: {{ id: new Uint8Array(8), name: 'u', displayName: 'u' }},
    challenge: new Uint8Array(16), pubKeyCredParams: [{{ type: 'public-key', alg: -7 }}],
    authenticatorSelection: {{ residentKey: 'required' }} }} }});
  return b64(made.response.getPublicKey());
}}"""
GET = f"""async (challenge) => {{ {BASE64}
  const options = {{ publicKey: {{ challenge: new Uint8Array(challenge) }} }};
  const {{ response }} = await navigator.credentials.get(options);
  return {{ signature: b64(response.signature), client_data_json: b64(response.clientDataJSON),
    authenticator_data: b64(response.authenticatorData) }};
}}"""

url = os.environ["URL"]
api, wallet, _session = sign_up(url, os.environ["ADMIN_KEY"])
halves = set()

with chromium() as browser:
    page = browser.new_page()
    page.goto(url.replace("127.0.0.1", "localhost") + "/v1/health")
    devtools = page.context.new_cdp_session(page)
    devtools.send("WebAuthn.enable")
    options = {"protocol": "ctap2", "transport": "internal", "hasResidentKey": True}
    options |= {"hasUserVerification": True, "isUserVerified": True}
    devtools.send("WebAuthn.addVirtualAuthenticator", {"options": options})
    passkey = {"signature_type": 2, "public_key": page.evaluate(CREATE)}
    api.envelope(wallet, "POST /v1/auth/master-keys", passkey)

    def sign(_request, payload):
        assertion = page.evaluate(GET, list(hashlib.sha256(payload.encode()).digest()))
        der = b64decode(assertion["signature"])
        s = int.from_bytes(der[6 + der[3] :])
        halves.add("high" if s > P256_ORDER // 2 else "low")
        return passkey | assertion

    # Each signature has an even chance of a high S.
    for _ in range(60):
        terms = {"public_key": b64(bytes(SigningKey.generate().verify_key)), "valid_until": NEVER}
        assert api.envelope(sign, "POST /v1/auth/sessions", terms)["admin_rooted"]
        if len(halves) == 2:
            break

print(json.dumps(sorted(halves)))
