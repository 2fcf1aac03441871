"""`keyward.mcp` with keys and client credentials: what runs, what is charged, and how a refusal reads."""

import asyncio
import json
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx
import pytest
from guarded_api import URL, admin, call
from keyward import AsyncKeyward, Rule
from keyward.mcp import Guard, caller
from keyward.testing import FakeKeyward
from mcp import Client, MCPError
from mcp.client.auth.extensions.client_credentials import ClientCredentialsOAuthProvider
from mcp.client.oauth import BearerAuth, ClientCredentialsAuth
from mcp.server.mcpserver import Context, MCPServer
from mcp.server.mcpserver.exceptions import ToolError
from mcp.types import InputRequiredResult
from mcp_servers import (
    BILLING,
    LEGACY,
    MODERN,
    MODES,
    expect_charges,
    guarded,
    headers,
    new_customer,
    new_session,
    text_of,
    use,
)
from pydantic import create_model
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient

RULES = {
    "who": Rule("words:read", cost=2),
    "write": Rule("words:write", cost=5),
    "fail": Rule(cost=3),
    "fail_and_pay": Rule(cost=3, charge="all"),
    "ask": Rule(cost=4, charge="all"),
    "confirm": Rule(cost=6),
    "confirm_and_wait": Rule(estimate=8, unreported="estimate"),
    "ask_and_fail": Rule(cost=7),
    "slow": Rule(estimate=10),
    "each": Rule(cost=lambda arguments: len(arguments["items"])),
    "premium": Rule(feature="premium"),
    "free": Rule(count=False),
    "removed": Rule(charge="all"),
}
ran, may_finish = [], threading.Event()


def new_server():
    server = MCPServer("Test", log_level="CRITICAL")

    def add(name):
        def tool() -> str:
            ran.append(name)
            if name.startswith("fail"):
                raise ToolError("It broke")
            return name

        server.add_tool(tool, name=name)

    for name in ["write", "fail", "fail_and_pay", "premium", "free", "forgotten"]:
        add(name)

    @server.tool()
    def who(context: Context) -> str:
        ran.append("who")
        return caller(context).key_id

    @server.tool()
    def each(items: list[int]) -> int:
        return sum(items)

    @server.tool()
    def ask(context: Context) -> str | InputRequiredResult:
        return context.request_state or InputRequiredResult(request_state="asked")

    @server.tool()
    async def slow(context: Context) -> str:
        ran.append("slow")
        await asyncio.to_thread(may_finish.wait, 60)
        caller(context).report(7)
        return "done"

    @server.tool()
    async def confirm(context: Context) -> str:
        ran.append("confirm")
        await context.elicit("Go on?", create_model("Answer", yes=bool))
        return "confirmed"

    @server.tool()
    async def confirm_and_wait(context: Context) -> None:
        await confirm(context)
        await context.report_progress(1)
        await asyncio.sleep(60)

    @server.tool()
    def ask_and_fail(context: Context) -> str | InputRequiredResult:
        if context.request_state:
            raise ToolError("The answer is of no use")
        return InputRequiredResult(request_state="asked")

    @server.custom_route("/health", ["GET"])
    async def health(_):
        return PlainTextResponse("well")

    return server


@pytest.fixture(scope="module")
def url():
    options = {"charge": "served", "open_paths": ["/health"], "max_body_size": 10_000}
    with guarded(lambda url: Guard(new_server(), url, RULES, **options)) as url:
        yield url


@pytest.fixture
def customer(url):
    ran.clear()
    return new_customer()


def message(tool, version=MODERN):
    meta = {
        "io.modelcontextprotocol/protocolVersion": version,
        "io.modelcontextprotocol/clientCapabilities": {},
    }
    params = {"name": tool, "arguments": {}, **({"_meta": meta} if version == MODERN else {})}
    return {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}


def post(url, key, tool, web=httpx, **more):
    return web.post(url, json=message(tool), headers=headers(key, tool=tool) | more)


def document_of(url):
    return url.replace("/mcp", "/.well-known/oauth-protected-resource/mcp")


