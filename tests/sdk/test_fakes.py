"""The fakes for applications' own tests: the manual's examples, and that they judge as Keyward does."""

import importlib
import re
import sys

import pytest
from support import ROOT, admin, manual, node, run

# A key's name and a rule, in turn. The key "good" has 100 credits.
STEPS = [
    ("good", {"scopes": ["orders:read"], "feature": "batch", "cost": 5}),
    ("good", {"scopes": ["orders:read", "orders:write"]}),
    ("good", {"feature": "other"}),
    ("good", {"estimate": 50}),
    ("good", {"cost": 89}),
    ("good", {"cost": 88}),
    ("good", {}),
    ("good", {"cost": 0}),
    ("revoked", {}),
    ("unknown", {"public": True}),
    ("none", {}),
    ("none", {"public": True}),
]


def quickstart(language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs/quickstart.md").read_text(), re.DOTALL)[1]


def outcomes(keyward, keys):
    client = keyward.Keyward()
    for name, rule in STEPS:
        options = {option: value for option, value in rule.items() if option != "scopes"}
        try:
            with client.admit(
                keys.get(name), keyward.Rule(*rule.get("scopes", []), **options), ip="203.0.113.99"
            ) as caller:
                if "estimate" in rule:
                    caller.report(7)
            yield [200, caller.tier]
        except keyward.Refused as refusal:
            yield [refusal.status, refusal.code]


@pytest.fixture
def real(keyward, plans):
    good, revoked = (
        admin("POST /api/keys/create", {"tier": "large", "credits": {"remaining": 100}}) for _ in range(2)
    )
    admin(f"DELETE /api/keys/{revoked['id']}")
    return list(outcomes(keyward, {"good": good["key"], "revoked": revoked["key"], "unknown": "unknown"}))


def test_the_python_fake_judges_and_charges_as_keyward_does(keyward, real, proxy):
    calls = len(proxy.calls)
    with importlib.import_module("keyward.testing").FakeKeyward() as fake:
        good, revoked = (
            fake.add_key("orders:read", features=["batch"], credits=100, tier="large") for _ in range(2)
        )
        fake.refuse(revoked)
        assert list(outcomes(keyward, {"good": good, "revoked": revoked, "unknown": "unknown"})) == real
        assert ([charge.cost for charge in fake.charges], fake.charged(good)) == ([5, 7, 88, 0, 1], 100)
        with pytest.raises(keyward.KeywardError, match="only checks keys"):
            keyward.Keyward().find_customer("a")
        fake.down = True
        assert next(outcomes(keyward, {"good": good})) == [503, "DEPENDENCY_UNAVAILABLE"]
    assert len(proxy.calls) == calls
    assert next(outcomes(keyward, {"good": good})) == [401, "API_KEY_INVALID"]


def test_the_javascript_fake_judges_and_charges_as_keyward_does(installed, real, proxy):
    script = """const client = new Keyward({ onError() {} });
        const fake = new (await import("keyward/testing")).FakeKeyward().install();
        const [good, revoked] = [1, 2].map(() => fake.addKey({ scopes: ["orders:read"], features: ["batch"], credits: 100, tier: "large" }));
        fake.refuse(revoked);
        const outcome = ([name, rule]) => client
          .admit({ good, revoked, unknown: "unknown" }[name], { ...rule, ip: "203.0.113.99" }, (caller) => (rule.estimate && caller.report(7), [200, caller.tier]))
          .catch((refusal) => [refusal.status, refusal.code]);
        const found = [];
        for (const step of steps) found.push(await outcome(step));
        assert.deepEqual([fake.charges.map((charge) => charge.cost), fake.charged(good)], [[5, 7, 88, 0, 1], 100]);
        await assert.rejects(client.findCustomer("a"), /only checks keys/);
        fake.down = true;
        assert.deepEqual(await outcome(steps[0]), [503, "DEPENDENCY_UNAVAILABLE"]);
        fake.uninstall();
        assert.deepEqual(await outcome(steps[0]), [401, "API_KEY_INVALID"]);
        return found;"""
    assert node(script, installed, proxy, steps=STEPS) == real


def test_the_manuals_python_test_passes_with_no_settings(installed, proxy):
    (installed / "app.py").write_text(quickstart("python"))
    (installed / "test_app.py").write_text(manual("Testing your application", "python")[0])
    pytest_run = [sys.executable, "-m", "pytest", "--disable-plugin-autoload", "test_app.py"]
    assert "1 passed" in run(pytest_run, installed, proxy, KEYWARD_URL="", KEYWARD_KEY="")


def test_the_manuals_javascript_test_passes_with_no_settings(installed, proxy):
    # Only `require` looks in NODE_PATH, where Debian's package is.
    express = 'const express = (await import("node:module")).createRequire(import.meta.url)("express");'
    app = quickstart("js").replace('import express from "express";', express)
    (installed / "app.mjs").write_text(app.replace("app.listen(8000", "app.listen(0"))
    (installed / "app.test.mjs").write_text(manual("Testing your application", "js")[0])
    command = ["node", "--test-reporter=tap", "app.test.mjs"]
    assert "# pass 1" in run(command, installed, proxy, KEYWARD_URL="", KEYWARD_KEY="")


def test_both_fakes_refund_and_keep_their_receipts_to_themselves(keyward, installed, proxy):
    """A failure, a lost answer, a refund after a settlement, and a settlement that waits out an outage."""
    client, served = keyward.Keyward(), keyward.Rule(cost=5, tag="é" * 40, charge="served")
    with importlib.import_module("keyward.testing").FakeKeyward() as fake:
        key = fake.add_key()
        with pytest.raises(ZeroDivisionError), client.admit(key, served):
            raise ZeroDivisionError
        fake.loses_answers = True
        with pytest.raises(keyward.Refused), client.admit(key, keyward.Rule()):
            pass
        fake.loses_answers = False
        with client.admit(key, keyward.Rule(estimate=50)) as caller:
            caller.report(7)
        caller.refund()
        assert (fake.charged(key), fake.charges[-1].charge_id) == (0, caller.charge_id)
        with client.admit(key, keyward.Rule(estimate=50)) as caller:
            caller.report(9)
            fake.down = True
    fake.down = False
    client.close()
    script = """const fake = new (await import("keyward/testing")).FakeKeyward().install();
        const [client, key] = [new Keyward({ onError() {} }), fake.addKey()];
        await assert.rejects(client.admit(key, { cost: 5, tag: "é".repeat(40), charge: "served" }, () => Promise.reject(new Error())));
        fake.losesAnswers = true;
        await assert.rejects(client.admit(key, {}, () => {}), { status: 503 });
        fake.losesAnswers = false;
        const caller = await client.admit(key, { estimate: 50 }, (caller) => (caller.report(7), caller));
        caller.refund();
        assert.deepEqual([fake.charged(key), fake.charges.at(-1).chargeId], [0, caller.chargeId]);
        await client.admit(key, { estimate: 50 }, (caller) => (caller.report(9), fake.down = true));
        fake.uninstall();
        fake.down = false;
        await client.close();
        return fake.charges.map((it) => [it.cost, it.tag, it.refunded, it.status]);"""
    expected = [[0, "é" * 32, True, 500], [0, None, True, 503], [0, None, True, None], [9, None, False, None]]
    assert [[it.cost, it.tag, it.refunded, it.status] for it in fake.charges] == expected
    assert node(script, installed, proxy) == expected
    assert proxy.calls + proxy.refunds == []
