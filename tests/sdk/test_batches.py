"""Checks that wait at the same time go out together. Every time limit here is only a guard against a hang."""

import asyncio
import json
import threading
import time

import pytest
from support import JS_CHECK, admin, check, check_async, eventually, in_background, node, records, used

BATCH = "/api/keys/verify-batch"
GUARD = 60


def checks_in(call):
    return call["body"]["checks"] if call["url"].path == BATCH else [call["body"]]


def batches(proxy):
    return [call for call in proxy.calls if call["url"].path == BATCH]


@pytest.fixture(params=["sync", "async", "js"])
def burst(request, keyward, installed, proxy):
    """Checks these keys at once with a new client, closes it, and gives the statuses. Keyward takes 0.2 s to answer."""
    proxy.spoil = lambda _: time.sleep(0.2)

    async def in_tasks(keys, options):
        async with keyward.AsyncKeyward(**options) as client:
            return await asyncio.gather(*(check_async(keyward, client, key) for key in keys))

    def run(keys, gather=True, timeout=GUARD, connections=300):
        options = {"gather": gather, "timeout": timeout, "max_connections": connections}
        if request.param == "async":
            return asyncio.run(in_tasks(keys, options))
        if request.param == "sync":
            with keyward.Keyward(**options) as client:
                return [it.result(GUARD) for it in [in_background(check, keyward, client, it) for it in keys]]
        (installed / "keys.json").write_text(json.dumps(keys))
        script = """const client = new Keyward({ ...options, onError() {} });
            const keys = JSON.parse((await import("node:fs")).readFileSync("keys.json"));
            const found = await Promise.all(keys.map((key) => client.admit(key, {}, () => 200).catch((it) => it.status)));
            await client.close();
            return found;"""
        options = {"gather": gather, "timeoutMs": timeout * 1000, "maxConnections": connections}
        return node(script, installed, proxy, options=options)

    return run


def test_a_lone_check_goes_to_verify_and_each_of_a_crowd_gets_its_own_verdict(burst, customer, proxy):
    assert burst([customer["key"]]) == [200]
    assert [call["url"].path for call in proxy.calls] == ["/api/keys/verify"]
    assert burst([customer["key"], customer["key"], "a-wrong-key-0001"] * 80) == [200, 200, 401] * 80
    assert max(len(checks_in(call)) for call in proxy.calls) <= 100
    assert len(proxy.calls) < 120
    assert used(customer) == len({it["chargeId"] for it in records(customer)}) == 161


def test_gathering_can_be_switched_off(burst, customer, proxy):
    assert burst([customer["key"]] * 10, gather=False) == [200] * 10
    assert (len(proxy.calls), batches(proxy)) == (10, [])


def test_batches_are_split_by_size(burst, customer, proxy):
    assert burst([customer["key"], *["a" * 30_000] * 20, customer["key"]]) == [200, *[401] * 20, 200]
    assert batches(proxy)
    assert max(int(call["headers"]["content-length"]) for call in proxy.calls) <= 256 * 1024


@pytest.mark.parametrize("status", [404, 403])
def test_where_batches_are_refused_the_checks_go_one_by_one(status, burst, customer, proxy):
    """Keyward 0.2.0 has no such route, and a firewall may stand in the way."""
    proxy.spoil = lambda call: (status, "{}") if call["url"].path == BATCH else time.sleep(0.2)
    assert burst([customer["key"]] * 20) == [200] * 20
    assert batches(proxy)
    assert (used(customer), proxy.refunds) == (20, [])


@pytest.mark.parametrize("fate", ["lose", "short", "hang"])
def test_a_batch_that_is_charged_and_never_answered_costs_its_customers_nothing(fate, burst, customer, proxy):
    def spoil(call):
        if call["url"].path != BATCH:
            return time.sleep(0.2)
        verdicts = admin(f"POST {BATCH}", call["body"])["verdicts"]
        short = json.dumps({"success": True, "data": {"verdicts": verdicts[1:]}})
        return {"lose": "cut", "short": (200, short), "hang": "hang"}[fate]

    proxy.spoil = spoil
    found = burst([customer["key"]] * 20, timeout=3)
    lost = sum(len(checks_in(call)) for call in batches(proxy))
    assert lost
    assert sorted(found) == [200] * (20 - lost) + [503] * lost
    eventually(lambda: sum(it["refunded"] for it in records(customer)), lost)
    assert used(customer) == 20 - lost


