"""The official MCP client connects to `examples/mcp`, while Chromium does the person's part.

CERTIFICATES is a folder with `site.pem` and `site.key`, for 127.0.0.1, which Keyward trusts.
"""

import json
import os
import queue
import ssl
import threading
from base64 import urlsafe_b64encode
from concurrent.futures import Future
from contextlib import nullcontext
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlencode

import httpx
import pytest
from guarded_api import URL, admin, advance_keywards_clock
from mcp.client.oauth import AuthorizationFailedError, BrowserAuth, ServerSettings
from mcp_people import browser, login_page, page, press, url  # noqa: F401 - Three are fixtures.
from mcp_servers import BILLING, MODES, SCOPES, expect_charges, new_customer, new_session, use

# ruff: noqa: F811 - A test names its fixtures.

COUNT, SHORTEN = ("count", {"text": "one two three"}), ("shorten", {"text": "word " * 15})


class Application:
    """The official client. It runs in a thread of its own, since the browser has this one."""

    def __init__(self, url, page, **options):
        self.url, self.page, self.to_open, self.visits = url, page, queue.Queue(), 0
        self.auth = BrowserAuth("Notebook", open_url=self.open_url, **options)

    async def open_url(self, url):
        self.to_open.put(url)

    def use(self, *calls, person, **options):
        """`person` is given the page each time that the client opens one."""
        answers = Future()

        def run():
            try:
                answers.set_result(use(self.url, self.auth, *calls, **options))
            except BaseException as error:  # noqa: BLE001 - The future raises it.
                answers.set_exception(error)
            self.to_open.put(None)

        threading.Thread(target=run, daemon=True).start()
        while start := self.to_open.get(timeout=60):
            self.visits += 1
            self.page.goto(start)
            person(self.page)
        return answers.result()


def allowing(customer, way="key"):
    def person(page):
        if way == "key":
            page.get_by_label("API key").fill(customer["key"])
        else:
            press(page, "Sign in")
            assert page.get_by_label("API key").count() == 0
        assert "Notebook" in page.inner_text("body")
        press(page, "Allow")

    return person


def connections(customer):
    return admin(f"GET /api/tenants/{customer['tenantId']}/connections")["connections"]


@pytest.fixture(scope="module")
def document_url():
    class Document(BaseHTTPRequestHandler):
        def do_GET(self):
            about = {"client_id": url, "client_name": "Notebook", "token_endpoint_auth_method": "none"}
            body = json.dumps(about | {"redirect_uris": ["http://127.0.0.1/cimd/callback"]}).encode()
            self.send_response(200)
            self.send_header("content-type", "application/json")
            self.send_header("content-length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    tls, folder = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Path(os.environ["CERTIFICATES"])
    tls.load_cert_chain(folder / "site.pem", folder / "site.key")
    with ThreadingHTTPServer(("127.0.0.1", 0), Document) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        url = f"https://127.0.0.1:{server.server_port}/client.json"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield url
        server.shutdown()


@pytest.mark.parametrize("way", ["key", "login"])
@pytest.mark.parametrize("client", ["registered", "document"])
def test_an_application_connects_pays_refreshes_runs_out_and_is_cut_off(url, page, document_url, client, way):
    customer, known_by = new_customer(), {"registered": "dynamic", "document": "metadata_document"}[client]
    settings = {url: ServerSettings(client_registration=known_by)}
    application = Application(url, page, client_metadata_url=document_url, server_settings=settings)
    with login_page(url, customer) if way == "login" else nullcontext():
        person = allowing(customer, way)
        assert application.use(COUNT, person=person) == ["3"]
        expect_charges(customer, ("count", 2))
        [connection] = connections(customer)
        assert (connection["name"], connection["resource"], connection["scopes"]) == ("Notebook", url, SCOPES)

        advance_keywards_clock(3601)
        assert application.use(SHORTEN, person=person) == [" ".join(["word"] * 15)]
        expect_charges(customer, ("count", 2), ("shorten", 15))
        [refusal] = application.use(SHORTEN, person=person)
        assert refusal.startswith("error: ") and "QUOTA_EXCEEDED" in refusal and BILLING in refusal
        assert application.visits == 1

        def cancelling(page):
            if way == "login":
                press(page, "Sign in")
            press(page, "Cancel")

        def revoke():
            admin(f"DELETE /api/keys/{connection['id']}")

        with pytest.RaisesGroup(AuthorizationFailedError, flatten_subgroups=True, allow_unwrapped=True):
            application.use(COUNT, revoke, COUNT, person=cancelling)
    assert (application.visits, connections(customer)) == (2, [])
    expect_charges(customer, ("count", 2), ("shorten", 15), ("count", 2))


@pytest.mark.parametrize("mode", MODES)
def test_an_application_steps_up_to_another_scope_and_keeps_the_first(url, page, mode):
    customer = new_customer()
    application = Application(url, page, server_settings={url: ServerSettings(scopes=["words:read"])})
    with login_page(url, customer):
        answers = application.use(COUNT, SHORTEN, COUNT, person=allowing(customer, "login"), mode=mode)
    assert (answers[0], answers[2], application.visits) == ("3", "3", 2)
    assert SCOPES in [it["scopes"] for it in connections(customer)]
    expect_charges(customer, ("count", 2), ("shorten", 15), ("count", 2))


def test_a_session_does_not_serve_a_connection_of_another_key(url, page):
    first = new_customer()
    second = admin("POST /api/keys/create", {"tenantId": first["tenantId"], "scopes": SCOPES})

    back, verifier = url.replace("/mcp", "/back"), "v" * 43
    client = httpx.post(f"{URL}/oauth/register", json={"redirect_uris": [back], "client_name": "Notebook"})
    asked = {"client_id": client.json()["client_id"], "redirect_uri": back, "resource": url}
    challenge = urlsafe_b64encode(sha256(verifier.encode()).digest()).rstrip(b"=").decode()
    pkce = {"response_type": "code", "code_challenge": challenge, "code_challenge_method": "S256"}

    def token(customer):
        page.goto(f"{URL}/oauth/authorize?{urlencode(asked | pkce)}")
        allowing(customer)(page)
        code = httpx.URL(page.url).params["code"]
        grant = {"grant_type": "authorization_code", "code": code, "code_verifier": verifier}
        return httpx.post(f"{URL}/oauth/token", data=asked | grant).json()["access_token"]

    session = new_session(url, token(first))
    ping = {"jsonrpc": "2.0", "id": 1, "method": "ping"}
    for customer, status in [(second, 404), (first, 200)]:
        assert (
            httpx.post(url, json=ping, headers=session | {"x-api-key": token(customer)}).status_code == status
        )
