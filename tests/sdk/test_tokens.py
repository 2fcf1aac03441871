"""Tokens, public keys, key ids and uncounted checks in each client: in batches, in an outage, on 0.2.0, and in the fakes."""

import asyncio
import importlib
import json
import os
import time

import pytest
from support import admin, eventually, in_background, manual, node, records, used

PAGE = "https://app.example.com"
JS_CHECKS = """const log = [], client = new Keyward({ key: own, timeoutMs: 60_000, onError: (error) => log.push(error.message) });
    const one = ({ key, key_id: keyId, ...rule }) => client
      .admit(key, { ...rule, keyId }, (caller) => (rule.count === false && caller.refund(), [caller.token, Boolean(caller.chargeId)]))
      .catch((refusal) => refusal.code);
    const found = together ? await Promise.all(steps.map(one)) : [];
    if (!together) for (const step of steps) found.push(await one(step));
    await client.close();
    return [found, log.join("\\n")];"""
CHARGED, UNCHARGED, DOWN = [None, True], [None, False], "DEPENDENCY_UNAVAILABLE"


@pytest.fixture(params=["python", "async", "js"])
def language(request):
    return request.param


@pytest.fixture
def checks(language, keyward, installed, proxy, caplog):
    """Runs steps through one client, closes it, and gives their outcomes and its log.

    A step is a rule with its `key` and `origin`. An outcome is a refusal's code, or the caller's token and whether it was charged.
    """

    def admission(client, key=None, origin=None, **rule):
        return client.admit(key, keyward.Rule(**rule), origin=origin)

    def seen(caller, step):
        if step.get("count") is False:
            caller.refund()
        return [caller.token, bool(caller.charge_id)]

    def one(client, step):
        try:
            with admission(client, **step) as caller:
                return seen(caller, step)
        except keyward.Refused as refusal:
            return refusal.code

    async def one_async(client, step):
        try:
            async with admission(client, **step) as caller:
                return seen(caller, step)
        except keyward.Refused as refusal:
            return refusal.code

    async def in_tasks(steps, own, together):
        async with keyward.AsyncKeyward(key=own, timeout=60) as client:
            each = [one_async(client, step) for step in steps]
            return await asyncio.gather(*each) if together else [await it for it in each]

    def run(*steps, own=os.environ["BACKEND_KEY"], together=False):
        if language == "js":
            return node(JS_CHECKS, installed, proxy, steps=steps, own=own, together=together)
        if language == "async":
            return [asyncio.run(in_tasks(steps, own, together)), caplog.text]
        with keyward.Keyward(key=own, timeout=60) as client:
            started = (in_background(one, client, step) for step in steps)
            found = [it.result(60) for it in (list(started) if together else started)]
        return [found, caplog.text]

    return run


def now():
    return admin("POST /_dev/clock", {"advanceSeconds": 0})["now"]


def test_a_token_has_the_terms_that_it_was_made_with(call, checks, customer, proxy):
    proxy.spoil = lambda _: "lose" if len(proxy.calls) == 1 else None
    terms = {"expiresIn": 600, "subject": "ann", "allowedOrigins": [PAGE], "credits": 5}
    before, made, after = now(), call("createToken", customer["key"], scopes=["orders:read"], **terms), now()
    assert [it["body"] for it in proxy.calls] == [{"scopes": ["orders:read"], **terms}] * 2
    assert os.environ["BACKEND_KEY"] not in str(proxy.calls[0]["headers"])
    assert before - 1000 <= made["expiresAt"] - 600_000 <= after
    step = {"key": made["token"], "origin": PAGE, "cost": 5}
    about = {"expiresAt": made["expiresAt"], "subject": "ann"}
    assert checks(
        {**step, "origin": None}, step, step, {**step, "count": False}, {"key": customer["key"]}
    ) == [
        ["ORIGIN_NOT_ALLOWED", [about, True], "CREDITS_EXHAUSTED", [about, False], CHARGED],
        "",
    ]
    assert [(it["tag"], it["credits"]) for it in records(customer)] == [("ann", 5), (None, 1)]


def test_an_expired_token_is_refused(call, checks, customer):
    token = call("createToken", customer["key"], expiresIn=10)["token"]
    admin("POST /_dev/clock", {"advanceSeconds": 11})
    assert checks({"key": token})[0] == ["TOKEN_EXPIRED"]


