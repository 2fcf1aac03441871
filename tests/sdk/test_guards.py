"""The same routes in every framework. See `apps/`."""

import base64
import json
import os
import socket

import httpx
import pytest
from support import APPS, Server, admin, eventually, used

pytestmark = pytest.mark.usefixtures("proxy")


def test_a_good_key_reaches_the_handler_and_a_revoked_one_does_not(server, customer, proxy):
    for headers in [{"X-API-Key": customer["key"]}, {"Authorization": f"bearer {customer['key']}"}]:
        reply = server.client.get("/orders", headers=headers)
        assert (reply.status_code, reply.text) == (200, customer["tenantId"])
    assert (
        reply.headers["x-ratelimit-remaining"].isdecimal()
        and '"monthly";r=4998' in reply.headers["ratelimit"]
    )
    assert server.client.post("/batch", headers=headers).status_code == 200
    assert used(customer) == 7
    assert len({call["connection"] for call in proxy.calls}) < len(proxy.calls)
    admin(f"DELETE /api/keys/{customer['id']}")
    reply = server.get("/orders", customer)
    assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
    assert (
        admin(f"GET /api/audit?keyId={customer['id']}&type=auth.failed")["entries"][0]["route"]
        == "GET /orders"
    )


def test_a_refusal_is_keywards_own_and_the_handler_does_not_run(server):
    runs, small = server.runs(), admin("POST /api/keys/create", {"tier": "small"})
    for method, path, key, code in [
        ("GET", "/orders", "", "API_KEY_MISSING"),
        ("GET", "/orders", "a-wrong-key-é".encode(), "API_KEY_INVALID"),
        ("GET", "/orders", admin("POST /api/keys/create", {"scopes": []})["key"], "INSUFFICIENT_SCOPE"),
        ("POST", "/batch", small["key"], "FEATURE_NOT_IN_TIER"),
    ]:
        reply = server.client.request(method, path, headers={"X-API-Key": key})
        assert (reply.json()["code"], reply.json()["status"]) == (code, reply.status_code)
        assert reply.headers["content-type"] == "application/problem+json"
    admin("POST /api/keys/verify", {"key": small["key"], "cost": 1000})
    reply = server.get("/orders", small)
    assert (reply.status_code, reply.json()["code"]) == (429, "QUOTA_EXCEEDED")
    assert int(reply.headers["retry-after"]) > 0 and '"monthly";r=0' in reply.headers["ratelimit"]
    for method, path in [
        ("HEAD", "/orders"),
        ("GET", "//orders"),
        ("GET", "/orders/"),
        ("GET", "/orders%0A"),
    ]:
        url = f"{str(server.client.base_url).rstrip('/')}{path}"
        assert server.client.request(method, url, follow_redirects=True).status_code >= 400
    assert server.runs() == runs
    assert server.client.get("/markets").status_code == 200


def test_without_a_verdict_the_client_gets_503_and_verify_is_not_repeated(server, customer, proxy):
    verdict = admin("POST /api/keys/verify", {"key": customer["key"]})

    def passed(**changed):
        return json.dumps({"success": True, "data": {**verdict, **changed}})

    faults = [
        "lose",
        *[(status, passed()) for status in (201, 307, 401, 429, 503)],
        *[(200, text) for text in ("", "<html>", "null", "[]", '{"success": true, "data": {"valid": true}}')],
        (200, passed(valid="true")),
        (200, passed(valid=False)),
        (200, passed(headers={"x": "a\r\nb: c"})),
        (400, json.dumps({"detail": f"key: {customer['key']} is bad"})),
    ]
    runs = server.runs()
    for fault in faults:
        proxy.spoil = lambda _, fault=fault: fault
        reply = server.get("/orders", customer)
        assert (reply.status_code, reply.json()["code"]) == (503, "DEPENDENCY_UNAVAILABLE"), fault
    assert (server.runs(), len(proxy.calls)) == (runs, len(faults))
    # Only the first fault reached Keyward. Today's SDKs refund it, and every other check that no 4xx refused.
    refunds, credits = (0, 2) if "RELEASE" in os.environ else (len(faults) - 3, 1)
    eventually(lambda: len(proxy.refunds), refunds)
    eventually(lambda: admin("POST /_dev/clock", {"advanceSeconds": 0}) and used(customer), credits)
    log = server.log.read_text()
    assert "refused with 503. Keyward answered 401 to this program's own key (KEYWARD_KEY): " in log
    assert "refused with 503. Keyward answered 429: " in log
    assert customer["key"] not in log and os.environ["BACKEND_KEY"] not in log


