"""A backend's journey in each client, and the SDKs' types."""

import json
import os
import re
import subprocess
import sys

import pytest
from support import DENO, OPENAPI, admin, environment, run, used

JOURNEYS = {
    "sync": [sys.executable, "journey.py", "sync"],
    "async": [sys.executable, "journey.py", "async"],
    "js": ["node", "journey.js"],
}
SCHEMAS = {
    "Tenant": "TenantRecord",
    "Key": "KeyRecord",
    "IssuedKey": "MintedKey",
    "Limit": "LimitUse",
    "Usage": "UsageHistory",
    "Event": "PublishedEvent",
    **{name: name for name in ["Figures", "DayUsage", "KeyUsage", "TenantUsage"]},
}
if "RELEASE" not in os.environ:
    SCHEMAS |= {"Revocation": "Deleted", **{name: name for name in ["Tally", "TenantTally", "Tallied"]}}
    SCHEMAS |= {
        "Charge": "ChargeRecord",
        "ChargeFigures": "ChargeTotals",
        "ChargeGroup": "ChargeGroup",
        "ChargeSummary": "ChargeSummary",
        "Refund": "Refunded",
        "Adjustment": "Adjustment",
        "Pack": "PackRecord",
        "IssuedToken": "MintedToken",
        "Token": "TokenSummary",
        "NextTierChange": "NewNextTier",
        **{name: name for name in ["NextTier", "Withdrawal", "Statement", "StatementLimit"]},
    }


@pytest.mark.parametrize("name", JOURNEYS)
def test_each_write_happens_once_although_its_first_reply_is_lost(name, installed, plans, proxy):
    seen = set()

    def spoil(call):
        line = (call["method"], re.sub(r"(ten|key)_\w+", "", call["url"].path))
        if "externalId" in call["url"].query and not seen:
            # Another server creates the customer just after this one has looked.
            admin("POST /api/tenants", {"name": "Rival", "externalId": f"{name} & co", "tier": "small"})
            seen.add(line)
            return 200, json.dumps({"success": True, "data": {"tenants": [], "cursor": None}})
        if line == ("GET", "/api/keys") and "cursor" not in call["url"].query:
            page = admin(f"GET /api/keys?{call['url'].query.replace('limit=100', 'limit=1')}")
            return 200, json.dumps({"success": True, "data": page})
        is_first = line not in seen and line != ("POST", "/api/keys/verify")
        seen.add(line)
        return "lose" if is_first else None

    proxy.spoil = spoil
    result = json.loads(run(JOURNEYS[name], installed, proxy))
    assert result == {
        "names": ["Rival", "New"],
        "tier": "large",
        "max": 5500,
        "used": 12,
        "keys": ["second", "first"],
        "revoked": "API_KEY_REVOKED",
        "link": True,
        "event": "order.shipped",
        "usage": ["2026-01-01", 0, 0],
        "listed": True,
        "error": [400, "VALIDATION_FAILED"],
    }
    writes = [call for call in proxy.calls if call["method"] in ("POST", "PATCH")]
    assert {call["url"].path for call in writes if "idempotency-key" not in call["headers"]} == {
        "/api/keys/verify",
        "/api/keys/settle",
    }


def test_python_in_a_forked_worker_a_cancelled_task_a_prefix_and_a_websocket(installed, customer, proxy):
    run([sys.executable, "corners.py", customer["key"]], installed, proxy)
    parent, child, parent_again = [call["connection"] for call in proxy.calls[:3]]
    assert parent == parent_again != child
    # Those three, the prefixed request and the WebSocket cost one each, and the cancelled estimate nothing.
    assert used(customer) == 5


def documented(schema):
    if "$ref" in schema:
        return documented(OPENAPI["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
    return set(schema.get("properties", {})).union(*map(documented, schema.get("allOf", [])))


def test_every_typed_field_is_in_the_openapi_document(installed, proxy):
    listing = "import json, keyward.records as r; print(json.dumps({n: list(t.__annotations__) for n, t in vars(r).items() if hasattr(t, '__total__')}))"
    python = json.loads(run([sys.executable, "-c", listing], installed, proxy))
    declarations = (installed / "node_modules/keyward/src/types.d.ts").read_text()
    bodies = dict(re.findall(r"export interface (\w+) [^{]*\{(.*?)\n\}", declarations, re.DOTALL))
    assert set(python) == set(SCHEMAS)
    for name, schema in {
        **SCHEMAS,
        "Caller": "Verdict",
        "NewKey": "NewKey",
        "NewCustomer": "NewTenant",
    }.items():
        fields = set(re.findall(r"^  (\w+)\??:", bodies[name], re.MULTILINE))
        assert fields and fields | set(python.get(name, [])) <= documented({"$ref": schema}), name


def test_the_installed_packages_give_their_types(installed, proxy):
    site = {**environment(proxy), "PYTHONPATH": str(installed)}
    (installed / "typed").mkdir()
    (installed / "typed/use.py").write_text(
        "import keyward\nkeyward.Keyward().grant('ten_a', 'monthly', '5')\n"
    )
    mypy = [sys.executable, "-m", "mypy", "--cache-dir=/dev/null", "use.py"]
    checked = subprocess.run(
        mypy, cwd=installed / "typed", env=site, capture_output=True, text=True, check=False
    )
    assert 'incompatible type "str"; expected "int"' in checked.stdout and "Found 1 error" in checked.stdout
    use = 'import { Keyward } from "keyward";\n// @ts-expect-error\nnew Keyward().express({ scope: "a" });\n'
    (installed / "use.ts").write_text(
        use + "new Keyward().guard({ cost: 2 }, (_, caller) => Response.json(caller.keyId));\n"
    )
    run([DENO, "check", "use.ts"], installed, proxy)
