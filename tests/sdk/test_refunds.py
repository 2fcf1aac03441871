"""Refunds by id, the queue, and Keyward 0.2.0, through each client's `admit`."""

import asyncio
import json
import re
import socket
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from support import DENO, admin, environment, eventually, node, records, used

KINDS = ["sync", "async", "js"]
BUSY = (503, "{}", {"retry-after": "30"})
JS_ADMIT = """const log = [], real = performance.now.bind(performance);
    const client = new Keyward({ url, timeoutMs: timeout * 1000, onError: (error) => log.push(error.message) });
    const statuses = [];
    for (const step of steps) {
      if (typeof step === "number") performance.now = () => real() + step * 1000;
      else statuses.push(await client.admit(step.key, step.rule, (caller) => {
        if (step.report) caller.report(step.report);
        if (step.fails) throw new Error();
        return 200;
      }).catch((error) => error.status ?? 500));
    }
    await client.close();
    return [statuses, log.join("\\n")];"""


@pytest.fixture(params=KINDS)
def admit(request, keyward, installed, proxy, caplog, monkeypatch):
    """Runs requests through one client, closes it, and gives their statuses and its log. A number moves its clock on."""
    real = time.monotonic

    def work(caller, step):
        if "report" in step:
            caller.report(step["report"])
        if "fails" in step:
            raise ZeroDivisionError

    async def status_of(client, step):
        admission = client.admit(step["key"], keyward.Rule(**step["rule"]))
        try:
            if request.param == "sync":
                with admission as caller:
                    work(caller, step)
            else:
                async with admission as caller:
                    work(caller, step)
        except (keyward.Refused, ZeroDivisionError) as error:
            return getattr(error, "status", 500)
        return 200

    async def in_python(steps, url, timeout):
        client = (keyward.Keyward if request.param == "sync" else keyward.AsyncKeyward)(url, timeout=timeout)
        statuses = []
        for step in steps:
            if isinstance(step, int):
                monkeypatch.setattr(time, "monotonic", lambda step=step: real() + step)
            else:
                statuses.append(await status_of(client, step))
        await (client.close() or asyncio.sleep(0))
        monkeypatch.setattr(time, "monotonic", real)
        return [statuses, caplog.text]

    def run(*steps, url=proxy.url, timeout=30):
        if request.param == "js":
            return node(JS_ADMIT, installed, proxy, steps=steps, url=url, timeout=timeout)
        return asyncio.run(in_python(steps, url, timeout))

    return run


def step(customer, *, rule=None, **more):
    return {"key": customer["key"], "rule": rule or {}, **more}


def bill(customer):
    return [(it["credits"], it["refunded"]) for it in records(customer)]


def test_a_failure_is_charged_by_default_and_any_tag_is_taken(admit, customer):
    served = {"cost": 3, "charge": "served", "tag": "\ud800\n" + "é" * 100}
    statuses, log = admit(step(customer, fails=True), step(customer, rule=served, fails=True))
    assert (statuses, log, used(customer)) == ([500, 500], "", 1)
    assert sorted(bill(customer)) == [(0, True), (1, False)]


def test_a_check_that_times_out_is_refunded_even_if_it_lands_after_its_refund(admit, customer, proxy):
    proxy.spoil = lambda _: "hang"
    assert admit(step(customer, rule={"cost": 5}), timeout=1.5)[0] == [503]
    check, [refund] = proxy.calls[0]["body"], proxy.refunds
    assert re.fullmatch(r"[\w-]{22}", check["chargeId"]) and refund["body"]["secondsAgo"] > 0
    assert admin("POST /api/keys/verify", check)["valid"]
    eventually(lambda: bill(customer), [(0, True)])
    assert used(customer) == 0


def test_nothing_is_refunded_for_a_check_that_was_not_sent_or_had_no_key(admit, customer, proxy):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        statuses, log = admit(step(customer), url=f"http://127.0.0.1:{closed.getsockname()[1]}")
    assert statuses == [503] and "given up" not in log
    proxy.spoil = lambda _: "lose"
    statuses, log = admit(*(step({"key": key}) for key in [None, "x" * 2000, "an-unknown-key", "two, keys"]))
    assert statuses == [503] * 4 and "given up" not in log
    assert sorted(call["body"]["key"] for call in proxy.refunds) == ["an-unknown-key", "two, keys"]


def test_the_age_is_worked_out_at_each_try_and_the_queue_gives_up_after_the_hour(admit, customer, proxy):
    proxy.spoil, proxy.spoil_refund = lambda _: "lose", lambda _: BUSY
    _, log = admit(step(customer), 3000, step(customer), 3700)
    first, second = [call["body"]["chargeId"] for call in proxy.calls]
    assert re.search(f"its hour is over.*{first}", log) and re.search(f"is closing.*{second}", log)
    assert 700 <= proxy.refunds[-1]["body"]["secondsAgo"] < 800
    assert customer["key"] not in log