def test_a_customers_backend_makes_tokens_with_only_its_own_key(keyward, installed, customer, proxy):
    """It runs the manual's examples. A refusal does not blame KEYWARD_KEY."""
    key, heading = customer["key"], "Tokens and signed-in users"
    names = {"keyward": keyward.Keyward(proxy.url, key), "customer_key": key}
    exec(manual(heading, "python")[0], names)  # noqa: S102 - The manual's example is what is tested.
    with pytest.raises(keyward.KeywardError, match="^Keyward answered 403: ") as refusal:
        names["keyward"].create_token(key, scopes=["orders:write"])
    assert refusal.value.code == "REACH_EXCEEDED"
    script = f"""const keyward = new Keyward({{ key: customerKey }});
        {manual(heading, "js")[0]}
        await assert.rejects(keyward.createToken(customerKey, {{ scopes: ["orders:write"] }}), {{ code: "REACH_EXCEEDED", message: /^Keyward answered 403: / }});
        for (const slip of [[], [""], [customerKey, {{ origins: [] }}]]) await assert.rejects(keyward.createToken(...slip), TypeError);
        return token;"""
    for token in [names["token"], node(script, installed, proxy, customerKey=key)]:
        verdict = admin("POST /api/keys/verify", {"key": token, "origin": PAGE})
        assert (verdict["keyId"], verdict["token"]["subject"]) == (customer["id"], "user_7")


def test_a_public_key_is_issued_and_works_only_from_its_origins(call, checks, customer):
    public = call("issueKey", customer["tenantId"], allowedOrigins=["https://*.example.com"])
    assert public["allowedOrigins"] == ["https://*.example.com"]
    steps = [{"key": public["key"], "origin": it} for it in [PAGE, "https://example.org", "\ud800", None]]
    assert checks(*steps)[0] == [CHARGED, *["ORIGIN_NOT_ALLOWED"] * 3]


def test_each_check_of_a_batch_keeps_its_origin_key_id_and_count(call, checks, customer, proxy):
    made = call("createToken", customer["key"], allowedOrigins=[PAGE])
    steps = [
        {"key": made["token"], "origin": PAGE},
        {"key": made["token"], "origin": PAGE + "a" * 10_000},
        {"key_id": customer["id"], "key": "ignored"},
        {"key_id": "key_unknown"},
        {"key": customer["key"], "count": False},
    ]
    about = {"expiresAt": made["expiresAt"], "subject": None}
    proxy.spoil = lambda _: time.sleep(0.2)
    outcomes = [[about, True], "ORIGIN_NOT_ALLOWED", CHARGED, "API_KEY_INVALID", UNCHARGED]
    assert checks(*steps * 4, together=True) == [outcomes * 4, ""]
    assert used(customer) == 8 and any("checks" in it["body"] for it in proxy.calls)


def test_a_verifier_is_told_that_it_cannot_send_a_key_id_and_refunds_nothing(checks, customer, proxy):
    verifier = admin("POST /api/keys/create", {"scopes": ["keys:verify"]})["key"]
    proxy.spoil = lambda _: time.sleep(0.2)
    found, log = checks(
        *[{"key_id": customer["id"]}, {"key": customer["key"]}] * 5, own=verifier, together=True
    )
    assert found == [DOWN, CHARGED] * 5 and log.count("Keyward answered 403") == 5
    assert proxy.refunds == [] and any("checks" in it["body"] for it in proxy.calls)


def test_a_lost_check_is_refunded_by_its_key_id_unless_it_was_uncounted(checks, customer, proxy):
    proxy.spoil = lambda _: "lose"
    found, log = checks(
        {"key_id": customer["id"]}, {"key_id": "key_unknown"}, {"key": customer["key"], "count": False}
    )
    assert found == [DOWN] * 3 and "given up" not in log
    assert sorted(it["body"]["keyId"] for it in proxy.refunds) == sorted([customer["id"], "key_unknown"])
    eventually(lambda: [it["refunded"] for it in records(customer)], [True])


def old_stack(call):
    """Refuses the fields that Keyward 0.2.0 refuses."""
    for field in call["body"]:
        if field in ("chargeId", "tag", "origin", "resource", "keyId", "count"):
            return 400, json.dumps({"code": "VALIDATION_FAILED", "detail": f"unknown field `{field}`"})
    return None


def test_an_old_stack_gets_no_origin_and_never_a_check_without_its_key_id_or_count(checks, customer, proxy):
    proxy.spoil = old_stack
    plain = {"key": customer["key"], "origin": PAGE, "resource": f"{PAGE}/mcp"}
    needy = [{**plain, "key_id": customer["id"], "public": True}, {**plain, "count": False}]
    found, log = checks(*needy, plain, plain, *needy)
    assert [it == DOWN for it in found] == [True, True, False, False, True, True]
    assert log.count("Upgrade it") == 4
    assert (used(customer), len(proxy.calls), proxy.refunds) == (2, 7, [])