def test_an_estimate_is_settled_however_the_handler_ends(server, customer, proxy):
    lost = iter(["lose"])
    proxy.spoil = lambda call: next(lost, None) if "receipt" in call["body"] else None
    assert server.get("/chat?then=end", customer).text == "xxx"
    # The application outlives this test, so its retry must arrive now and not among the next test's calls.
    eventually(lambda: [call["body"]["cost"] for call in proxy.calls if "receipt" in call["body"]], [30, 30])
    eventually(lambda: used(customer), 30)
    assert server.get("/chat?then=throw", customer).status_code == 500
    eventually(lambda: used(customer), 37)
    assert server.get("/chat?then=nothing", customer).status_code == 200
    eventually(lambda: used(customer), 37)
    with pytest.raises(httpx.HTTPError):
        server.get("/chat?then=break", customer).raise_for_status()
    eventually(lambda: used(customer), 67)
    with server.client.stream("GET", "/chat?then=forever", headers={"X-API-Key": customer["key"]}) as reply:
        chunks, received = reply.iter_text(), ""
        while len(received) < 3:
            received += next(chunks)
        assert used(customer) == 567
    eventually(lambda: used(customer), 97)


def test_express_waits_for_the_handlers_of_a_client_that_dropped_before_any_answer(
    installed, customer, proxy
):
    with Server("express", installed, proxy, OWN_LOG="1") as server:
        with socket.create_connection(("127.0.0.1", server.client.base_url.port)) as client:
            client.sendall(
                f"GET /slow HTTP/1.1\r\nHost: a\r\nX-API-Key: {customer['key']}\r\n\r\n".encode() * 3
            )
            eventually(server.runs, 3)
        eventually(lambda: used(customer), 9)


def test_forwarded_for_and_other_schemes_count_only_when_asked_for(server, proxy):
    listed = admin("POST /api/keys/create", {"tier": "small", "ipAllowlist": ["203.0.113.7"]})
    assert (
        server.get("/orders", listed, **{"X-Forwarded-For": "203.0.113.7"}).json()["code"] == "IP_NOT_ALLOWED"
    )
    assert proxy.calls[0]["body"]["ip"] == "127.0.0.1"
    reply = server.client.get("/orders", headers={"Authorization": f"Api-Key {listed['key']}"})
    assert reply.json()["code"] == "API_KEY_MISSING"


@pytest.mark.parametrize("name", [name for name in APPS if not name.startswith("django")])
def test_the_options(name, installed, customer, proxy):
    with Server(name, installed, proxy, WITH_OPTIONS="1") as server:
        for forwarded, client in [
            ("198.51.100.1, 203.0.113.7, 10.1.2.3", "203.0.113.7"),
            ("nonsense, 203.0.113.7:4711,::ffff:10.0.0.1", "203.0.113.7"),
            ("[2001:DB8:0::1]:443, fd00::5", "2001:db8::1"),
            ("11.0.0.1", "11.0.0.1"),
        ]:
            server.get("/orders", customer, **{"X-Forwarded-For": forwarded})
            assert proxy.calls[-1]["body"]["ip"] == client
        for forwarded in ["unknown", "203.0.113.07", "1.2.3", "1::2::3"]:
            assert server.get("/orders", customer, **{"X-Forwarded-For": forwarded}).status_code == 400
        for login, key in [(f"{customer['key']}:", customer["key"]), (f"{customer['key']}:password", None)]:
            server.client.get(
                "/orders", headers={"Authorization": b"Basic " + base64.b64encode(login.encode())}
            )
            assert proxy.calls[-1]["body"].get("key") == key
        server.client.get("/orders", headers={"Authorization": "Api-Key " + customer["key"]})
        assert proxy.calls[-1]["body"]["key"] == customer["key"]
        runs, proxy.spoil = server.runs(), lambda _: "hang"
        assert (server.get("/orders", customer).status_code, server.runs()) == (503, runs)
