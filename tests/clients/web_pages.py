"""Pages in Chromium that call a guarded API, and Keyward's OAuth routes, from origins of their own."""

import json

import pytest
from browser import chromium
from guarded_api import URL, admin, advance_keywards_clock, application, blank_site, call, new_key, serving

FETCH = """async ([url, options]) => {
  const reply = await fetch(url, options);
  return { status: reply.status, retryAfter: reply.headers.get("Retry-After"), ...await reply.json() };
}"""
TILE = """([src, referrerPolicy]) => new Promise((resolve) => {
  const image = document.body.appendChild(document.createElement("img"));
  Object.assign(image, { onload: () => resolve(image.naturalWidth), onerror: () => resolve(null), referrerPolicy, src });
})"""
EVENT = """(url) => new Promise((resolve) => {
  const source = new EventSource(url);
  source.onmessage = source.onerror = (event) => { source.close(); resolve(event.data ?? null); };
})"""
REFUSALS = []


@pytest.fixture(scope="module")
def api():
    app = application()

    async def noting_refusals(scope, receive, send):
        async def noted(message):
            if b'"code"' in message.get("body", b""):
                REFUSALS.append(json.loads(message["body"]))
            await send(message)

        await app(scope, receive, noted)

    with serving(noting_refusals) as url:
        yield url


@pytest.fixture(scope="module")
def browser():
    with chromium() as it:
        yield it


def visit(browser):
    with blank_site() as origin, browser.new_page() as page:
        page.goto(f"{origin}/maps/london?zoom=3")
        yield page


@pytest.fixture
def home(browser):
    yield from visit(browser)


@pytest.fixture
def elsewhere(browser):
    yield from visit(browser)


@pytest.fixture(params=["token", "public key"])
def issue(request, home):
    """Gives a key's id, and what `home` may use in its name."""
    origins = {"allowedOrigins": [home.evaluate("origin")]}

    def issued(**fields):
        if request.param == "public key":
            key = new_key(**fields, **origins)
            return key["id"], key["key"]
        key = new_key(**fields)
        return key["id"], call("POST /v1/auth/tokens", key["key"], origins)["token"]

    return issued


def fetch(page, url, secret, method="GET"):
    return page.evaluate(FETCH, [url, {"method": method, "headers": {"Authorization": f"Bearer {secret}"}}])


def refusal(reply):
    return reply["status"], reply["code"]


def why_it_fails(page, script, argument):
    """A page cannot read why an image or an event stream was refused, so this is the body that the API sent."""
    REFUSALS.clear()
    assert page.evaluate(script, argument) is None
    [body] = REFUSALS
    assert refusal(body) == (403, "ORIGIN_NOT_ALLOWED")
    return body["detail"]


def test_a_page_calls_the_api_only_from_its_own_origin(api, home, elsewhere, issue):
    key_id, secret = issue()
    for method in ("GET", "PUT"):
        assert fetch(home, f"{api}/orders", secret, method)["keyId"] == key_id
        assert refusal(fetch(elsewhere, f"{api}/orders", secret, method)) == (403, "ORIGIN_NOT_ALLOWED")


def test_a_page_reads_a_429_and_when_to_try_again(api, home, issue):
    key_id, secret = issue(rateLimit=2)
    # To the start of a minute, in which the making of a token no longer counts.
    advance_keywards_clock(120 - admin("POST /_dev/clock", {"advanceSeconds": 0})["now"] // 1000 % 60)
    *served, limited = [fetch(home, f"{api}/orders", secret) for _ in range(3)]
    assert [it["keyId"] for it in served] == [key_id] * 2
    assert refusal(limited) == (429, "RATE_LIMIT_EXCEEDED")
    assert 1 <= int(limited["retryAfter"]) <= 60
    advance_keywards_clock(int(limited["retryAfter"]))
    assert fetch(home, f"{api}/orders", secret)["keyId"] == key_id


def test_an_image_is_judged_by_its_referer(api, home, elsewhere, issue):
    url = f"{api}/tile?api_key={issue()[1]}"
    assert elsewhere.evaluate("origin") in why_it_fails(elsewhere, TILE, [url, ""])
    assert "origin is unknown" in why_it_fails(home, TILE, [url, "no-referrer"])
    assert [home.evaluate(TILE, [url, policy]) for policy in ("", "unsafe-url")] == [256, 256]


def test_an_event_source_is_judged_by_its_origin(api, home, elsewhere, issue):
    key_id, secret = issue()
    url = f"{api}/events?api_key={secret}"
    assert home.evaluate(EVENT, url) == key_id
    assert elsewhere.evaluate("origin") in why_it_fails(elsewhere, EVENT, url)


def test_any_page_finds_the_token_endpoint_and_reads_its_answers(api, elsewhere):
    key = new_key()
    # This header and Authorization each make the browser send a preflight.
    custom = {"MCP-Protocol-Version": "2026-07-28"}
    metadata = elsewhere.evaluate(
        FETCH, [f"{URL}/.well-known/oauth-authorization-server", {"headers": custom}]
    )
    assert metadata["issuer"] == URL

    def grant(secret):
        login = elsewhere.evaluate("(text) => btoa(text)", f"{key['id']}:{secret}")
        headers = {"Authorization": f"Basic {login}", "Content-Type": "application/x-www-form-urlencoded"}
        options = {"method": "POST", "headers": headers | custom, "body": "grant_type=client_credentials"}
        return elsewhere.evaluate(FETCH, [metadata["token_endpoint"], options])

    assert fetch(elsewhere, f"{api}/orders", grant(key["key"])["access_token"])["keyId"] == key["id"]
    refused = grant("not-the-secret-of-any-key")
    assert (refused["status"], refused["error"]) == (401, "invalid_client")