def test_a_token_works_as_soon_as_an_old_stack_is_upgraded(call, checks, customer, proxy):
    made = call("createToken", customer["key"], allowedOrigins=[PAGE])
    proxy.spoil = lambda call: old_stack(call) if call["body"]["key"] == customer["key"] else None
    step = {"key": made["token"], "origin": PAGE}
    found, _ = checks({"key": customer["key"]}, step, step)
    assert found[1:] == [[{"expiresAt": made["expiresAt"], "subject": None}, True]] * 2
    assert ["origin" in it["body"] for it in proxy.calls[3:]] == [False, True, True]
    assert used(customer) == 3


# A credential's name, an origin and a rule.
STORY = [
    ("token", PAGE, {"cost": 3}),
    ("token", "https://example.com", {}),
    ("token", "https://app-example.com", {}),
    ("token", None, {}),
    ("token", PAGE, {"cost": 2}),
    ("id", None, {"cost": 7}),
    ("token", PAGE, {}),
    ("token", PAGE, {"count": False}),
    ("no id", None, {"public": True}),
    ("public", PAGE, {}),
    ("public", f"{PAGE}:8443", {}),
]
JS_STORY = """const fake = new (await import("keyward/testing")).FakeKeyward().install();
    const [client, key, open] = [new Keyward(), fake.addKey({ credits: 10 }), fake.addKey({ allowedOrigins: [page] })];
    const { token } = await client.createToken(key, { subject: "ann", allowedOrigins: ["https://*.example.com"], credits: 4 });
    const found = [];
    for (const [maker, terms] of [[token], [open], [key, { scopes: ["a:b"] }]]) {
      found.push(await client.createToken(maker, terms).catch((error) => error.code));
    }
    const one = ([name, origin, rule]) => client
      .admit({ token, public: open }[name], { ...rule, origin, keyId: { id: fake.keyId(key), "no id": "key_unknown" }[name] },
        (caller) => [caller.token?.subject ?? null, Boolean(caller.chargeId)])
      .catch((refusal) => refusal.code);
    for (const step of story) found.push(await one(step));
    assert.deepEqual([fake.charged(key), fake.charges[0].tag], [10, "ann"]);
    await assert.rejects(client.createToken(key, { expiresIn: 9 }), { status: 400 });
    fake.refuse(key);
    assert.equal(await one(story[0]), "API_KEY_REVOKED");
    const later = Date.now() + 900_000;
    Date.now = () => later;
    assert.equal(await one(story[0]), "TOKEN_EXPIRED");
    return found;"""


def story(keyward, key, key_id, public):
    """What becomes of some tokens and checks. `key` has 10 credits, and `public` is a public key."""
    client, found = keyward.Keyward(), []
    token = client.create_token(key, subject="ann", allowed_origins=["https://*.example.com"], credits=4)[
        "token"
    ]
    for maker, terms in [(token, {}), (public, {}), (key, {"scopes": ["a:b"]})]:
        with pytest.raises(keyward.KeywardError) as refusal:
            client.create_token(maker, **terms)
        found.append(refusal.value.code)
    for name, origin, rule in STORY:
        rule = keyward.Rule(**rule, key_id={"id": key_id, "no id": "key_unknown"}.get(name))
        try:
            with client.admit({"token": token, "public": public}.get(name), rule, origin=origin) as caller:
                found.append([caller.token and caller.token["subject"], bool(caller.charge_id)])
        except keyward.Refused as refusal:
            found.append(refusal.code)
    return found


def test_both_fakes_treat_tokens_origins_and_key_ids_as_keyward_does(
    keyward, installed, plans, proxy, monkeypatch
):
    key = admin("POST /api/keys/create", {"tier": "large", "credits": {"remaining": 10}})
    public = admin("POST /api/keys/create", {"tier": "large", "allowedOrigins": [PAGE]})
    real = story(keyward, key["key"], key["id"], public["key"])
    assert node(JS_STORY, installed, proxy, story=STORY, page=PAGE) == real
    with importlib.import_module("keyward.testing").FakeKeyward() as fake:
        key, client = fake.add_key(credits=10), keyward.Keyward()
        assert story(keyward, key, fake.key_id(key), fake.add_key(allowed_origins=[PAGE])) == real
        assert (fake.charged(key), fake.charges[0].tag) == (10, "ann")
        with pytest.raises(keyward.KeywardError, match="expiresIn"):
            client.create_token(key, expires_in=9)
        made = client.create_token(key)
        fake.refuse(key)
        with pytest.raises(keyward.Refused, match="API_KEY_REVOKED"):
            client.admit(made["token"], keyward.Rule()).__enter__()
        monkeypatch.setattr(time, "time", lambda: made["expiresAt"] / 1000 + 1)
        with pytest.raises(keyward.Refused, match="TOKEN_EXPIRED"):
            client.admit(made["token"], keyward.Rule()).__enter__()
