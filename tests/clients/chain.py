"""The whole chain against `keyward dev`, signed by eth-account and PyNaCl, over the websockets package."""

import json
import os
from urllib.parse import quote

from client import NEVER, b64, session_signer, sign_up
from nacl.public import PrivateKey
from nacl.signing import SigningKey
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

url, admin = os.environ["URL"], {"X-API-Key": os.environ["ADMIN_KEY"]}
api, master, session = sign_up(url, admin["X-API-Key"])
api.send(f"POST /api/tenants/{api.account}/credit", admin, {"amount": "50"})

reader = {"X-API-Key": api.envelope(session_signer(session), "POST /v1/auth/api-keys", {})["key"]}
market = api.send("GET /v1/markets", reader)["markets"][0]["id"]
first = {"X-Device-Key": api.triple(session, "POST /v1/auth/login", {})["secret"]}

pairing = api.send("POST /v1/device-pairings", first)
mailbox = f"/v1/device-pairings/{pairing['pairing_id']}"
second_session = SigningKey.generate()
keys = {
    "session_pub": b64(bytes(second_session.verify_key)),
    "ecdh_pub": b64(bytes(PrivateKey.generate().public_key)),
}
api.send(f"PUT {mailbox}", {"Authorization": f"Bearer {pairing['write_token']}"}, keys)
ready = api.send(f"GET {mailbox}", first)
assert ready == {"pairing_id": pairing["pairing_id"], "status": "ready", **keys}, ready
terms = {"public_key": ready["session_pub"], "valid_until": NEVER}
api.envelope(master, "POST /v1/auth/sessions", terms)
assert api.send(f"POST {mailbox}/complete", first)["status"] == "completed"
second = {"X-Device-Key": api.triple(second_session, "POST /v1/auth/login", {})["secret"]}

ticket = quote(api.send("POST /v1/ws-tickets", second)["ticket"], safe="")
address = f"{url.replace('http', 'ws')}/ws?ticket={ticket}"
with connect(address, subprotocols=["keyward.v1", "other"], proxy=None) as socket:
    assert socket.subprotocol == "keyward.v1"
    order = {"marketId": market, "outcomeIndex": 1, "side": "buy", "amount": "20"}
    ack = api.triple(second_session, "POST /v1/orders", order)
    assert ack["status"] == "request_completed", ack
    event = json.loads(socket.recv(timeout=60))
try:
    connect(address, proxy=None)
    raise AssertionError("a ticket opened a second socket")
except InvalidStatus as refusal:
    assert refusal.response.status_code == 401

cash = api.send("GET /v1/portfolio", reader)["cash"]
print(json.dumps({"event": event["type"], "paid": event["data"]["fill"]["cash"], "cash": cash}))