@pytest.mark.parametrize(
    ("code", "is_refunded"), [("DEPENDENCY_UNAVAILABLE", True), ("VALIDATION_FAILED", False)]
)
def test_an_error_in_a_batch_fails_only_its_own_check(code, is_refunded, burst, customer, proxy):
    def spoil(call):
        if call["url"].path != BATCH:
            return time.sleep(0.2)
        rest = admin(f"POST {BATCH}", {"checks": checks_in(call)[1:]})["verdicts"]
        verdicts = [{"valid": False, "error": {"code": code, "message": "No"}}, *rest]
        return 200, json.dumps({"success": True, "data": {"verdicts": verdicts}})

    proxy.spoil = spoil
    found, failed = burst([customer["key"]] * 20), [checks_in(call)[0]["chargeId"] for call in batches(proxy)]
    assert failed
    assert sorted(found) == [200] * (20 - len(failed)) + [503] * len(failed)
    assert {call["body"]["chargeId"] for call in proxy.refunds} == (set(failed) if is_refunded else set())


@pytest.mark.parametrize("kind", ["sync", "async", "js"])
def test_a_check_joins_no_call_that_is_out_and_waits_for_none(kind, keyward, installed, customer, proxy):
    """Keyward has admitted the key, and holds its replies until the checks that follow the revocation are answered."""
    held, over = [], threading.Event()

    def spoil(call):
        if call["method"] == "GET":
            return over.set() if "limits" in call["url"].path else eventually(lambda: len(held), 3)
        if call["method"] == "DELETE" or len(held) == 3:
            return None
        data = admin(f"POST {call['url'].path}", call["body"])
        held.extend(checks_in(call))
        over.wait(GUARD)
        return 200, json.dumps({"success": True, "data": data})

    proxy.spoil, key = spoil, customer["key"]
    script = f"""{JS_CHECK} const client = new Keyward({{ timeoutMs: 60_000 }});
        const three = () => Promise.all([client, client, client].map(check));
        const before = three();
        await client.findCustomer("waits until all three are held");
        await client.revokeKey(customer.id);
        const after = await three();
        await client.limits(customer.tenantId);
        return [...await before, ...after];"""

    async def in_python():
        client = (keyward.Keyward if kind == "sync" else keyward.AsyncKeyward)(timeout=GUARD)

        def one():
            if kind == "async":
                return check_async(keyward, client, key)
            return asyncio.wrap_future(in_background(check, keyward, client, key))

        before = asyncio.gather(one(), one(), one())
        await asyncio.to_thread(eventually, lambda: len(held), 3)
        admin(f"DELETE /api/keys/{customer['id']}")
        after = await asyncio.gather(one(), one(), one())
        over.set()
        return await before + after

    found = (
        node(script, installed, proxy, key=key, customer=customer)
        if kind == "js"
        else asyncio.run(in_python())
    )
    assert found == [200] * 3 + [401] * 3


def test_a_check_that_is_cancelled_while_its_batch_waits_for_a_connection_is_not_sent(
    keyward, customer, proxy
):
    release = threading.Event()
    proxy.spoil = lambda _: release.wait(GUARD) and None

    async def scenario():
        async with keyward.AsyncKeyward(timeout=GUARD, max_connections=1) as client:
            tasks = [asyncio.create_task(check_async(keyward, client, customer["key"])) for _ in range(5)]
            await asyncio.to_thread(eventually, lambda: len(proxy.calls), 1)
            await asyncio.sleep(0.1)
            tasks.pop(2).cancel()
            await asyncio.sleep(0)
            release.set()
            return await asyncio.gather(*tasks)

    assert asyncio.run(scenario()) == [200] * 4
    assert ([len(checks_in(call)) for call in proxy.calls], proxy.refunds, used(customer)) == ([1, 3], [], 4)