@pytest.mark.parametrize("mode", MODES)
def test_only_tool_calls_are_charged_each_once_and_by_its_rule(url, customer, mode):
    calls = [("who",), ("free",), ("each", {"items": [1, 2, 3]}), ("fail",), ("fail_and_pay",)]
    answers = use(url, BearerAuth(customer["key"]), *calls, mode=mode)
    assert answers[:3] == [customer["id"], "free", "6"] and "It broke" in answers[3]
    expect_charges(customer, ("who", 2), ("each", 3), ("fail", "refunded"), ("fail_and_pay", 3))


def test_a_call_that_asks_for_input_is_paid_for_once(url, customer):
    assert use(url, BearerAuth(customer["key"]), ("ask",)) == ["asked"]
    expect_charges(customer, ("ask", "refunded"), ("ask", 4))


@pytest.mark.parametrize("mode", MODES)
def test_a_call_with_no_rule_no_tool_or_no_price_neither_runs_nor_costs(url, customer, mode):
    calls = [("forgotten",), ("unknown",), ("each", {"items": 1}), ("removed",)]
    answers = use(url, BearerAuth(customer["key"]), *calls, mode=mode)
    for answer, words in zip(answers, ["no rule", "does not exist", "cannot be priced", "Unknown tool"]):
        assert answer.startswith("error: ") and words in answer
    assert ran == []
    expect_charges(customer, ("removed", "refunded"))


@pytest.mark.parametrize("mode", MODES)
def test_the_model_reads_why_it_was_refused(url, customer, mode):
    auth = BearerAuth(customer["key"])
    feature, quota = use(url, auth, ("premium",), ("each", {"items": [0] * 31}), mode=mode)
    assert feature.startswith("error: The tool did not run. FEATURE_NOT_IN_TIER: ") and BILLING in feature
    assert quota.startswith("error: The tool did not run. QUOTA_EXCEEDED: ") and BILLING in quota
    admin(f"PATCH /api/tenants/{customer['tenantId']}", {"paymentRequired": True})
    unpaid = post(url, customer["key"], "who").json()["result"]
    assert unpaid["isError"] and BILLING in unpaid["content"][0]["text"]
    with pytest.RaisesGroup(
        pytest.RaisesExc(MCPError, match=f"PAYMENT_REQUIRED.*{BILLING}"),
        flatten_subgroups=True,
        allow_unwrapped=True,
    ):
        use(url, auth, mode=mode)
    assert ran == []


def test_a_missing_or_bad_credential_is_challenged(url, customer):
    rest = f'resource_metadata="{document_of(url)}", scope="words:read words:write"'
    admin(f"DELETE /api/keys/{customer['id']}")
    for key, challenge in [(None, rest), (customer["key"], f'error="invalid_token", {rest}')]:
        others = [httpx.request(it, url, headers=headers(key, LEGACY)) for it in ["GET", "DELETE", "POST"]]
        for reply in [post(url, key, "who"), post(url, key, "unknown"), *others]:
            assert (reply.status_code, reply.headers["www-authenticate"]) == (401, f"Bearer {challenge}")
    assert httpx.get(document_of(url)).json() == {
        "resource": url,
        "authorization_servers": [URL],
        "bearer_methods_supported": ["header"],
        "scopes_supported": ["words:read", "words:write"],
    }
    assert [httpx.get(url.replace("/mcp", it)).status_code for it in ["/health", "/other"]] == [200, 401]


@pytest.mark.parametrize("held", [[], ["words:read"]])
def test_a_missing_scope_is_asked_for_with_those_that_are_held(url, held):
    reply = post(url, new_customer(scopes=held)["key"], "write")
    wanted = " ".join([*held, "words:write"])
    assert (reply.status_code, reply.headers["www-authenticate"]) == (
        403,
        f'Bearer error="insufficient_scope", resource_metadata="{document_of(url)}", scope="{wanted}"',
    )


