"""What checks cost when they come in batches.

The limit of about 10,000 gathered checks a second follows from the tenant's meter, which takes 1,000 write
units a second. Each process writes it 50 times a second, at one unit for each KB, and an SDK's check adds
about 27 bytes to it. Long, random routes and tags make a key's meter larger: 100 of the longest in one batch
take 18 write units.
"""

import json
import math
import os
import re
import subprocess
from pathlib import Path
from statistics import median

from programs import deployed, program
from records import (
    BATCHES,
    DICE,
    GB_SECOND,
    LOGS,
    READ,
    ROUTES,
    STORAGE,
    WRITE,
    random_id,
    stored_bytes,
    stream,
)
from runtime import ME, event

BATCH = "POST /api/keys/verify-batch"
# Dollars for one call to the gateway and one invocation, and for a million checks' share of the busy stack's secrets.
GATEWAY, INVOCATION, SECRETS = 1e-6, 0.2e-6, 0.09
# The bytes that Lambda and the gateway log for one call.
LAMBDA_LOG, GATEWAY_LOG = 260, 160
# A function of 256 MB gets this share of a processor.
PROCESSOR = 256 / 1769


async def plan(store, count):
    """Keys of a new tenant, which has shared limits."""
    limits = [{"name": per, "per": per, "unit": "credits", "max": 10**9} for per in ("second", "month")]
    await store.manage(
        "PUT /api/tiers/batched", {"rateLimit": 30_000, "scopes": ["orders:read"], "limits": limits}
    )
    first = await store.key(tier="batched")
    return [first] + [await store.key(tier=None, tenantId=first["tenantId"]) for _ in range(count - 1)]


def batch(verifier, keys, size):
    """As an SDK sends it. Each key has an IP address of its own, and each record has 100 bytes of text."""

    def check(number):
        key, route = keys[number % len(keys)], DICE.choice(ROUTES)
        asked = {"ip": f"203.0.113.{100 + number % len(keys)}", "chargeId": random_id(22), "route": route}
        tag = f"small-model/user-{random_id(8)}/"
        asked["tag"] = tag.ljust(100 - sum(map(len, asked.values())), "-")
        return asked | {"key": key["key"], "scopes": ["orders:read"], "cost": DICE.randint(1, 500)}

    return event(BATCH, verifier, {"checks": [check(number) for number in range(size)]})


async def admit(function, request):
    ms = await function.invoke(request)
    assert all(it["valid"] for it in json.loads(function.last["body"])["data"]["verdicts"])
    return ms


async def speed(store, verifier):
    """50 checks over 10 keys, in turn with the floor."""
    rounds, known = [], event(ME, "any")
    for _ in range(7):
        keys = await plan(store, 10)
        async with (
            deployed("VerifyBatch", store.variables()) as ours,
            program("floor", store.variables()) as floor,
        ):
            for _ in range(10):
                await admit(ours, batch(verifier, keys, 50))
            for _ in range(100):
                await floor.invoke(known)
            for _ in range(10):
                before = ours.cpu_us(), floor.cpu_us()
                for request in [batch(verifier, keys, 50) for _ in range(10)]:
                    await admit(ours, request)
                for _ in range(100):
                    await floor.invoke(known)
                rounds.append(((ours.cpu_us() - before[0]) / 500, (floor.cpu_us() - before[1]) / 100))
            peak = ours.peak_rss_mib()
    check, call = (median(it) for it in zip(*rounds, strict=True))

    bills = []
    async with deployed("VerifyBatch", store.variables(relayed=True)) as function:
        await admit(function, batch(verifier, keys, 50))
        store.delay, store.calls = 0.02, []
        for _ in range(50):
            await admit(function, batch(verifier, keys, 50))
            bills.append(await store.bill())
    store.delay = 0
    return {
        "batch_cpu_us": {"check": check, "floor": call},
        "batch_rss_mib": peak,
        "batch_cpu_per_check_vs_floor": median(check / call for check, call in rounds),
        "batch_write_units_per_check": max(it["write_units"] for it in bills) / 50,
        "batch_read_units_per_check": max(it["read_units"] for it in bills) / 50,
        "batch_round_trips_deep": max(it["round_trips_deep"] for it in bills),
    }