def test_what_is_given_up_can_be_sent_by_hand_from_the_log(admit, customer, proxy):
    def spoil(call):
        return BUSY if "receipt" in call["body"] else "lose" if call["body"]["cost"] == 20 else None

    proxy.spoil, proxy.spoil_refund = spoil, lambda call: (503, json.dumps({"detail": call["body"]["key"]}))
    _, log = admit(
        step(customer, rule={"estimate": 500}, report=7),
        step(customer, rule={"cost": 5, "charge": "served"}, fails=True),
        step(customer, rule={"cost": 20}),
    )
    assert used(customer) == 525 and customer["key"] not in log
    for line, body in re.findall(r"(POST \S+) (\{.*?\})", log):
        admin(
            line, json.loads(body) | ({} if "receipt" in body else {"secondsAgo": 5, "keyId": customer["id"]})
        )
    eventually(lambda: sorted(bill(customer)), [(0, True), (0, True), (7, False)])


def old_stack(call):
    """Answers as Keyward 0.2.0 does, in each of its error styles by turns."""
    if call["url"].path == "/api/keys/refund":
        return 405, json.dumps(
            {"code": "METHOD_NOT_ALLOWED", "detail": "This path does not take that method."}
        )
    if field := next((name for name in call["body"] if name in ("chargeId", "tag")), None):
        said = f"{field}: unknown field `{field}`, expected one of `key`, `ip`, `scopes`"
        error = {"code": "VALIDATION_FAILED", "details": {"field": field}}
        styles = [{**error, "detail": said}, {"error": {**error, "message": said}}]
        return 400, json.dumps([*styles, {"errors": [{**error, "message": said}]}][call["body"]["cost"] % 3])
    if call["url"].path == "/api/keys/verify":
        verdict = admin("POST /api/keys/verify", call["body"])
        del verdict["chargeId"]
        return 200, json.dumps({"success": True, "data": verdict})
    return None


def test_an_old_stack_gets_0_2_0s_calls_until_it_is_upgraded(admit, customer, proxy):
    proxy.spoil = lambda call: None if call["body"].get("tag") == "upgraded" else old_stack(call)
    statuses, log = admit(
        step(customer, rule={"cost": 3, "tag": "a"}),
        step(customer, rule={"estimate": 500, "tag": "a", "charge": "served"}, fails=True),
        step(customer, rule={"cost": 10, "charge": "served"}, fails=True),
        61,
        step(customer, rule={"cost": 1}),
        122,
        step(customer, rule={"cost": 2}),
        183,
        # The stack is rolled back between this check and its refund.
        step(customer, rule={"estimate": 500, "tag": "upgraded", "charge": "served"}, fails=True),
    )
    assert (statuses, used(customer)) == ([200, 500, 500, 200, 200, 500], 16)
    checks = [call["body"] for call in proxy.calls if call["url"].path == "/api/keys/verify"]
    assert [it["cost"] for it in checks if "chargeId" in it] == [3, 1, 2, 500]
    assert "keeps its cost of 10" in log and "given up" not in log


@pytest.mark.parametrize("rule", [{"cost": 5}, {"estimate": 5}], ids=str)
def test_a_task_that_is_cancelled_while_its_check_is_out_is_refunded(rule, keyward, customer, proxy):
    async def scenario():
        async with keyward.AsyncKeyward() as client:
            task = asyncio.create_task(client.admit(customer["key"], keyward.Rule(**rule)).__aenter__())
            loop = asyncio.get_running_loop()

            async def cancel():
                task.cancel()

            proxy.spoil = lambda _: asyncio.run_coroutine_threadsafe(cancel(), loop).result()
            with pytest.raises(asyncio.CancelledError):
                await task

    asyncio.run(scenario())
    eventually(lambda: bill(customer), [(0, True)])
    assert used(customer) == 0


def test_a_wsgi_body_that_fails_before_its_first_byte_is_refunded(keyward, customer):
    def app(_, start):
        start("200 OK", [])
        yield b""
        raise ZeroDivisionError

    guarded = keyward.wsgi.Middleware(app, {"/": keyward.Rule()}, charge="served")
    body = guarded({"REQUEST_METHOD": "GET", "HTTP_X_API_KEY": customer["key"]}, lambda *_: None)
    with pytest.raises(ZeroDivisionError):
        list(body)
    body.close()
    assert bill(customer) == [(0, True)]


FORKING = """
import multiprocessing, sys
from keyward import Keyward, Rule

client = Keyward()

def use():
    for _ in range(3):
        with client.admit(sys.argv[1], Rule(estimate=50)) as caller:
            caller.report(7)

use()
child = multiprocessing.get_context("fork").Process(target=use)
child.start()
child.join()
"""
LOOPING = """import process from "node:process";
import { Keyward } from "keyward";
const client = new Keyward();
for (let count = 0; count < 6; count++) await client.admit(process.argv[2], { estimate: 50 }, (caller) => caller.report(7));
if (process.argv[3]) process.exit();
"""


