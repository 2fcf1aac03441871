"""The parts of the benchmark. Each takes a running store and a scratch folder, and gives its figures."""

import asyncio
import json
import os
import random
import ssl
import subprocess
from contextlib import AsyncExitStack
from pathlib import Path
from statistics import median, quantiles

import batches
import builds
import deliveries
import gathering
import mixed
import outage
import records
import subscriptions
import tokens
import usage
from built import binaries, bootstrap
from dist import write_zip
from programs import COMMAND, PYTHON, ROUTES, TARGET, program, request
from runtime import ME, event
from serving import SDKS
from store import numbered, running
from wire import serve

NAMES = ("ours", "floor", "python", "authorizer", "verify")


def medians(rounds):
    return {name: median(it[name] for it in rounds) for name in rounds[0]}


def ratios(rounds, **pairs):
    """Each is the median of the rounds' ratios, which spreads the machine's moods over both programs."""
    return {field: median(it[one] / it[other] for it in rounds) for field, (one, other) in pairs.items()}


async def requests(store):
    verifier = (await store.key(scopes=["keys:verify"]))["key"]
    return {name: request(name, (await store.key())["key"], verifier) for name in NAMES}


async def cold_starts(store, variables, rounds):
    events = await requests(store)

    async def start(name):
        async with program(name, variables) as function:
            return await function.invoke(events[name])

    return [{name: await start(name) for name in NAMES} for _ in range(rounds + 1)][1:]


async def cold(store, _scratch):
    rounds = await cold_starts(store, store.variables(), 61)
    pairs = {"cold_vs_floor": ("ours", "floor"), "cold_vs_python": ("ours", "python")}
    return {"cold_ms": medians(rounds)} | ratios(rounds, **pairs)


async def tls(store, scratch):
    """The server's certificate joins a copy of the system's roots, so that each program still loads them all."""
    key, certificate, roots = scratch / "key.pem", scratch / "certificate.pem", scratch / "roots.pem"
    options = "req -x509 -newkey rsa:2048 -nodes -subj /CN=bench -addext subjectAltName=IP:127.0.0.1"
    options += " -addext basicConstraints=CA:FALSE"
    run("openssl", *options.split(), "-keyout", key, "-out", certificate)
    roots.write_text(Path("/etc/ssl/certs/ca-certificates.crt").read_text() + certificate.read_text())
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    _server, address = await serve(store.relay, context)
    variables = dict.fromkeys(["AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_DYNAMODB"], f"https://{address}")
    variables |= dict.fromkeys(["SSL_CERT_FILE", "AWS_CA_BUNDLE"], str(roots))
    return {"cold_tls_ms": medians(await cold_starts(store, store.variables() | variables, 15))}


async def cpu_each(function, events, status=200):
    before = function.cpu_us()
    for it in events:
        await function.invoke(it, status)
    return (function.cpu_us() - before) / len(events)


async def warm(store, _scratch):
    """The programs take turns of 100 requests, since a virtual machine's speed can change from one second to the next."""
    known = await requests(store)
    async with AsyncExitStack() as stack:
        functions = {
            name: await stack.enter_async_context(program(name, store.variables())) for name in NAMES
        }
        for name, function in functions.items():
            for _ in range(100):
                await function.invoke(known[name])
        rounds = [
            {
                name: await cpu_each(it, [known[name]] * (10 if name == "python" else 100))
                for name, it in functions.items()
            }
            for _ in range(51)
        ]
        assert json.loads(functions["verify"].last["body"])["data"]["valid"]
        peaks = {name: function.peak_rss_mib() for name, function in functions.items()}
    pairs = {
        "warm_cpu_vs_floor": ("ours", "floor"),
        "warm_cpu_vs_python": ("ours", "python"),
        "verify_cpu_vs_floor": ("verify", "floor"),
    }
    return ratios(rounds, **pairs) | {
        "warm_cpu_us": medians(rounds),
        "rss_mib": peaks,
        "peak_rss_mib": max(peaks[it] for it in ROUTES),
    }


async def delayed(store, _scratch):
    """With 5 ms added to each store call."""
    store.delay, events, latency, bills = 0.005, await requests(store), {}, {}
    for name in NAMES:
        async with program(name, store.variables(relayed=True)) as function:
            ms = [await function.invoke(events[name]) for _ in range(510)][10:]
            latency[name] = {"p50": median(ms), "p99": quantiles(ms, n=100)[98]}
            store.calls.clear()
            await function.invoke(events[name])
            bills[name] = await store.bill()
    store.delay = 0
    deep = {"verify_round_trips_deep": bills["verify"]["round_trips_deep"]}
    return bills["ours"] | deep | {"latency_ms_with_5_ms_store": latency, "units": bills}


async def shared(store, _scratch):
    """The authorizer, for a tenant with eight shared limits. It gives the costliest of 500 warm requests."""
    periods = ["second", "second", "minute", "hour", "day", "week", "month", "total"]
    limits = [{"name": f"limit-{at}", "per": per, "max": 10**9} for at, per in enumerate(periods)]
    await store.manage("PUT /api/tiers/bench", {"scopes": ["markets:read"], "limits": limits})
    known, bills = request("authorizer", (await store.key(tier="bench"))["key"], None), []
    async with program("authorizer", store.variables(relayed=True)) as function:
        await function.invoke(known)
        store.delay, store.calls = 0.02, []
        for _ in range(500):
            await function.invoke(known)
            assert len(json.loads(function.last["context"]["limits"])) == len(limits)
            bills.append(await store.bill())
    store.delay = 0
    return {f"shared_limits_{field}": max(bill[field] for bill in bills) for field in bills[0]}


async def packs(store, _scratch):
    return await subscriptions.packs(store)


