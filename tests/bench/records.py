"""What the records of charges cost to keep, to list and to export.

The bill for a million requests in docs/performance.md also assumes the following.

- Logs: Keyward's line is 320 bytes, Lambda's three about 260, and the gateway's about 160.
- Secrets: an instance reads two at its first request after 55 seconds, so every 81 seconds when quiet.
- Usage history: the worker runs for 200 ms a batch, and each of 4 shards of the stream has a batch every 30
  seconds. That is 346,000 batches of 2.5 keys when quiet, and 3,460 batches of 50 keys when busy.
- Records when quiet: 865,000 pages of about 0.4 KB, each with a write, a read and 90 days of storage, and the
  logs. When busy, `cost` measures them.

The cost of features is added up from the items' attributes, for a key that is used every hour, with feature
names of 8 bytes and daily counts of four digits.

- At the end of a month, the key's usage item is 0.9 KB with no feature, 1.6 KB with one and 6.6 KB with 8. A
  write to it takes 1, 1.4 and 3.8 units on average.
- Its meter is 0.5 KB, or 0.8 KB with 8 features. From 00:00 to 03:00 UTC it holds two days, and is 0.6 KB or
  1.2 KB. That second unit costs $0.08 a million. With names of 64 bytes, the longest allowed, the meter takes
  2 units all day and 3 in those hours.
- The meter's note adds about 80 bytes, or 150 with an id, a route, a tag and an IP address, and 280 if all
  four are long and random.
"""

import base64
import json
import random
import string
import time
import zlib

from programs import deployed
from runtime import event
from store import running, size
from usage import about, export

# The busy stack of docs/performance.md, for a million requests.
BATCHES, KEYS = 3_460, 50
# Dollars for one unit, one GB-second, one GB of logs, and one GB that is stored for 90 days.
WRITE, READ, GB_SECOND, LOGS, STORAGE = 0.625e-6, 0.125e-6, 0.0000166667, 0.5, 0.25 * 3
# What DynamoDB adds to the size of each item that it stores.
ITEM_OVERHEAD = 100
LOGGED = ("clientKeyId", "clientTenantId", "clientRoute", "cost", "chargeId")
ROUTES = ("GET /v1/orders", "GET /v1/orders/{id}", "POST /v1/orders", "POST /v1/chat/completions")
DICE = random.Random(1)


def random_id(length):
    return "".join(DICE.choices(string.ascii_letters + string.digits, k=length))


def stream(images):
    return {"Records": [{"dynamodb": {"NewImage": image}} for image in images]}


async def one_batch(store, verify, verifier, keys):
    """Checks as an SDK sends them. Gives the states of the meters, as the stream would."""
    images = []
    for key in (keys * BATCHES)[: round(1e6 / BATCHES)]:
        asked = {"key": key["key"], "ip": key["ip"], "chargeId": random_id(22), "tag": "small-model"}
        asked |= {"route": DICE.choice(ROUTES), "cost": DICE.randint(1, 500)}
        await verify.invoke(event("POST /api/keys/verify", verifier, asked))
        assert json.loads(verify.last["body"])["data"]["valid"]
        images += [await store.item(f"METER#{key[owner]}", "Counters") for owner in ("id", "tenantId")]
    return images


async def stored_bytes(store):
    """The size of the pages that the noted calls wrote, as if each were kept for 90 days."""
    stored = 0
    for write in [json.loads(body) for _, operation, body, _ in store.calls if operation == "UpdateItem"]:
        item = (await store.call("GetItem", {it: write[it] for it in ("TableName", "Key")}))["Item"]
        share_of_90_days = {"CHARGES": 1, "DEBITS": 2 / 90}.get(item["pk"]["S"].split("#")[0], 0)
        stored += (size(item) + ITEM_OVERHEAD) * share_of_90_days
    return stored


