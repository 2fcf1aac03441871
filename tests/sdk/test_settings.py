"""A slip in a rule or a setting stops start-up, and never leaves a route open."""

import pytest
from support import admin, node

PYTHON = [
    'Rule(["orders:read"])',
    "Rule(cost=1, estimate=2)",
    "Rule(estimate=0)",
    'Rule(feature="")',
    "Rule(cost=len, estimate=len)",
    "Rule(tag=5)",
    'Rule(count="false")',
    "Rule(count=False, estimate=5)",
    'Rule(key_id="sk_test_a-whole-key")',
    'wsgi.Middleware(None, {}, query_keys="false")',
    "Keyward().create_token(None)",
    'Keyward().create_token("")',
    'Rule(charge="serve")',
    'wsgi.Middleware(None, {}, charge="none")',
    "asgi.Middleware(None, {}, unreported=0)",
    'Keyward().admit("a", Rule(cost=len)).__enter__()',
    'list(Keyward().charges("ten_a", key_id="sk_test_a-whole-key"))',
    'Keyward(key="two words")',
    'Keyward(timeout="5")',
    "Keyward(timeout=0)",
    'AsyncKeyward(timeout=float("nan"))',
    "AsyncKeyward(max_connections=0)",
    'Keyward().revoke_key("sk_test_a-whole-key")',
    'wsgi.Middleware(None, {"/orders": None})',
    'wsgi.Middleware(None, {}, preflight="false")',
    'asgi.Middleware(None, {}, preflight="false")',
    'wsgi.Middleware(None, {"/a/{id}": OPEN, "/a/{name}/": Rule("a:b")})',
    *[
        f"wsgi.Middleware(None, {{{name!r}: Rule()}})"
        for name in ["orders", "get /a", "/a/<id>", "/a/*", "/a/:id", "/a/[id]", r"/a/(\d+)"]
    ],
]
RULES = [
    '{scope: "a"}',
    '{scopes: "a"}',
    "{scopes: undefined}",
    '"a"',
    '["a"]',
    'new Set(["a"])',
    'new Map([["scopes", ["a"]]])',
    'Promise.resolve({scopes: ["a"]})',
    '() => ({scopes: ["a"]})',
    '{feature: ""}',
    "{cost: 1, estimate: 2}",
    "{tag: 5}",
    '{count: "false"}',
    "{count: false, estimate: 5}",
    '{keyId: "sk_test_a-whole-key"}',
    '{charge: "serve"}',
    "{unreported: 0}",
]
OPTIONS = [
    '{timeoutMs: "5000"}',
    "{timeoutMs: NaN}",
    "{maxConnections: 0}",
    '{queryKeys: "false"}',
    '{trustedProxies: "10.0.0.1"}',
    '{charge: "none"}',
]


@pytest.mark.parametrize("slip", PYTHON)
def test_python_refuses(slip, keyward):
    with pytest.raises((TypeError, ValueError)):
        eval(slip, dict(vars(keyward)))


def test_python_still_takes_what_0_2_0_read_rightly(keyward, customer, caplog):
    routes = keyward._routes.Routes({name: keyward.Rule() for name in ["/price$", "/a[0]", "/a|b"]})
    assert routes.find("/price$").choose("GET", lambda _: "")[0] == "/price$"
    assert caplog.text.count("letter for letter") == 3
    assert keyward.Keyward(timeout=None).limits(customer["tenantId"])


def test_javascript_refuses(installed, proxy):
    slips = [
        *[f"new Keyward().express({rule})" for rule in RULES],
        *[f"new Keyward().guard({rule}, () => {{}})" for rule in RULES],
        *[f"new Keyward({options})" for options in OPTIONS],
    ]
    script = "return slips.filter((slip) => { try { return eval(slip); } catch (error) { assert(/TypeError|RangeError/.test(error.name)); } });"
    assert node(script, installed, proxy, slips=slips) == []


def test_a_javascript_rule_keeps_the_scopes_that_it_inherits(installed, proxy):
    script = """const rule = new (class { get scopes() { return ["orders:write"]; } })();
        const guarded = new Keyward().guard(rule, () => new Response());
        const response = await guarded(new Request("http://a.test", { headers: { "x-api-key": key } }));
        return [response.status, await new Keyward().admit(key, rule, () => 200).catch((it) => it.status)];"""
    assert node(script, installed, proxy, key=admin("POST /api/keys/create", {})["key"]) == [403, 403]