def test_no_way_of_writing_a_call_runs_another_tool_than_was_paid_for(url, customer):
    key = customer["key"]
    assert post(url, key, "write", **{"mcp-name": "free"}).status_code == 400
    assert post(url, key, "write", **{"mcp-method": "tools/list"}).status_code == 400
    for version, sent in [(MODERN, headers(key, tool="write")), (LEGACY, new_session(url, key))]:
        one = message("write", version)
        without_id = {name: it for name, it in one.items() if name != "id"}
        for body in [[one, one], without_id, one | {"id": None}, one | {"id": 1.0}, one | {"id": True}]:
            httpx.post(url, json=body, headers=sent)
        httpx.post(url, content=json.dumps(one).encode("utf-16"), headers=sent)
        assert httpx.post(url, content=json.dumps(one) + " " * 10_000, headers=sent).status_code == 413
        twice = json.dumps(one).replace('"name"', '"name": "free", "name"')
        assert httpx.post(url, content=twice, headers=sent).status_code == 200
    assert ran == ["write"] * 2
    expect_charges(customer, *[("write", "refunded")] * 2, *[("write", 5)] * 2)


def test_a_session_serves_only_the_caller_who_began_it(url, customer):
    def token(subject):
        return call("POST /v1/auth/tokens", customer["key"], {"subject": subject})["token"]

    session, other = new_session(url, token("ann")), new_customer()
    for key in [other["key"], token("bob")]:
        for method in ["POST", "GET", "DELETE"]:
            reply = httpx.request(
                method, url, json=message("who", LEGACY), headers=session | {"x-api-key": key}
            )
            assert reply.status_code == 404
    assert ran == []
    expect_charges(other, ("who", "refunded"))
    renewed = session | {"x-api-key": token("ann")}
    assert customer["id"] in httpx.post(url, json=message("who", LEGACY), headers=renewed).text


def test_a_tool_that_outlives_a_hang_up_is_paid_for(url, customer):
    with httpx.stream("POST", url, json=message("slow", LEGACY), headers=new_session(url, customer["key"])):
        expect_charges(customer, ("slow", 10))
    # The server must see the hang-up first.
    time.sleep(0.3)
    may_finish.set()
    expect_charges(customer, ("slow", 7))


