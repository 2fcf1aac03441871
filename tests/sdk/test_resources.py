"""A rule's `resource` in both SDKs, a portal link's `challenge`, and JavaScript's protected resource."""

import httpx
import pytest
from support import admin, direct, node

API, OTHER = "https://tools.example.com/mcp", "https://other.example.com/mcp"
DOCUMENT = "https://tools.example.com/.well-known/oauth-protected-resource/mcp"
JS_SERVER = """const express = (await import("node:module")).createRequire(import.meta.url)("express");
    const client = new Keyward(), app = express();
    const resource = client.protectedResource(api, { scopes: ["orders:read"], issuer: "https://keys.example.com/" });
    const rules = { read: { resource, scopes: ["orders:read"] }, write: { resource, scopes: ["orders:write"] }, plain: {} };
    app.get(resource.path, resource.express);
    for (const name in rules) app.get(`/${name}`, client.express(rules[name]), (_, response) => response.json({}));
    const server = app.listen(0, "127.0.0.1");
    await new Promise((listening) => server.once("listening", listening));
    const origin = `http://127.0.0.1:${server.address().port}`, found = [];
    const seen = (reply) => [reply.status, reply.headers.get("www-authenticate")];
    for (const [name, key] of steps) {
      const request = () => new Request(`${origin}/${name}`, { headers: key ? { authorization: `Bearer ${key}` } : {} });
      found.push(seen(await fetch(request())));
      assert.deepEqual(seen(await client.guard(rules[name], () => new Response())(request())), found.at(-1));
      const admitted = client.admit(key, rules[name], () => [200, null]);
      assert.deepEqual(await admitted.catch((it) => [it.status, it.headers["www-authenticate"]]), found.at(-1));
    }
    for (const reply of [await fetch(origin + resource.path), resource.fetch()]) {
      assert.deepEqual([await reply.json(), reply.headers.get("access-control-allow-origin")], [resource.document, "*"]);
    }
    for (const slip of ["/mcp", `${api}#a`, `${api}"`]) assert.throws(() => client.express({ resource: slip }), TypeError);
    return [resource.document, found];"""


@pytest.fixture(params=["python", "async", "js"])
def language(request):
    return request.param


@pytest.fixture
def bound(customer):
    """A token that is bound to `API`."""
    admin("PATCH /api/settings", {"oauth": {"resources": [API, OTHER], "scopes": ["orders:read"]}})
    form = {"grant_type": "client_credentials", "resource": API}
    login = httpx.BasicAuth(customer["id"], customer["key"])
    yield direct.post("/oauth/token", data=form, auth=login).json()["access_token"]
    admin("PATCH /api/settings", {"oauth": None})


def test_a_bound_token_passes_only_a_python_rule_that_names_its_resource(keyward, customer, bound):
    with keyward.Keyward() as client:
        for key, resource in [(bound, API), (customer["key"], OTHER)]:
            with client.admit(key, keyward.Rule(resource=resource)) as caller:
                assert caller.key_id == customer["id"]
        for resource in [OTHER, None]:
            with pytest.raises(keyward.Refused, match="401 API_KEY_INVALID"):
                client.admit(bound, keyward.Rule(resource=resource)).__enter__()
    with pytest.raises(ValueError, match="resource must be a URL"):
        keyward.Rule(resource="/mcp")


def test_javascript_serves_the_document_and_challenges_in_each_guard(installed, proxy, bound):
    steps = [["read", bound], ["read", None], ["read", "kwt_unknown"], ["write", bound], ["plain", bound]]
    document, found = node(JS_SERVER, installed, proxy, api=API, steps=steps)
    rest = f'resource_metadata="{DOCUMENT}", scope="orders:read'
    assert found == [
        [200, None],
        [401, f'Bearer {rest}"'],
        [401, f'Bearer error="invalid_token", {rest}"'],
        [403, f'Bearer error="insufficient_scope", {rest} orders:write"'],
        [401, "Bearer"],
    ]
    assert document == {
        "resource": API,
        "authorization_servers": ["https://keys.example.com"],
        "bearer_methods_supported": ["header"],
        "scopes_supported": ["orders:read"],
    }


def test_a_portal_link_carries_its_challenge(call, customer, proxy):
    proxy.spoil = lambda _: (201, '{"success": true, "data": {"url": "https://keys.example.com/consent"}}')
    assert call("portalLink", customer["tenantId"], challenge="abc") == "https://keys.example.com/consent"
    assert [it["body"] for it in proxy.calls] == [{"challenge": "abc"}]


def test_a_portal_link_carries_its_user_and_can_be_read_only(call, customer, proxy):
    assert "/console#token=" in call("portalLink", customer["tenantId"], user="kim", readOnly=True)
    assert [it["body"] for it in proxy.calls] == [{"user": "kim", "readOnly": True}]