def test_a_batch_that_nobody_waits_for_frees_its_connection_and_is_refunded(keyward, customer, proxy):
    proxy.spoil = lambda call: "hang" if call["url"].path == BATCH else None

    async def scenario():
        async with keyward.AsyncKeyward(timeout=600, max_connections=1) as client:
            _, *others = [
                asyncio.create_task(check_async(keyward, client, customer["key"])) for _ in range(4)
            ]
            await asyncio.to_thread(eventually, lambda: len(batches(proxy)), 1)
            for task in others:
                task.cancel()
            await asyncio.wait(others)
            return await asyncio.wait_for(check_async(keyward, client, customer["key"]), GUARD)

    assert asyncio.run(scenario()) == 200
    assert len(proxy.refunds) == 3


def test_threads_in_a_batch_count_against_max_connections(keyward, customer, proxy):
    release, client = threading.Event(), keyward.Keyward(timeout=GUARD, max_connections=4)
    proxy.spoil = lambda _: release.wait(GUARD) and None
    sent = [in_background(check, keyward, client, customer["key"]) for _ in range(4)]
    eventually(lambda: sum(len(checks_in(call)) for call in proxy.calls), 4)
    assert check(keyward, client, customer["key"]) == 503
    release.set()
    assert ([it.result(GUARD) for it in sent], used(customer)) == ([200] * 4, 4)


@pytest.mark.parametrize("kind", ["async", "js"])
def test_the_checks_that_are_out_in_batches_are_bounded(kind, keyward, installed, proxy):
    """Each would have to be refunded. The rest wait here, and fail without having been sent."""
    proxy.spoil, proxy.spoil_refund = lambda _: "hang", lambda _: (202, '{"success":true,"data":{}}')

    async def scenario():
        async with keyward.AsyncKeyward(timeout=3, max_connections=15) as client:
            return await asyncio.gather(*(check_async(keyward, client, "a") for _ in range(400)))

    script = f"""{JS_CHECK} const client = new Keyward({{ timeoutMs: 3000, maxConnections: 15, onError() {{}} }});
        const found = await Promise.all(Array(400).fill(client).map(check));
        return await client.close(), found;"""
    assert (node(script, installed, proxy, key="a") if kind == "js" else asyncio.run(scenario())) == [
        503
    ] * 400
    # A few may go as a probe, once the first have timed out.
    assert 151 <= sum(len(checks_in(call)) for call in proxy.calls) <= 301


@pytest.mark.parametrize("kind", ["async", "js"])
def test_a_slow_batch_with_no_verdict_in_it_is_no_sign_that_a_stall_is_over(kind, keyward, installed, proxy):
    def spoil(call):
        time.sleep(1.5 if call["url"].path == BATCH else 1.1)
        failed = [{"valid": False, "error": {"code": "DEPENDENCY_UNAVAILABLE", "message": "No"}}] * 2
        answer = json.dumps({"success": True, "data": {"verdicts": failed}})
        return (200, answer) if call["url"].path == BATCH else (503, "{}")

    async def scenario():
        async with keyward.AsyncKeyward(timeout=GUARD) as client:
            for key, count in [("first", 3), ("later", 20)]:
                await asyncio.gather(*(check_async(keyward, client, key) for _ in range(count)))

    proxy.spoil = spoil
    script = """const client = new Keyward({ timeoutMs: 60_000, onError() {} });
        for (const [key, count] of [["first", 3], ["later", 20]]) {
          await Promise.allSettled(Array(count).fill(key).map((it) => client.admit(it, {}, () => {})));
        }"""
    node(script, installed, proxy) if kind == "js" else asyncio.run(scenario())
    assert [it["key"] for call in proxy.calls for it in checks_in(call)] == ["first"] * 3 + ["later"]
