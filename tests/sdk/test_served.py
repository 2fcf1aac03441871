"""A customer pays for what was served, in every framework. See `apps/billing.py`."""

import re
import socket
from contextlib import ExitStack, suppress

import httpx
import pytest
from support import BILLING_APPS, Server, admin, eventually, records, used

pytestmark = pytest.mark.usefixtures("proxy")
# A path, what its handler does, and the record's credits and refund status. Each costs or estimates 50.
CASES = [
    ("/served", "200", 50, None),
    ("/served", "404", 50, None),
    ("/served", "502", 0, 502),
    ("/served", "throw", 0, 500),
    ("/served", "308 to /served/", 0, 308),
    ("/served", "302 to /served/?signature=1", 50, None),
    ("/served", "302 to https://cdn.example/served/", 50, None),
    ("/served", "302 to //cdn.example/served/", 50, None),
    ("/served", "302 to /elsewhere/", 50, None),
    ("/served", "303 to /served?a=b", 50, None),
    ("/served", "stream break", 50, None),
    ("/all", "503", 50, None),
    ("/all", "refund", 0, ...),
    ("/success", "201", 50, None),
    ("/success", "304", 0, 304),
    ("/success", "422", 0, 422),
    ("/chat", "504", 0, 504),
    ("/chat", "report 502", 7, None),
    ("/chat", "report throw", 7, None),
    ("/chat", "report refund", 0, 200),
    ("/kept", "202", 0, None),
    ("/kept", "break stream", 0, None),
    ("/folder", "redirect", 0, ...),
]


@pytest.fixture(scope="module", params=BILLING_APPS)
def app(request, installed, running_proxy, plans):
    with Server(request.param, installed, running_proxy) as server:
        yield server


def asking(customer, do):
    return {"params": {"do": do}, "headers": {"X-API-Key": customer["key"], "X-Cost": "50"}}


def bill(customer):
    return {it["tag"]: (it["credits"], it["refunded"]) for it in records(customer)}


def test_each_response_is_charged_as_its_option_says(app, customer):
    for path, do, _, _ in CASES:
        with suppress(httpx.RemoteProtocolError, httpx.ReadError):
            app.client.get(path, **asking(customer, do))
    eventually(lambda: bill(customer), {do: (cost, status is not None) for _, do, cost, status in CASES})
    statuses = {it["tag"]: it["status"] for it in records(customer)}
    assert statuses.items() >= {do: status for _, do, _, status in CASES if status is not ...}.items()
    assert used(customer) == sum(cost for _, _, cost, _ in CASES)


@pytest.mark.parametrize("name", ["billing-fastapi", "billing-express"])
def test_a_record_has_the_prefix_of_its_router(name, installed, running_proxy, customer):
    with Server(name, installed, running_proxy) as app:
        for prefix in ("/users", "/v1/orders"):
            assert app.client.get(f"{prefix}/7", headers={"X-API-Key": customer["key"]}).status_code == 200
    routes = {re.sub(r":id$", "{id}", it["route"]) for it in records(customer)}
    assert routes == {"GET /users/{id}", "GET /v1/orders/{id}"}


def test_a_caller_knows_its_charge_and_can_refund_it_after_the_settlement(app, customer):
    charge_id = app.client.get("/chat", **asking(customer, "report")).headers["x-charge"]
    eventually(lambda: used(customer), 7)
    app.client.get("/served", **asking(customer, "refund-previous"))
    eventually(lambda: {it["chargeId"] for it in records(customer) if it["refunded"]}, {charge_id})
    assert used(customer) == 50


def test_a_check_that_was_charged_and_not_answered_is_refunded(app, customer, proxy):
    def fail_after_charging(call):
        admin("POST /api/keys/verify", call["body"])
        return 502, "Bad Gateway"

    for do, spoil in [("lost", lambda _: "lose"), ("failed", fail_after_charging)]:
        proxy.spoil = spoil
        assert app.client.get("/all", **asking(customer, do)).status_code == 503
    eventually(lambda: bill(customer), {"lost": (0, True), "failed": (0, True)})
    assert (used(customer), {it["status"] for it in records(customer)}) == (0, {503})


def test_hanging_up_earns_no_refund(app, customer):
    steps = app.runs()
    for path, do in [
        ("/success", "stream"),
        ("/chat", "stream 1"),
        ("/kept", "stream 2"),
        ("/kept", "report stream"),
    ]:
        with app.client.stream("GET", path, **asking(customer, do)) as reply:
            next(reply.iter_raw())
    eventually(lambda: used(customer), 107)
    with socket.create_connection(("127.0.0.1", app.client.base_url.port)) as client:
        head = f"X-API-Key: {customer['key']}\r\nX-Cost: 50\r\nHost: 127.0.0.1\r\nContent-Length: 100"
        client.sendall(f"POST /success?do=upload HTTP/1.1\r\n{head}\r\n\r\nhalf".encode())
        eventually(lambda: (used(customer), app.runs()), (157, steps + 5))
    eventually(app.runs, steps + 6)
    # Any refund for those would have been sent before this one.
    app.client.get("/served", **asking(customer, "502"))
    kept = {"stream": 50, "stream 1": 0, "stream 2": 50, "report stream": 7, "upload": 50}
    eventually(lambda: bill(customer), {do: (cost, False) for do, cost in kept.items()} | {"502": (0, True)})


def test_a_stream_that_ends_while_keyward_is_stopped_is_settled_when_it_is_back(app, customer, proxy):
    with app.client.stream("GET", "/chat", **asking(customer, "report stream")) as reply:
        # Dropping the iterator would hang up.
        next(_chunks := reply.iter_raw())
        proxy.spoil = lambda _: (503, "{}", {"retry-after": "11"}) if len(proxy.calls) == 2 else "cut"
    # The long Retry-After ends the quick retries, so these come from the queue.
    eventually(lambda: len(proxy.calls) >= 3, True)
    assert used(customer) == 50
    proxy.spoil = lambda _: None
    eventually(lambda: used(customer), 7)


def test_a_server_that_is_told_to_stop_first_sends_its_queue(app, customer, proxy):
    """It is the last test of each application."""
    with ExitStack() as streams:
        for _ in range(12):
            streams.enter_context(app.client.stream("GET", "/chat", **asking(customer, "report stream")))
        # The queue now pauses for 30 seconds, so only the exit can empty it.
        proxy.spoil = lambda _: (503, "{}", {"retry-after": "30"})
    eventually(lambda: len(proxy.calls) > 24, True)
    eventually(lambda: len({call["body"].get("receipt") for call in proxy.calls}), 13)
    proxy.spoil = lambda _: None
    assert used(customer) == 600
    app.process.terminate()
    app.process.wait(60)
    assert used(customer) == 84
    assert "given up" not in app.log.read_text()
