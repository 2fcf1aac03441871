"""0.2.0 and this code on the same meters: records, settlements, refunds and adjustments."""

import json
from base64 import b64encode

import boto3
from emulator import resources
from support import call, until


def run_the_released_worker():
    """On the present state of each meter and settlement."""
    ids = resources()
    items = boto3.client("dynamodb").scan(TableName=ids["CountersTable"])["Items"]
    streamed = [it for it in items if it["pk"]["S"].startswith(("METER#key_", "METER#ten_", "SETTLEMENT#"))]
    assert any("note" in it for it in streamed) and any("refund" in it for it in streamed)
    event = {"Records": [{"dynamodb": {"NewImage": it}} for it in streamed]}
    payload = json.dumps(event, default=lambda binary: b64encode(binary).decode())
    answer = boto3.client("lambda").invoke(FunctionName=f"r{ids['UsageWorkerFunction']}", Payload=payload)
    assert "FunctionError" not in answer, answer["Payload"].read()


def share_meters(released, current):
    limit = {"name": "tokens", "per": "month", "unit": "credits", "max": 1000}
    current.manage("PUT /api/tiers/tokens", {"limits": [limit]})
    key = current.manage("POST /api/keys/create", {"tier": "tokens", "credits": {"remaining": 1000}})
    tenant = f"/api/tenants/{key['tenantId']}"

    def check(version, cost, **more):
        verdict = version.manage("POST /api/keys/verify", {"key": key["key"], "cost": cost} | more)
        assert verdict["valid"], verdict
        return verdict.get("receipt")

    def settle(receipt, cost):
        body = {"receipt": receipt, "cost": cost}
        return call("POST", f"{released.url}/api/keys/settle", released.admin, body)[0]

    def refund(**body):
        return current.manage("POST /api/keys/refund", body)["credits"]

    kept = check(current, 10, chargeId="a-charge-that-is-kept")
    check(released, 1)
    check(current, 20, chargeId="a-charge-that-was-lost")
    refund(chargeId="a-charge-that-was-lost", secondsAgo=0, keyId=key["id"])
    check(released, 2)
    assert settle(kept, 0) >= 400

    refunded = check(current, 100, estimate=True)
    assert (refund(receipt=refunded), settle(refunded, 7)) == (100, 409)
    for version in (released, current):
        settled = check(version, 200, estimate=True)
        assert (settle(settled, 30), refund(receipt=settled), refund(receipt=settled)) == (200, 30, 30)
    current.manage(f"POST {tenant}/adjustments", {"credits": -4, "reason": "An outage", "reference": "a"})
    run_the_released_worker()

    def has_caught_up():
        summary = current.manage(f"GET {tenant}/charges/summary?by=key")
        group = {"value": key["id"], "requests": 1, "credits": 10, "refunded": 3}
        return (summary["groups"], summary["unlisted"]) == ([group], {"requests": 2, "credits": 3})

    until("the records", has_caught_up)
    run_the_released_worker()
    for version, billed in [(current, 9), (released, 13)]:
        assert version.manage(f"GET {tenant}/usage")["total"] == {"requests": 3, "credits": billed}
        assert version.manage(f"GET {tenant}/limits")["limits"][0]["used"] == 13
        assert version.manage(f"GET /api/keys/{key['id']}")["credits"]["remaining"] == 987
