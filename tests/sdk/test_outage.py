"""Keyward's trouble never takes down the rest of the application. Every time limit here is only a guard against a hang."""

import asyncio
import json
import socket
import threading
import time
from concurrent.futures import wait

import pytest
from support import JS_CHECK, STALLS, Server, admin, check, check_async, eventually, in_background, node, used

GUARD = 30


@pytest.fixture
def release(proxy, customer):
    """Keyward holds each call until this event is set, and then admits it."""
    verdict = json.dumps({"success": True, "data": admin("POST /api/keys/verify", {"key": customer["key"]})})
    event = threading.Event()
    proxy.spoil = lambda _: event.wait() and (200, verdict)
    yield event
    event.set()


@pytest.fixture
def dns(monkeypatch, proxy):
    """Look-ups of Keyward's name hang until this event is set."""
    event, real = threading.Event(), socket.getaddrinfo

    def look_up(host, *rest, **options):
        if host in ("keyward.test", b"keyward.test"):
            event.wait()
        return real("127.0.0.1", *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setenv("NO_PROXY", "*")
    event.url = f"http://keyward.test:{proxy.server_port}"
    yield event
    event.set()


@pytest.mark.parametrize("stall", STALLS)
@pytest.mark.parametrize("kind", ["sync", "async", "js"])
def test_a_reply_that_never_ends_is_given_up_and_its_connection_closed(
    kind, stall, keyward, installed, proxy
):
    proxy.spoil = lambda _: stall
    # A huge body must be given up for its size, long before the time-out.
    timeout = 600 if stall == "huge body" else 2
    script = f"{JS_CHECK} return await check(new Keyward({{ timeoutMs }}));"
    way = {
        "sync": lambda: check(keyward, keyward.Keyward(timeout=timeout), "a"),
        "async": lambda: asyncio.run(check_async(keyward, keyward.AsyncKeyward(timeout=timeout), "a")),
        "js": lambda: node(script, installed, proxy, key="a", timeoutMs=timeout * 1000),
    }[kind]
    assert in_background(way).result(GUARD) == 503
    eventually(lambda: [call.get("was_dropped") for call in proxy.calls], [True])


@pytest.mark.parametrize("name", ["fastapi", "express", "fetch"])
def test_calls_in_flight_are_bounded_while_unguarded_routes_answer(name, installed, customer, proxy, release):
    with Server(name, installed, proxy, PATIENT="1") as server:
        replies = [in_background(server.get, "/orders", customer) for _ in range(150)]
        eventually(lambda: len(proxy.calls) >= 100, True)
        for _ in range(20):
            assert server.runs() == 0
        assert len(proxy.calls) == 100
        release.set()
        assert [reply.result(GUARD).status_code for reply in replies] == [200] * 150


def test_calls_that_are_given_up_leave_every_connection_usable(keyward, customer, proxy, release):
    async def scenario():
        client = keyward.AsyncKeyward(timeout=120, gather=False)
        for wave, count in enumerate([200, 200, 100], 1):
            key = f"wave-{wave}"
            tasks = [asyncio.create_task(check_async(keyward, client, key)) for _ in range(count)]
            await asyncio.to_thread(
                eventually, lambda key=key: sum(call["body"]["key"] == key for call in proxy.calls), 100
            )
            # As when time-outs strike both the calls in flight and those next in line.
            for pair in zip(tasks[:100], tasks[100:], strict=True) if wave < 3 else []:
                for task in pair:
                    task.cancel()
                await asyncio.sleep(0)
        release.set()
        return await asyncio.gather(*tasks)

    assert asyncio.run(scenario()) == [200] * 100


def test_threads_do_not_queue_behind_checks_that_hang(keyward, customer, proxy, release):
    client = keyward.Keyward(timeout=120, gather=False)
    sent = [in_background(check, keyward, client, "sent") for _ in range(100)]
    eventually(lambda: len(proxy.calls), 100)
    queued = [in_background(check, keyward, client, "queued") for _ in range(100)]
    assert [it.result(GUARD) for it in queued] == [503] * 100
    release.set()
    assert [it.result(GUARD) for it in sent] == [200] * 100
    assert not any(call["body"].get("key") == "queued" for call in proxy.calls)
    assert check(keyward, client, "after") == 200


@pytest.mark.parametrize("fault", ["hang", "slow 503"])
def test_no_thread_waits_for_a_keyward_that_has_stalled(fault, keyward, customer, proxy):
    client = keyward.Keyward(timeout=2)
    proxy.spoil = lambda _: fault if fault == "hang" else time.sleep(1.1) or (503, "{}")
    assert [check(keyward, client, customer["key"]) for _ in range(8)] == [503] * 8
    assert len([call for call in proxy.calls if call["body"] != {"public": False}]) == 1
    failures = admin("GET /api/audit?type=auth.failed")["entries"]
    proxy.spoil = lambda _: None
    eventually(lambda: check(keyward, client, customer["key"]), 200)
    assert admin("GET /api/audit?type=auth.failed")["entries"] == failures, "a probe leaves no trace"


@pytest.mark.parametrize("kind", ["async", "js"])
def test_checks_do_not_pile_onto_a_keyward_that_has_stalled(kind, keyward, installed, customer, proxy):
    """After the first check times out, 50 come at once. Keyward would charge for each that it was sent."""
    proxy.spoil = lambda call: None if customer["key"] in str(call["body"]) else "hang"

    async def scenario():
        client = keyward.AsyncKeyward(timeout=2)
        first = await check_async(keyward, client, "first")
        burst = await asyncio.gather(*(check_async(keyward, client, "burst") for _ in range(50)))
        async with asyncio.timeout(GUARD):
            while await check_async(keyward, client, customer["key"]) != 200:
                await asyncio.sleep(0.1)
        return [
            first,
            *burst,
            *await asyncio.gather(*(check_async(keyward, client, customer["key"]) for _ in range(3))),
        ]

    script = """const client = new Keyward({ timeoutMs: 2000, onError() {} });
        const check = (key) => client.admit(key, {}, () => 200).catch((refusal) => refusal.status);
        const found = [await check("first"), ...await Promise.all(Array(50).fill("burst").map(check))];
        while (await check(key) !== 200) await new Promise((wake) => setTimeout(wake, 100));
        return [...found, ...await Promise.all([key, key, key].map(check))];"""
    found = node(script, installed, proxy, key=customer["key"]) if kind == "js" else asyncio.run(scenario())
    assert found == [503] * 51 + [200] * 3
    assert 1 <= sum(str(call["body"]).count("burst") for call in proxy.calls) < 10, "only probes are sent"


@pytest.mark.parametrize("kind", ["sync", "js"])
def test_a_stall_stops_no_revocation_and_a_failed_call_of_another_kind_stops_no_check(
    kind, keyward, installed, customer, proxy
):
    """A listing fails slowly, and then checks take longer than a probe's least grace. Then one is lost."""

    def spoil(call):
        if call["method"] == "GET":
            time.sleep(1.1)
            return 503, "{}"
        return "hang" if (call["body"] or {}).get("key") == "lost" else time.sleep(0.5)

    proxy.spoil = spoil
    script = """const client = new Keyward({ timeoutMs: 8000, onError() {} });
        const check = (key) => client.admit(key, {}, () => 200).catch((refusal) => refusal.status);
        await client.limits(customer.tenantId).catch(() => {});
        const found = await Promise.all(Array(3).fill(customer.key).map(check));
        return [...found, await check("lost"), (await client.revokeKey(customer.id)).deleted];"""

    def blocking():
        client = keyward.Keyward(timeout=8)
        with pytest.raises(keyward.KeywardError, match="503"):
            client.limits(customer["tenantId"])
        found = [
            it.result(GUARD)
            for it in [in_background(check, keyward, client, customer["key"]) for _ in range(3)]
        ]
        return [*found, check(keyward, client, "lost"), client.revoke_key(customer["id"])["deleted"]]

    found = node(script, installed, proxy, customer=customer) if kind == "js" else blocking()
    assert found == [200, 200, 200, 503, True]
    assert not any(call["body"] == {"public": False} for call in proxy.calls), "no probe was sent"


def test_a_stall_ends_when_keyward_answers_slowly_but_within_the_time_out(keyward, customer, proxy):
    client = keyward.Keyward(timeout=20)
    proxy.spoil = lambda _: time.sleep(1.1) or (503, "{}")
    assert check(keyward, client, customer["key"]) == 503
    proxy.spoil = lambda _: time.sleep(5.5)
    eventually(lambda: check(keyward, client, customer["key"]), 200)


def test_settlements_wait_for_a_connection_until_their_time_out(keyward, customer, proxy):
    client, hang = keyward.Keyward(timeout=60, max_connections=1), threading.Event()
    admissions = [client.admit(customer["key"], keyward.Rule(estimate=500)) for _ in range(3)]
    for admission in admissions:
        admission.__enter__().report(7)
    proxy.spoil = lambda _: hang.wait() and None
    endings = [in_background(admission.__exit__, None, None, None) for admission in admissions]
    # Longer than four tries of a check's patience.
    time.sleep(7)
    hang.set()
    assert not wait(endings, GUARD).not_done
    assert used(customer) == 21


def test_one_lost_check_among_answered_ones_is_no_stall(keyward, customer, proxy):
    client = keyward.Keyward(timeout=5)
    proxy.spoil = lambda call: "hang" if call["body"].get("key") == "lost" else None
    lost = in_background(check, keyward, client, "lost")
    eventually(lambda: len(proxy.calls), 1)
    while not wait([lost], 0.1).done:
        assert check(keyward, client, customer["key"]) == 200
    assert (lost.result(), check(keyward, client, customer["key"])) == (503, 200)
    assert all("key" in call["body"] for call in proxy.calls), "no probe was sent"


def test_the_last_answer_before_a_stall_does_not_hide_it(keyward, customer, proxy):
    client = keyward.Keyward(timeout=8)
    proxy.spoil = lambda call: None if call["body"].get("key") == customer["key"] else "hang"
    first = in_background(check, keyward, client, "first")
    eventually(lambda: len(proxy.calls), 1)
    assert (check(keyward, client, customer["key"]), first.result(GUARD)) == (200, 503)
    assert check(keyward, client, "next") == 503
    assert not any(call["body"].get("key") == "next" for call in proxy.calls)


def test_the_deadline_covers_dns_and_a_late_check_is_not_sent(keyward, customer, proxy, dns):
    before = set(threading.enumerate())
    client = keyward.Keyward(dns.url, timeout=0.5)
    assert in_background(check, keyward, client, customer["key"]).result(GUARD) == 503
    dns.set()
    eventually(lambda: [it for it in set(threading.enumerate()) - before if it.name == "keyward"], [])
    assert (proxy.calls, used(customer)) == ([], 0)


def test_dns_that_hangs_leaves_asyncios_threads_to_the_application(keyward, dns):
    async def scenario():
        client = keyward.AsyncKeyward(dns.url, timeout=2)
        try:
            assert await asyncio.gather(*(check_async(keyward, client, "a") for _ in range(40))) == [503] * 40
            assert await asyncio.wait_for(asyncio.to_thread(lambda: "ran"), GUARD) == "ran"
        finally:
            dns.set()

    asyncio.run(scenario())


@pytest.mark.parametrize("kind", ["sync", "js"])
def test_a_settlement_that_hangs_goes_on_in_the_background(kind, keyward, installed, customer, proxy):
    """Settlements hang until the check that follows the first `admit`."""

    def is_over():
        return any(call["body"].get("key") == "next" for call in proxy.calls)

    proxy.spoil = lambda call: "hang" if "receipt" in call["body"] and not is_over() else None
    if kind == "js":
        script = """const client = new Keyward({ timeoutMs: 3000 });
            await client.admit(key, { estimate: 500 }, (caller) => caller.report(7));
            await client.admit("next", {}, () => {}).catch(() => {});
            await client.close();"""
        node(script, installed, proxy, key=customer["key"])
    else:
        with keyward.Keyward(timeout=3) as client:
            with client.admit(customer["key"], keyward.Rule(estimate=500)) as caller:
                caller.report(7)
            eventually(lambda: check(keyward, client, "next"), 401)
    assert used(customer) == 7


def test_an_event_loop_does_not_end_before_a_settlements_retry(keyward, customer, proxy):
    proxy.spoil = lambda _: "hang" if len(proxy.calls) == 2 else None

    async def scenario():
        async with keyward.AsyncKeyward(timeout=3).admit(
            customer["key"], keyward.Rule(estimate=500)
        ) as caller:
            caller.report(7)

    asyncio.run(scenario())
    assert used(customer) == 7


@pytest.mark.parametrize("kind", ["async", "js"])
def test_other_calls_are_bounded_and_hold_up_no_check_or_settlement(
    kind, keyward, installed, customer, proxy
):
    """One listing hangs on the only connection that is for such calls, and a second waits for it."""
    proxy.spoil = lambda call: "hang" if call["method"] == "GET" else None

    async def scenario():
        client = keyward.AsyncKeyward(max_connections=1)
        listings = [asyncio.create_task(client.limits(customer["tenantId"])) for _ in range(2)]
        await asyncio.to_thread(eventually, lambda: len(proxy.calls), 1)
        async with client.admit(customer["key"], keyward.Rule(estimate=5)) as caller:
            caller.report(3)
        for listing in listings:
            listing.cancel()

    script = """const client = new Keyward({ maxConnections: 1 });
        for (const _ of [1, 2]) client.limits(customer.tenantId);
        await client.admit(customer.key, { estimate: 5 }, (caller) => caller.report(3));"""
    node(script, installed, proxy, customer=customer) if kind == "js" else asyncio.run(scenario())
    assert (sorted(call["method"] for call in proxy.calls), used(customer)) == (["GET", "POST", "POST"], 3)


def test_an_on_error_that_rejects_does_not_end_the_process(installed, proxy):
    proxy.spoil = lambda _: (500, "")
    script = f"""{JS_CHECK} const client = new Keyward({{ onError: () => Promise.reject(new Error("No logger")) }});
        return [await check(client), await check(client)];"""
    assert node(script, installed, proxy, key="a") == [503, 503]


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_an_idle_connection_lasts_about_a_minute(kind, keyward, customer, proxy, monkeypatch):
    real = time.monotonic

    async def scenario():
        client = keyward.Keyward() if kind == "sync" else keyward.AsyncKeyward()
        for elapsed in (0, 40, 110):
            monkeypatch.setattr(time, "monotonic", lambda elapsed=elapsed: real() + elapsed)
            key = customer["key"]
            assert (
                check(keyward, client, key) if kind == "sync" else await check_async(keyward, client, key)
            ) == 200

    asyncio.run(scenario())
    first, after_40, after_70_more = [call["connection"] for call in proxy.calls]
    assert first == after_40 != after_70_more
