"""What each framework's guard reads from a request: a token, its origin, a key in the query, and a signed-in user."""

import importlib
import json

import pytest
from fastapi import FastAPI, WebSocket
from fastapi.testclient import TestClient
from starlette.websockets import WebSocketDisconnect
from support import APPS, Server, admin, eventually, records, used

PAGE, OTHER = "https://app.example.com", "https://other.example.com"
# A request's headers, and the origin that Keyward is told.
ORIGINS = [
    ({"Origin": PAGE}, PAGE),
    ({"Origin": PAGE, "Referer": f"{OTHER}/"}, PAGE),
    ({"Origin": "null", "Referer": f"{PAGE}/"}, "null"),
    ({"Origin": "", "Referer": f"{PAGE}/private/path?secret=1#part"}, PAGE),
    ({"Referer": PAGE}, PAGE),
    ({"Referer": f"{PAGE}?mail=a@other.example.com"}, PAGE),
    ({"Referer": "https://user:pass@word@app.example.com/"}, PAGE),
    ({"Referer": f"{PAGE}@other.example.com/"}, OTHER),
    ({"Referer": f"{OTHER}\\@app.example.com/"}, OTHER),
    ({"Referer": "http://[::1]:3000/map"}, "http://[::1]:3000"),
    ({"Referer": "https://user:password@/"}, None),
    ({"Referer": "/private/path"}, None),
    ({"Origin": PAGE + "a" * 5000, "Referer": f"{PAGE}/"}, None),
    ({"Origin": b"https://\xff.example.com"}, None),
    ({}, None),
]


@pytest.fixture(scope="module", params=APPS)
def site(request, installed, running_proxy, plans):
    with Server(request.param, installed, running_proxy, FOR_BROWSERS="1") as server:
        yield server


@pytest.fixture
def token(keyward, customer):
    return keyward.Keyward().create_token(customer["key"], subject="ann", allowed_origins=[PAGE])["token"]


def outcome(reply):
    return reply.text if reply.is_success else (reply.status_code, reply.json()["code"])


def test_keyward_is_told_the_origin_and_nothing_else_of_the_page(site, token, customer, proxy):
    for headers, origin in ORIGINS:
        reply = site.client.get("/orders", headers={"Authorization": f"Bearer {token}", **headers})
        assert proxy.calls[-1]["body"].get("origin") == origin, headers
        assert outcome(reply) == (customer["tenantId"] if origin == PAGE else (403, "ORIGIN_NOT_ALLOWED"))
    assert {(it["keyId"], it["tag"]) for it in records(customer)} == {(customer["id"], "ann")}


def test_the_query_comes_after_the_usual_headers_and_before_other_schemes(site, customer, proxy):
    key, passed, invalid = customer["key"], customer["tenantId"], (401, "API_KEY_INVALID")
    revoked = admin("POST /api/keys/create", {})
    admin(f"DELETE /api/keys/{revoked['id']}")
    for query, headers, expected in [
        (f"z=1&api_key=&api_key={key.replace('_', '%5F')}", {}, passed),
        (f"api_key={key}&api_key={key}", {}, invalid),
        (f"my_api_key={key}&next=?api_key={key}", {}, (401, "API_KEY_MISSING")),
        (f"api_key={key}", {"X-API-Key": revoked["key"]}, (401, "API_KEY_REVOKED")),
        (f"api_key={key}", {"Authorization": f"Bearer {revoked['key']}"}, (401, "API_KEY_REVOKED")),
        (f"api_key={key}", {"Authorization": f"Api-Key {revoked['key']}"}, passed),
        ("api_key=", {"Authorization": f"Api-Key {key}"}, passed),
    ]:
        assert outcome(site.client.get(f"/orders?{query}", headers=headers)) == expected, (query, headers)
        was_in_query = expected in (passed, invalid) and query != "api_key="
        assert proxy.calls[-1]["body"].get("inQuery") == (was_in_query or None), (query, headers)
    assert {it["route"] for it in records(customer)} == {"GET /orders"}