async def cost(store, verifier):
    """One run of the busy stack's worker, and the batches of 20 before it. Its 50 keys are in 10 tenants."""
    tenants, count = [await plan(store, 5) for _ in range(10)], math.ceil(1e6 / BATCHES / 20)
    images, dollars = [], dict.fromkeys(["writes", "reads", "lambda"], 0)

    def running(function, before, ms):
        """Its waiting, and its processor time at a function's share of a processor."""
        return INVOCATION + (ms / 1e3 + (function.cpu_us() - before) / 1e6 / PROCESSOR) * 0.25 * GB_SECOND

    async with deployed("VerifyBatch", store.variables(relayed=True)) as function:
        for keys in tenants:
            await admit(function, batch(verifier, keys, 20))
        store.delay, store.calls, log_start = 0.005, [], os.fstat(function.log.fileno()).st_size
        for keys in (tenants * count)[:count]:
            before = function.cpu_us()
            dollars["lambda"] += running(function, before, await admit(function, batch(verifier, keys, 20)))
            units = await store.bill()
            dollars["writes"] += units["write_units"] * WRITE
            dollars["reads"] += units["read_units"] * READ
            meters = [keys[0]["tenantId"], *(key["id"] for key in keys)]
            images += [await store.item(f"METER#{name}", "Counters") for name in meters]
        logged = os.fstat(function.log.fileno()).st_size - log_start + count * (LAMBDA_LOG + GATEWAY_LOG)

    async with deployed("UsageWorker", store.variables(relayed=True)) as worker:
        await worker.invoke(stream([]))
        before = worker.cpu_us()
        dollars["worker"] = running(worker, before, await worker.invoke(stream(images)))
    store.delay = 0
    dollars["storage"] = await stored_bytes(store) / 1e9 * STORAGE
    units = await store.bill()
    assert units["write_units"] > 50
    dollars["worker"] += units["write_units"] * WRITE + units["read_units"] * READ
    dollars |= {"gateway": count * GATEWAY, "logs": (logged + LAMBDA_LOG) / 1e9 * LOGS}
    dollars = {name: it * 1e6 / (count * 20) for name, it in dollars.items()} | {"secrets": SECRETS}
    return {"batched_dollars": dollars, "batched_dollars_per_million": sum(dollars.values())}


async def worker_speed(store, verifier):
    """The worker's processor time for a busy tenant's checks."""
    keys, images = await plan(store, 25), []
    async with deployed("VerifyBatch", store.variables()) as function:
        for _ in range(200):
            await admit(function, batch(verifier, keys, 25))
            meters = [keys[0]["tenantId"], *(key["id"] for key in keys)]
            images += [await store.item(f"METER#{name}", "Counters") for name in meters]
    async with deployed("UsageWorker", store.variables()) as worker:
        await worker.invoke(stream([]))
        before = worker.cpu_us()
        await worker.invoke(stream(images))
        return {"worker_cpu_us_per_check": (worker.cpu_us() - before) / 5000}


async def measure(store):
    verifier = (await store.key(scopes=["keys:verify"]))["key"]
    return await speed(store, verifier) | await cost(store, verifier) | await worker_speed(store, verifier)


def hot_tenant():
    """The simulator's own tests, for 10 seconds. They fail unless exactly the quota is admitted, and no revoked key."""
    command = ["cargo", "test", "--locked", "--quiet", "--test", "sim", "--", "hot_", "--nocapture"]
    variables = os.environ | {"KEYWARD_HOT_SECONDS": "10"}
    ran = subprocess.run(
        command, cwd=Path(__file__).parent, env=variables, capture_output=True, text=True, check=False
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    runs = {name: json.loads(text) for name, text in re.findall(r"figures of (\w+): (.*)", ran.stdout)}
    assert len(runs) == 2, ran.stdout
    worst = {f"hot_tenant_{it}": max(run[it] for run in runs.values()) for it in ("throttled", "p99_ms")}
    return worst | {"hot_tenant": runs}
