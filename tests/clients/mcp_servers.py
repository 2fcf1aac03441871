"""MCP servers that `keyward.mcp` guards, their customers, and the official client."""

import asyncio
import os
import runpy
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
from guarded_api import URL, admin, advance_keywards_clock, new_key, serving
from mcp import Client

SCOPES = ["words:read", "words:write"]
BILLING = "https://example.com/billing"
MODERN, LEGACY = "2026-07-28", "2025-11-25"
# The client's modes: the protocol of 2026-07-28, and the one before it, which has sessions.
MODES = ["auto", "legacy"]


@contextmanager
def guarded(build):
    """Serves the application that `build` makes for a URL, which it gives. Keyward is set up for that URL."""
    os.environ.update(KEYWARD_URL=URL, KEYWARD_KEY=new_key(scopes=["keys:verify"])["key"])
    limit = {"name": "total", "per": "total", "unit": "credits", "max": 30}
    admin("PUT /api/tiers/words", {"scopes": SCOPES, "limits": [limit]})
    apps = []

    async def once_built(scope, receive, send):
        while not apps:
            await asyncio.sleep(0.01)
        await apps[0](scope, receive, send)

    with serving(once_built) as origin:
        url = f"{origin}/mcp"
        try:
            apps.append(build(url))
        finally:
            apps.append(None)
        set_oauth(url)
        yield url


def set_oauth(url, **more):
    admin(
        "PATCH /api/settings",
        {"billingUrl": BILLING, "oauth": {"resources": [url], "scopes": SCOPES, **more}},
    )


def example(url):
    os.environ["MCP_URL"] = url
    return runpy.run_path(Path(__file__).parents[2] / "examples/mcp/server.py")["app"]


def new_customer(**fields):
    """A key, of a tenant that has 30 credits."""
    return admin("POST /api/keys/create", {"tier": "words", **fields})


def use(url, auth, *calls, **options):
    """Connects, lists the tools, and gives what each call answers.

    A call is a tool's name and its arguments, or a function to run between two calls.
    """

    async def session():
        async with Client(url, auth=auth, **options) as client:
            assert (await client.list_tools()).tools
            return [it() if callable(it) else text_of(await client.call_tool(*it)) for it in calls]

    return asyncio.run(session())


def text_of(result):
    return ("error: " if result.is_error else "") + result.content[0].text


def expect_charges(customer, *expected):
    """Each is a tool and its credits, or "refunded". A settlement follows the answer, so this waits for it."""

    def charges():
        advance_keywards_clock(0)
        records = admin(f"GET /api/tenants/{customer['tenantId']}/charges")["charges"]
        return [
            (it["route"].removeprefix("tools/call "), "refunded" if it["refunded"] else it["credits"])
            for it in reversed(records)
        ]

    deadline = time.monotonic() + 20
    while (found := charges()) != list(expected) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert found == list(expected)


def headers(key, version=MODERN, tool=""):
    always = {"accept": "application/json, text/event-stream", "content-type": "application/json"}
    named = {"mcp-protocol-version": version, "mcp-method": "tools/call", "mcp-name": tool}
    return always | named | ({"x-api-key": key} if key else {})


def new_session(url, key):
    """The headers for a request in a session of the older protocol."""
    hello = {"protocolVersion": LEGACY, "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}
    start = {"jsonrpc": "2.0", "id": 0, "method": "initialize", "params": hello}
    reply = httpx.post(url, json=start, headers=headers(key, LEGACY))
    session = headers(key, LEGACY) | {"mcp-session-id": reply.headers["mcp-session-id"]}
    ready = httpx.post(url, json={"jsonrpc": "2.0", "method": "notifications/initialized"}, headers=session)
    assert ready.status_code == 202
    return session