async def midnight(_store, scratch):
    return await subscriptions.midnight(COMMAND, scratch / "midnight")


async def batched(store, _scratch):
    return await batches.measure(store)


async def hot_tenant(_store, _scratch):
    return await asyncio.to_thread(batches.hot_tenant)


async def end_to_end(_store, scratch):
    return await gathering.measure(scratch)


async def other_paths(store, _scratch):
    """A key that the function has not seen, and refusals. Each failure comes from a new address."""
    limited = (await store.key(credits={"remaining": 0}))["key"]
    wrong = [event(ME, "sk_test_never-issued", address=f"2001:db8:{n:x}::1") for n in range(502)]
    paths = {
        "unseen_key": ([event(ME, (await store.key())["key"]) for _ in range(502)], 200),
        "wrong_key": (wrong, 401),
        "over_limit": ([event(ME, limited)] * 502, 429),
        "locked_out": ([wrong[0]] * 502, 429),
    }
    results = {}
    for name, (events, status) in paths.items():
        async with program("ours", store.variables(relayed=True)) as function:
            for _ in range(9 if name == "locked_out" else 0):
                await function.invoke(wrong[0], 401)
            await function.invoke(events[0], status)
            cpu = await cpu_each(function, events[1:-1], status)
            store.delay, store.calls = 0.005, []
            await function.invoke(events[-1], status)
            store.delay, results[name] = 0, await store.bill() | {"cpu_us": cpu}
    return {"other_paths": results, "unseen_key_round_trips_deep": results["unseen_key"]["round_trips_deep"]}


async def flood(store, _scratch):
    """The mean bill for 5,000 requests to verify from a customer whose quota is used up."""
    await store.manage("PUT /api/tiers/spent", {"limits": [{"name": "monthly", "per": "month", "max": 0}]})
    verifier, bills = (await store.key(scopes=["keys:verify"]))["key"], []
    refused = request("verify", (await store.key(tier="spent"))["key"], verifier)
    async with program("verify", store.variables(relayed=True)) as function:
        store.calls = []
        for _ in range(5000):
            await function.invoke(refused)
            assert json.loads(function.last["body"])["data"]["code"] == "QUOTA_EXCEEDED"
            bills.append(await store.bill())
    return {"flood": {field: sum(bill[field] for bill in bills) / len(bills) for field in bills[0]}}


async def many_keys(_store, scratch):
    return await mixed.measure(COMMAND, scratch / "mixed")


async def sdks(store, _scratch):
    """Against a server that repeats one real verdict."""
    verdict = await store.manage("POST /api/keys/verify", {"key": (await store.key())["key"]})
    answer = (
        200,
        {"content-type": "application/json"},
        json.dumps({"success": True, "data": verdict}).encode(),
    )
    _server, address = await serve(lambda *_: asyncio.sleep(0, answer))
    here = Path(__file__).parent
    own = {
        "KEYWARD_URL": f"http://{address}",
        "KEYWARD_KEY": "verifier",
        "KEYWARD_SDKS": str(SDKS),
        "PYTHONPATH": str(SDKS / "python/src"),
    }
    commands = {"python": [PYTHON, here / "sdk_cost.py"], "js": ["node", here / "sdk_cost.mjs"]}
    printed = {name: await asyncio.to_thread(run, *it, env=os.environ | own) for name, it in commands.items()}
    return {"sdk_cpu_us": {name: json.loads(text) for name, text in printed.items()}}


async def sdk_outage(_store, scratch):
    return await outage.measure(COMMAND, PYTHON, scratch)


async def build(_store, scratch):
    return builds.measure(scratch / "builds")


async def scale(_store, _scratch):
    """Keys drawn at random, each new to the function, so that no cache hides the size of the table."""
    async with running(COMMAND, TARGET / "bench/1k") as small, running(COMMAND, TARGET / "bench/1m") as large:
        stores, dice = {1000: small, 1_000_000: large}, random.Random(1)
        for count, store in stores.items():
            await store.fill(count)

        async def measure(count):
            async with program("ours", stores[count].variables()) as function:
                return median(
                    [await function.invoke(event(ME, numbered(n))) for n in dice.sample(range(count), 500)]
                )

        ms = medians([{count: await measure(count) for count in stores} for _ in range(7)])
    return {"latency_ms_by_keys": ms, "latency_1m_vs_1k_keys": ms[1_000_000] / ms[1000]}


async def token(store, _scratch):
    return await tokens.measure(store)


async def export(_store, scratch):
    return {"usage_by_tenants": await usage.measure(COMMAND, scratch)}


async def charges(_store, scratch):
    return await records.measure(COMMAND, scratch)


async def neighbour(_store, scratch):
    async with running(COMMAND, scratch / "neighbour") as store:
        return await deliveries.beside_a_hanging_receiver(store)


async def others(store, scratch):
    for binary in binaries():
        write_zip(bootstrap(TARGET / "lambda", binary), scratch / binary)
    return {
        "zip_mib": {binary: (scratch / binary).stat().st_size / 2**20 for binary in binaries()},
        "drf_api_key_cpu_us": float(run(PYTHON, Path(__file__).with_name("drf.py"))),
        "webhook_deliveries_per_second": await deliveries.per_second(store),
    }


def run(*command, env=None):
    return subprocess.run(command, capture_output=True, check=True, env=env).stdout


IN_ORDER = (
    cold,
    tls,
    warm,
    delayed,
    shared,
    packs,
    token,
    batched,
    hot_tenant,
    end_to_end,
    other_paths,
    flood,
    many_keys,
    sdks,
    sdk_outage,
    export,
    charges,
    neighbour,
    others,
)
# They take an hour between them.
ONLY_WHEN_NAMED = (midnight, scale, build)