@pytest.mark.parametrize("runtime", ["python", "node", "deno", "node, at process.exit"])
def test_a_process_that_ends_sends_its_own_queue_or_logs_it(runtime, installed, customer, proxy):
    """Each settlement's first try fails. Python's are shared between a parent and a child that runs no exit handlers."""
    (installed / "looping.js").write_text(LOOPING)
    command = {
        "python": [sys.executable, "-c", FORKING, customer["key"]],
        "node": ["node", "looping.js", customer["key"]],
        "deno": [
            DENO,
            "run",
            "--allow-net=127.0.0.1",
            "--allow-env",
            "--allow-read",
            "looping.js",
            customer["key"],
        ],
        "node, at process.exit": ["node", "looping.js", customer["key"], "exit"],
    }[runtime]
    tried, sent = set(), []

    def spoil(call):
        receipt = call["body"].get("receipt")
        if receipt and (receipt not in tried or "exit" in runtime):
            tried.add(receipt)
            return BUSY
        return sent.append(receipt)

    proxy.spoil = spoil
    ran = subprocess.run(
        command,
        cwd=installed,
        env=environment(proxy),
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    )
    logged = re.findall(r'"receipt": ?"(.*?)"', ran.stderr)
    assert sorted(filter(None, [*sent, *logged])) == sorted(tried)
    assert used(customer) == (300 if "exit" in runtime else 42)


def test_a_full_queue_keeps_settlements_before_refunds_by_id(keyward, installed, proxy, caplog):
    """A stand-in answers, since Keyward would take minutes over so many calls. It fails until the client closes."""
    verdict = admin(
        "POST /api/keys/verify", {"estimate": True, "key": admin("POST /api/keys/create", {})["key"]}
    )
    client, taken, is_back = keyward.Keyward(), [], False

    def answer(request):
        request.departure.leave()
        if request.body.get("key") == "good" or is_back:
            taken.append(request.path)
            return keyward._wire.Reply(200, json.dumps({"success": True, "data": verdict}).encode())
        return keyward._wire.Reply(503, retry_after="30")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(keyward._backlog, "CAPACITY", 50)
        patch.setattr(keyward._sync_transport.Transport, "send", lambda _, request: answer(request))
        for key in ["lost"] * 60 + ["good"] * 5:
            with suppress(keyward.Refused), client.admit(key, keyward.Rule(estimate=5)):
                pass
        is_back = True
        client.close()
    # One that is out on a try does not count against the bound.
    assert taken.count("/api/keys/settle") == 5 and taken.count("/api/keys/refund") in (45, 46)
    assert caplog.text.count("refund was given up: the queue is full") == 60 - taken.count("/api/keys/refund")
    script = """const [taken, log] = [[], []];
        let isBack = false;
        globalThis.fetch = async (url, { body }) => {
          if (!isBack && !(await new Response(body).text()).includes("good")) return { status: 503, headers: new Headers({ "retry-after": "30" }), text: () => "" };
          taken.push(url.split("/").at(-1));
          return { ok: true, status: 200, text: () => JSON.stringify({ success: true, data: verdict }) };
        };
        const client = new Keyward({ onError: (error) => log.push(error.message) });
        for (const key of [...Array(10_010).fill("lost"), ...Array(5).fill("good")]) await client.admit(key, { estimate: 5 }, () => {}).catch(() => {});
        isBack = true;
        await client.close();
        const count = (all, text) => all.filter((it) => it.includes(text)).length;
        return [count(taken, "settle"), count(taken, "refund"), count(log, "refund was given up: the queue is full")];"""
    assert node(script, installed, proxy, verdict=verdict) == [5, 9995, 15]


@pytest.mark.parametrize("kind", ["python", "js"])
def test_the_queue_probes_with_one_call_and_then_sends_eight_at_most(
    kind, keyward, installed, customer, proxy
):
    """The first two tries fail. Each is held for a moment, so that any sent with it are seen."""
    out, peaks = [], []

    def spoil_refund(call):
        out.append(call)
        time.sleep(0.03)
        peaks.append(len(out))
        out.remove(call)
        return "cut" if len(peaks) <= 2 else None

    def spoil(call):
        """A check with no key is answered only when every refund has come."""
        return "lose" if "key" in call["body"] else eventually(lambda: len(peaks), 32)

    proxy.spoil, proxy.spoil_refund = spoil, spoil_refund
    if kind == "js":
        script = """const client = new Keyward({ timeoutMs: 60_000, gather: false, onError() {} });
            await Promise.allSettled([undefined, ...Array(30).fill(key)].map((it) => client.admit(it, {}, () => {})));
            await client.close();"""
        node(script, installed, proxy, key=customer["key"])
    else:
        with keyward.Keyward(timeout=60) as client:
            for key in [customer["key"]] * 30 + [None]:
                with suppress(keyward.Refused), client.admit(key, keyward.Rule()):
                    pass
    assert peaks[:3] == [1, 1, 1] and max(peaks) <= 8
    eventually(lambda: bill(customer), [(0, True)] * 30)
