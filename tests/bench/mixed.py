"""Verify as a sold API uses it: many keys, a few of them busy, over several functions that start cold."""

import asyncio
import json
import random
import subprocess

from programs import program
from runtime import event
from store import Store, numbered, running
from wire import serve

KEYS, TENANTS, FUNCTIONS, REQUESTS, WRONG = 10_000, 1_000, 2, 50_000, 0.02


async def measure(command, folder):
    async with running(command, folder) as store:
        limits = [{"name": per, "per": per, "max": 10**9} for per in ("second", "month")]
        await store.manage("PUT /api/tiers/sold", {"scopes": ["orders:read"], "limits": limits})
        rows = "key,externalId\n" + "".join(f"{numbered(n)},c{n % TENANTS}\n" for n in range(KEYS))
        arguments = ["keys", "import", "-", "--tier", "sold", "--data-dir", folder]
        await asyncio.to_thread(
            subprocess.run, [command, *arguments], input=rows.encode(), capture_output=True, check=True
        )
        verifier, dice = (await store.key(scopes=["keys:verify"]))["key"], random.Random(1)
        drawn = dice.choices(range(KEYS), [1 / rank for rank in range(1, KEYS + 1)], k=REQUESTS)
        asked = [
            (f"sk_test_wrong{at:027}", f"2001:db8:{at >> 16:x}:{at & 0xFFFF:x}::1", False)
            if dice.random() < WRONG
            else (numbered(n), f"10.0.{n >> 8}.{n & 255}", True)
            for at, n in enumerate(drawn)
        ]
        shares = (one_function(store, folder, verifier, asked[at::FUNCTIONS]) for at in range(FUNCTIONS))
        rounds, peaks = zip(*await asyncio.gather(*shares), strict=True)
    return {"mixed_mean_round_trips": sum(rounds) / REQUESTS, "mixed_rss_mib": max(peaks)}


async def one_function(shared, folder, verifier, asked):
    """It has a relay of its own, so that its calls overlap only with each other."""
    store, rounds = Store(folder, shared.gateway.address), 0
    store.server, store.secrets = await serve(store.relay)
    store.delay = 0.001
    async with program("verify", store.variables(relayed=True)) as function:
        for key, ip, is_valid in asked:
            await function.invoke(
                event("POST /api/keys/verify", verifier, {"key": key, "ip": ip, "scopes": ["orders:read"]})
            )
            assert json.loads(function.last["body"])["data"]["valid"] is is_valid, function.last
            rounds, store.calls = rounds + sum(call[0] for call in store.calls), []
        return rounds, function.peak_rss_mib()
