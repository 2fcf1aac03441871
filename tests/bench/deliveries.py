"""Webhook deliveries a second, by one worker process that is fed full SQS batches."""

import json
import time

from programs import deployed
from runtime import event
from store import ADMIN
from wire import serve

EVENTS, TABLE = 1000, "bench-Webhooks"


async def per_second(store):
    arrived = set()

    async def receive(_first, headers, _body):
        arrived.add(headers["webhook-id"])
        return 204, {}, b""

    _server, receiver = await serve(receive)
    await own_table(store)
    variables = store.variables() | {
        "KEYWARD_TABLE_WEBHOOKS": TABLE,
        "KEYWARD_WEBHOOK_ALLOW_CIDRS": "127.0.0.1",
    }
    tenant = (await store.key())["tenantId"]
    async with deployed("CreateKey", variables) as create, deployed("PublishEvent", variables) as publish:
        hooked = {"tenantId": tenant, "webhookUrl": f"http://{receiver}/"}
        await create.invoke(event("POST /api/keys/create", ADMIN, hooked), 201)
        for n in range(EVENTS):
            await publish.invoke(
                event("POST /api/events", ADMIN, {"tenantId": tenant, "type": "a", "data": n}), 202
            )

    unused = dict.fromkeys(
        ["KEYWARD_QUEUE_STANDARD", "KEYWARD_QUEUE_PRIORITY", "KEYWARD_SOCKET_URL"], "http://127.0.0.1:9"
    )
    async with deployed("WebhookWorker", variables | unused) as worker:
        for item in await waiting(store, "-"):
            change = {"SequenceNumber": "1", "NewImage": item}
            await worker.invoke({"Records": [{"eventSource": "aws:dynamodb", "dynamodb": change}]})
        message = {"eventSource": "aws:sqs", "messageId": "1", "receiptHandle": "1"}
        messages = [message | {"body": task_of(item)} for item in await waiting(store, "DELIVERY#")]
        started = time.perf_counter()
        for start in range(0, len(messages), 10):
            await worker.invoke({"Records": messages[start : start + 10]})
        assert len(arrived) == EVENTS, len(arrived)
        return EVENTS / (time.perf_counter() - started)


def task_of(item):
    return json.dumps(json.loads(item["task"]["S"])["deliver"])


async def own_table(store):
    """A copy that `keyward dev`'s own worker does not watch."""
    table = (await store.call("DescribeTable", {"TableName": "keyward-Webhooks"}))["Table"]
    indexes = [
        {it: index[it] for it in ("IndexName", "KeySchema", "Projection")}
        for index in table["GlobalSecondaryIndexes"]
    ]
    shape = {it: table[it] for it in ("AttributeDefinitions", "KeySchema")}
    await store.call(
        "CreateTable",
        shape | {"TableName": TABLE, "GlobalSecondaryIndexes": indexes, "BillingMode": "PAY_PER_REQUEST"},
    )


async def waiting(store, sort_key):
    items, scan = [], {"TableName": TABLE}
    while True:
        page = await store.call("Scan", scan)
        items += [it for it in page["Items"] if "task" in it and it["sk"]["S"].startswith(sort_key)]
        if "LastEvaluatedKey" not in page:
            return items
        scan["ExclusiveStartKey"] = page["LastEvaluatedKey"]
