"""What the usage history costs to export, and to read for one tenant."""

import json
import os
import random
import string
import subprocess
import time

from programs import deployed
from runtime import event
from store import ADMIN, running

MONTH = time.strftime("%Y-%m", time.gmtime())


async def fill(store, count):
    """Copies of a real tenant, each with one key that was used on 28 days. Gives one's id."""
    model = (await store.manage("POST /api/tenants", {"name": "A customer of the benchmark"}))["id"]
    tenant = json.dumps(await store.item(f"TENANT#{model}"))
    days = {f"d{day}": {"S": '{"":[1234,56789]}'} for day in range(1, 29)}
    days |= {f"n{day}": {"N": "1234"} for day in range(1, 29)} | {"v": {"N": "1"}}
    dice = random.Random(1)
    ids = ["ten_" + "".join(dice.choices(string.ascii_letters, k=20)) for _ in range(count)]
    for start in range(0, count, 10):
        items = {"keyward-Keys": [], "keyward-Usage": []}
        for it in ids[start : start + 10]:
            used = {"pk": {"S": f"USAGE#{MONTH}#{sum(it.encode()) % 16}"}, "sk": {"S": f"{it}#key_{0:032}"}}
            items["keyward-Keys"].append({"PutRequest": {"Item": json.loads(tenant.replace(model, it))}})
            items["keyward-Usage"].append({"PutRequest": {"Item": used | days}})
        await store.call("BatchWriteItem", {"RequestItems": items})
    return ids[0]


def export(command, folder, words, rows):
    """Its peak memory is read while it waits to write its last rows."""
    started = time.perf_counter()
    arguments = [command, *words.split(), "--data-dir", folder]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, env={}) as process:
        for _ in range(rows - 900):
            assert process.stdout.readline()
        with open(f"/proc/{process.pid}/status") as status:
            peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
        assert len(process.stdout.readlines()) == 901
    assert process.returncode == os.EX_OK
    return {"seconds": time.perf_counter() - started, "peak_rss_mib": peak / 1024}


def about(tenant, path, query=""):
    """An admin's request for one of a tenant's reports."""
    return event(f"GET /api/tenants/{{id}}/{path}", ADMIN) | {
        "rawPath": f"/api/tenants/{tenant}/{path}",
        "rawQueryString": query,
        "pathParameters": {"id": tenant},
    }


async def read_units(store, tenant):
    async with deployed("GetTenantUsage", store.variables(relayed=True)) as function:
        await function.invoke(about(tenant, "usage"))
        assert json.loads(function.last["body"])["data"]["total"]["requests"] == 28 * 1234
    store.keep_calls("USAGE#", "ADJUSTMENTS#")
    return (await store.bill())["read_units"]


async def measure(command, scratch):
    results = {}
    for count in (1000, 10_000):
        folder = scratch / f"usage-{count}"
        async with running(command, folder) as store:
            tenant = await fill(store, count)
            results[count] = {
                "by_tenant": export(command, folder, "usage export --by tenant", count),
                "by_day": export(command, folder, "usage export --by day", 28 * count),
                "one_tenant_read_units": await read_units(store, tenant),
            }
    return results
