"""The store and the secrets that every program shares: an optimised `keyward dev`, and what stands before it."""

import asyncio
import base64
import hmac
import json
import math
import subprocess
from contextlib import asynccontextmanager

import children
from wire import Client, serve

JSON = {"content-type": "application/x-amz-json-1.0"}
# The engine wants a signature's shape, and does not check its value.
SIGNED = JSON | {
    "authorization": "AWS4-HMAC-SHA256 Credential=a/20300115/local/dynamodb/aws4_request, SignedHeaders=host, Signature=0",
    "x-amz-date": "20300115T120000Z",
}
ADMIN = "admin-key-of-the-benchmark"
TABLES = ("Keys", "Counters", "Audit", "Failures", "Idempotency", "Webhooks", "Usage")


@asynccontextmanager
async def running(command, folder):
    variables = {"ADMIN_API_KEYS": ADMIN, "KEYWARD_LOG": "error"}
    arguments = ["dev", "--port", "0", "--data-dir", folder]
    with children.running([command, *arguments], env=variables, stdout=subprocess.PIPE) as dev:
        ready = next(line for line in dev.stdout if "listening on http://" in line)
        store = Store(folder, ready.split("http://")[1].split()[0])
        store.server, store.secrets = await serve(store.relay)
        yield store


class Store:
    def __init__(self, folder, gateway):
        self.engine = Client((folder / "endpoint").read_text().removeprefix("http://"))
        self.gateway, self.pepper = Client(gateway), (folder / "pepper.json").read_text()
        self.delay, self.calls, self.in_flight = 0, [], 0

    def variables(self, relayed=False):
        return {f"KEYWARD_TABLE_{name.upper()}": f"keyward-{name}" for name in TABLES} | {
            "AWS_ENDPOINT_URL": f"http://{self.secrets}",
            "AWS_ENDPOINT_URL_DYNAMODB": f"http://{self.secrets if relayed else self.engine.address}",
            "KEYWARD_PEPPER_SECRET_ID": "pepper",
            "KEYWARD_CONFIG_SECRET_ID": "config",
            "KEYWARD_AUDIENCE": "bench",
            "KEYWARD_METRICS_STACK": "bench",
        }

    async def relay(self, first, headers, body):
        """Answers for Secrets Manager. A store call is noted, delayed and passed on."""
        if headers["x-amz-target"].startswith("secretsmanager"):
            text = self.pepper if b"pepper" in body else json.dumps({"ADMIN_API_KEYS": ADMIN})
            return 200, JSON, json.dumps({"SecretString": text}).encode()
        starts_round, self.in_flight = self.in_flight == 0, self.in_flight + 1
        await asyncio.sleep(self.delay)
        status, _, answer = await self.engine.send(first, headers, body)
        self.in_flight -= 1
        self.calls.append((starts_round, headers["x-amz-target"].split(".")[1], body, answer))
        return status, JSON, answer

    async def call(self, operation, body):
        text = body if isinstance(body, str) else json.dumps(body)
        headers = SIGNED | {"x-amz-target": f"DynamoDB_20120810.{operation}"}
        status, _, answer = await self.engine.send("POST / HTTP/1.1", headers, text.encode())
        assert status == 200, answer
        return json.loads(answer)

    async def key(self, **fields):
        return await self.manage("POST /api/keys/create", {"tier": "mm"} | fields)

    async def manage(self, request, fields, key=ADMIN):
        body = json.dumps(fields).encode()
        status, _, answer = await self.gateway.send(f"{request} HTTP/1.1", {"x-api-key": key}, body)
        assert status in (200, 201, 202), answer
        return json.loads(answer)["data"]

    async def fill(self, count):
        """Stores `numbered(0)` and so on, as copies of a real key's item. Those of an earlier run are kept."""
        ring = json.loads(self.pepper)
        index, pepper = base64.b64decode(ring["index"]), base64.b64decode(ring["peppers"]["1"])
        ids = sorted(
            (hmac.digest(index, b"key id\0" + numbered(n).encode(), "sha256")[:16].hex(), n)
            for n in range(count)
        )
        if await self.item(f"KEY#key_{ids[-1][0]}"):
            return
        model = await self.item("KEY#" + (await self.key())["id"])
        text = (
            json.dumps({"PutRequest": {"Item": model}})
            .replace("%", "%%")
            .replace(model["id"]["S"], "key_%(id)s")
        )
        text = text.replace(model["verifier"]["M"]["digest"]["S"], "%(digest)s")
        for start in range(0, count, 25):
            puts = (
                text % {"id": name, "digest": hmac.digest(pepper, numbered(n).encode(), "sha256").hex()}
                for name, n in ids[start : start + 25]
            )
            await self.call("BatchWriteItem", '{"RequestItems":{"keyward-Keys":[' + ",".join(puts) + "]}}")

    async def item(self, name, table="Keys"):
        key = {"pk": {"S": name}, "sk": {"S": "-"}}
        return (await self.call("GetItem", {"TableName": f"keyward-{table}", "Key": key})).get("Item")

    def keep_calls(self, *words):
        """Forgets the noted calls whose requests hold none of these words."""
        self.calls = [call for call in self.calls if any(it.encode() in call[2] for it in words)]

    async def bill(self):
        """What DynamoDB would charge for the noted calls, and how many rounds they took. Indexes are left out."""
        calls, self.calls = self.calls, []
        reads = writes = 0
        for _, operation, body, answer in calls:
            request, reply = json.loads(body), json.loads(answer)
            if operation == "BatchGetItem":
                found = [item for items in reply["Responses"].values() for item in items]
                absent = sum(len(table["Keys"]) for table in request["RequestItems"].values()) - len(found)
                reads += absent + sum(math.ceil(size(item) / 4096) for item in found)
            elif operation == "Query":
                reads += math.ceil(max(1, sum(map(size, reply["Items"]))) / 4096)
            else:
                assert operation == "UpdateItem", operation
                after = await self.call("GetItem", {name: request[name] for name in ("TableName", "Key")})
                writes += math.ceil(
                    max(1, size(after.get("Item", {})), size(reply.get("Attributes", {}))) / 1024
                )
        return {
            "round_trips_deep": sum(call[0] for call in calls),
            "write_units": writes,
            "read_units": reads,
        }


def numbered(n):
    return f"sk_test_{n:032}"


def size(item):
    return sum(len(name) + value_size(value) for name, value in item.items())


def value_size(value):
    match value:
        case {"S": text}:
            return len(text.encode())
        case {"B": text}:
            return len(base64.b64decode(text))
        case {"N": digits}:
            return math.ceil(len(digits) / 2) + 2
        case {"L": values}:
            return 3 + len(values) + sum(map(value_size, values))
        case {"M": fields}:
            return 3 + len(fields) + size(fields)
    return 1