async def cost(store):
    """Each key has a tenant of its own, with shared limits, which makes the most pages."""
    limits = [{"name": per, "per": per, "unit": "credits", "max": 10**9} for per in ("second", "month")]
    await store.manage("PUT /api/tiers/recorded", {"limits": limits})
    verifier = (await store.key(scopes=["keys:verify"]))["key"]
    keys = [await store.key(tier="recorded") | {"ip": f"203.0.113.{100 + n}"} for n in range(KEYS)]
    async with deployed("VerifyKey", store.variables()) as verify:
        images = await one_batch(store, verify, verifier, keys)
        verify.log.seek(0)
        lines = [json.loads(line) for line in verify.log if b"chargeId" in line]
    assert len(lines) == len(images) / 2
    logged = sum(len(json.dumps({it: line[it] for it in LOGGED}, separators=",:")) for line in lines)

    store.delay, store.calls = 0.005, []
    async with deployed("UsageWorker", store.variables(relayed=True)) as worker:
        ms = await worker.invoke(stream(images))
    store.delay = 0
    store.keep_calls("CHARGES#", "DEBITS#", "REFUNDS#")
    stored = await stored_bytes(store)
    units = await store.bill()
    assert units["write_units"] > KEYS
    dollars = {
        "pages": units["write_units"] * WRITE + units["read_units"] * READ,
        "storage": stored / 1e9 * STORAGE,
        "logs": logged / 1e9 * LOGS,
        "worker": ms / 1000 * 0.25 * GB_SECOND,
    }
    dollars = {name: it * BATCHES for name, it in dollars.items()}
    return {"records_dollars": dollars, "records_dollars_per_million": sum(dollars.values())}


async def fill(store, count, end):
    """Has the worker file `count` charges of a new tenant, 50 ms apart up to `end`. Gives the tenant."""
    key = await store.key()

    def image(number):
        debit = [end - 50 * number, random_id(16), f"~{random_id(8)}.0", key["tenantId"], key["id"]]
        details = {"i": random_id(22), "r": DICE.choice(ROUTES), "t": "small-model", "p": "203.0.113.7"}
        note = json.dumps([[debit, {"d": [{"c": 1, "h": [0, ""]}, details]}]]).encode()
        packed = base64.b64encode(zlib.compress(note, 0, wbits=-9)).decode()
        return {"pk": {"S": f"METER#{key['id']}"}, "sk": {"S": "-"}, "v": {"N": "1"}, "note": {"B": packed}}

    async with deployed("UsageWorker", store.variables()) as worker:
        for first in range(0, count, 10_000):
            await worker.invoke(stream(map(image, range(first, min(count, first + 10_000)))))
    return key["tenantId"]


async def page_read_units(store, tenant, day):
    """The costliest of the first five pages of 100."""
    cursor, units = "", []
    async with deployed("ListTenantCharges", store.variables(relayed=True)) as function:
        for _ in range(5):
            await function.invoke(about(tenant, "charges", f"from={day}&limit=100&cursor={cursor}"))
            page = json.loads(function.last["body"])["data"]
            assert len(page["charges"]) == 100
            cursor = page["cursor"]
            store.keep_calls("CHARGES#")
            units.append((await store.bill())["read_units"])
    return max(units)


async def measure(command, scratch):
    async with running(command, scratch / "records") as store:
        results, by_count = await cost(store), {}
        midnight = int(time.time()) // 86_400 * 86_400
        yesterday = time.strftime("%Y-%m-%d", time.gmtime(midnight - 1))
        for count in (1000, 100_000, 1_000_000):
            tenant = await fill(store, count, midnight * 1000 - 1)
            words = f"charges export --tenant {tenant} --from {yesterday}"
            by_count[count] = export(command, scratch / "records", words, count)
            by_count[count]["page_read_units"] = await page_read_units(store, tenant, yesterday)
    few, some, many = by_count.values()
    return results | {
        "records_by_count": by_count,
        "records_page_1m_vs_1k": many["page_read_units"] / few["page_read_units"],
        "records_export_rss_1m_vs_100k": many["peak_rss_mib"] / some["peak_rss_mib"],
    }