def test_an_old_stack_is_not_told_that_a_key_was_in_the_query(installed, customer, proxy):
    refusal = 400, json.dumps({"code": "VALIDATION_FAILED", "detail": "unknown field `inQuery`"})
    proxy.spoil = lambda call: refusal if "inQuery" in call["body"] else None
    for name in ["flask", "express"]:
        with Server(name, installed, proxy, FOR_BROWSERS="1") as site:
            assert outcome(site.client.get(f"/orders?api_key={customer['key']}")) == customer["tenantId"]
    assert ["inQuery" in it["body"] for it in proxy.calls] == [True, False] * 2


def test_the_query_is_not_read_unless_asked_for(server, customer, proxy):
    assert outcome(server.client.get(f"/orders?api_key={customer['key']}")) == (401, "API_KEY_MISSING")


def test_a_tokens_lost_check_is_refunded_and_the_token_is_not_logged(site, token, customer, proxy):
    def get():
        return site.client.get(f"/orders?api_key={token}", headers={"Origin": PAGE}).status_code

    proxy.spoil = lambda _: "lose"
    assert get() == 503
    eventually(lambda: [it["refunded"] for it in records(customer)], [True])
    proxy.spoil = lambda _: (400, json.dumps({"detail": f"{token} is odd"}))
    assert get() == 503
    eventually(lambda: "… is odd" in site.log.read_text(), True)
    # Werkzeug's own access log has each URL.
    assert not [it for it in site.log.read_text().splitlines() if token in it and "werkzeug" not in it]


def test_a_signed_in_user_is_checked_by_key_id_and_anyone_else_by_key(site, customer, proxy):
    other = admin("POST /api/keys/create", {"tier": "large"})
    assert outcome(site.get("/account", other, **{"X-User": customer["id"]})) == customer["tenantId"]
    assert (used(customer), used(other)) == (1, 0)
    assert outcome(site.get("/account", other)) == other["tenantId"]
    assert outcome(site.client.get("/account")) == (401, "API_KEY_MISSING")
    assert site.get("/account", other, **{"X-User": "not-an-id"}).status_code == 500
    admin(f"DELETE /api/keys/{customer['id']}")
    assert outcome(site.get("/account", other, **{"X-User": customer["id"]})) == (401, "API_KEY_REVOKED")


def test_an_uncounted_route_serves_a_customer_whose_quota_is_spent(site, customer, proxy):
    assert outcome(site.get("/tiles", customer)) == customer["tenantId"]
    assert (used(customer), records(customer)) == (0, [])
    admin("POST /api/keys/verify", {"key": customer["key"], "cost": 5000})
    assert outcome(site.get("/orders", customer)) == (429, "QUOTA_EXCEEDED")
    assert outcome(site.get("/tiles", customer)) == customer["tenantId"]
    assert outcome(site.client.get("/tiles")) == (401, "API_KEY_MISSING")


@pytest.mark.parametrize("way", ["dependency", "middleware"])
def test_a_websocket_sends_its_token_in_the_query(way, keyward, token):
    app, guards = FastAPI(), []
    if way == "dependency":
        guards = [importlib.import_module("keyward.fastapi").Guard(app, query_keys=True)("orders:read")]

    @app.websocket("/feed", dependencies=guards)
    async def feed(socket: WebSocket):
        await socket.accept()
        await socket.send_text(keyward.caller(socket).token["subject"])

    routes = {"/feed": keyward.Rule("orders:read")}
    with TestClient(app if guards else keyward.asgi.Middleware(app, routes, query_keys=True)) as web:
        with web.websocket_connect(f"/feed?api_key={token}", headers={"Origin": PAGE}) as socket:
            assert socket.receive_text() == "ann"
        with (
            pytest.raises(WebSocketDisconnect),
            web.websocket_connect(f"/feed?api_key={token}", headers={"Origin": OTHER}),
        ):
            pass