def test_a_client_earns_no_refund_by_failing_a_tools_question(url, customer):
    assert "confirmed" not in post(url, customer["key"], "confirm").text
    session = new_session(url, customer["key"])
    with httpx.stream("POST", url, json=message("confirm", LEGACY), headers=session) as stream:
        events = (json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:"))
        refusal = {"jsonrpc": "2.0", "id": next(events)["id"], "error": {"code": -1, "message": "No"}}
        httpx.post(url, json=refusal, headers=session)
        assert "confirmed" not in str(next(events))
    assert ran == ["confirm", "confirm"]
    expect_charges(customer, ("confirm", 6), ("confirm", 6))


def test_nor_by_its_answer_in_a_later_round(url, customer):
    [answer] = use(url, BearerAuth(customer["key"]), ("ask_and_fail",))
    assert "of no use" in answer
    expect_charges(customer, ("ask_and_fail", "refunded"), ("ask_and_fail", 7))


def test_nor_by_cancelling_once_it_has_answered(url, customer):
    session, asking = new_session(url, customer["key"]), message("confirm_and_wait", LEGACY)
    asking["params"]["_meta"] = {"progressToken": 1}

    def send(**fields):
        httpx.post(url, json={"jsonrpc": "2.0", **fields}, headers=session)

    with httpx.stream("POST", url, json=asking, headers=session) as stream:
        events = (json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:"))
        send(id=next(events)["id"], result={"action": "accept", "content": {"yes": True}})
        assert next(events)["method"] == "notifications/progress"
        send(method="notifications/cancelled", params={"requestId": 1})
    # The estimate is charged from the start, so a wrong settlement must have time to arrive.
    time.sleep(0.5)
    expect_charges(customer, ("confirm_and_wait", 8))


def test_a_transport_with_no_guard_runs_no_tool(url, customer):
    server = new_server()
    Guard(server, url, RULES)

    async def in_process():
        async with Client(server) as client:
            return text_of(await client.call_tool("free"))

    assert "did not pass Keyward's guard" in asyncio.run(in_process()) and ran == []


def test_a_keyward_that_never_answers_is_a_tool_error_within_the_time_out(url, customer):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = AsyncKeyward(f"http://127.0.0.1:{silent.getsockname()[1]}", timeout=0.2)
        with TestClient(Guard(new_server(), url, RULES, client=client)) as web:
            result = post(url, customer["key"], "free", web).json()["result"]
            assert web.get(url, headers=headers(customer["key"])).status_code == 503
    assert result["isError"] and "DEPENDENCY_UNAVAILABLE" in result["content"][0]["text"] and ran == []


@pytest.mark.parametrize("proxies, answer", [([], "IP_NOT_ALLOWED"), (["10.0.0.1"], "free")])
def test_only_a_trusted_proxy_names_the_client(url, proxies, answer):
    key = new_customer(ipAllowlist=["203.0.113.7"])["key"]
    with TestClient(Guard(new_server(), url, RULES, trusted_proxies=proxies), client=("10.0.0.1", 1)) as web:
        reply = post(url, key, "free", web, **{"x-forwarded-for": "203.0.113.7"})
    assert answer in reply.json()["result"]["content"][0]["text"]


def test_the_fake_stands_in_and_the_issuer_and_first_scopes_can_be_given(monkeypatch):
    url, issuer = "https://tools.example.com/mcp", "https://keys.example.com"
    monkeypatch.delenv("KEYWARD_URL", raising=False)
    with FakeKeyward() as fake:
        key = fake.add_key("words:read")
        with TestClient(Guard(new_server(), url, RULES)) as web:
            assert post(url, key, "who", web).status_code == 200 and fake.charged(key) == 2
        with TestClient(Guard(new_server(), url, RULES, issuer=issuer, scopes=["words:read"])) as web:
            document = web.get(document_of(url)).json()
    assert (document["authorization_servers"], document["scopes_supported"]) == ([issuer], ["words:read"])


@pytest.mark.parametrize("rule", [None, Rule(public=True), Rule(key_id=lambda _: None)])
def test_a_rule_that_cannot_apply_to_a_tool_stops_start_up(url, rule):
    with pytest.raises((TypeError, ValueError), match="the tool who|The tool who"):
        Guard(new_server(), url, {"who": rule})


def test_the_rest_of_the_sdk_needs_no_mcp():
    script = "import sys, keyward, keyward.asgi, keyward.wsgi, keyward.testing; print('mcp' in sys.modules)"
    source = Path(__file__).parents[2] / "sdk/python/src"
    assert subprocess.check_output([sys.executable, "-B", "-c", script], cwd=source) == b"False\n"


@pytest.mark.parametrize("scopes", [["words:read", "words:write"], ["words:read"]])
def test_client_credentials_work_with_all_of_the_scopes_or_some(url, scopes):
    key = new_customer(scopes=scopes)
    auth = ClientCredentialsAuth(url, issuer=URL, client_id=key["id"], client_secret=key["key"], scopes=[])
    assert use(url, auth, ("who",)) == [key["id"]]
    expect_charges(key, ("who", 2))


class Storage:
    tokens = None

    async def get_tokens(self):
        return self.tokens

    async def set_tokens(self, tokens):
        self.tokens = tokens


@pytest.mark.filterwarnings("ignore:.*deprecated")
@pytest.mark.parametrize("scopes", [["words:read", "words:write"], ["words:read"]])
def test_the_older_client_credentials_provider_gets_a_token_that_is_bound(url, scopes):
    """It asks for every scope in the challenge."""
    key, storage = new_customer(scopes=scopes), Storage()
    auth = ClientCredentialsOAuthProvider(url, storage, key["id"], key["key"], issuer=URL)
    assert use(url, auth, ("who",)) == [key["id"]]
    assert admin("POST /api/keys/verify", {"key": storage.tokens.access_token})["code"] == "API_KEY_INVALID"
