"""What a web page on another origin can read, in a real browser, with CORS set up as the manual says."""

import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import sync_playwright
from support import APPS, Server, admin

FETCH = """([url, key]) => fetch(url, { headers: { "X-API-Key": key } }).then(
    async (reply) => ({ status: reply.status, headers: Object.fromEntries(reply.headers), body: await reply.text() }),
    () => ({ status: "blocked" }),
)"""

# The application's answer is no picture, so the image fails to load either way.
IMAGE = "(src) => new Promise((onerror) => Object.assign(new Image(), { onerror, src })).then(() => null)"


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """Two pages, on origins of their own."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path_factory.mktemp("site"))
    sites = [ThreadingHTTPServer(("127.0.0.1", 0), handler) for _ in range(2)]
    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=os.environ["CHROMIUM"], args=[only_loopback])
        opened = [browser.new_page() for _ in sites]
        for site, page in zip(sites, opened, strict=True):
            threading.Thread(target=site.serve_forever, daemon=True).start()
            page.goto(f"http://127.0.0.1:{site.server_port}")
        yield opened
    for site in sites:
        site.shutdown()


@pytest.mark.parametrize("name", APPS)
def test_a_page_reads_refusals_and_rate_headers(name, pages, installed, customer, proxy):
    allowed, stranger = pages
    with Server(name, installed, proxy, PAGE=allowed.evaluate("location.origin")) as server:

        def fetch(key, page=allowed):
            return page.evaluate(FETCH, [str(server.client.base_url.join("/orders")), key])

        missing = fetch("")
        assert missing["status"] == 401 and "API_KEY_MISSING" in missing["body"]
        passed = fetch(customer["key"])
        assert passed["status"] == 200 and {"x-ratelimit-remaining", "ratelimit"} <= set(passed["headers"])
        admin("POST /api/keys/verify", {"key": customer["key"], "cost": 4999})
        spent = fetch(customer["key"])
        assert spent["status"] == 429 and {"retry-after", "x-ratelimit-reset"} <= set(spent["headers"])
        assert fetch("", stranger)["status"] == "blocked"
        refusal = server.client.get("/orders", headers={"Origin": stranger.evaluate("location.origin")})
        assert refusal.headers.get("access-control-allow-origin") in (
            None,
            allowed.evaluate("location.origin"),
        )
        proxy.spoil = lambda _: (500, "")
        down = fetch(customer["key"])
        assert (down["status"], down["headers"]["retry-after"], server.runs()) == (503, "1", 1)


@pytest.mark.parametrize("name", APPS)
def test_a_token_in_a_url_works_only_from_its_page(name, pages, installed, keyward, customer, proxy):
    """A browser sends an image's request with a Referer and no Origin."""
    allowed, stranger = pages
    origin = allowed.evaluate("location.origin")
    token = keyward.Keyward().create_token(customer["key"], allowed_origins=[origin], credits=2)["token"]
    with Server(name, installed, proxy, PAGE=origin, FOR_BROWSERS="1") as server:
        url = f"{server.client.base_url.join('/orders')}?api_key={token}"
        stranger.evaluate(IMAGE, url)
        assert server.runs() == 0
        allowed.evaluate(IMAGE, url)
        assert server.runs() == 1
        passed, spent = (allowed.evaluate(FETCH, [f"{url}&try={it}", ""]) for it in range(2))
        assert (passed["status"], spent["status"]) == (200, 429) and "CREDITS_EXHAUSTED" in spent["body"]
