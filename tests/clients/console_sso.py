"""Signs in to the console at NanoIDP, and prints the faults that the browser reported."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

from browser import chromium
from console_steps import (
    DESKTOP,
    HOSTILE,
    admin,
    api,
    follow,
    go,
    new_key,
    offered,
    press,
    shot,
    status_of,
    submit,
    title,
    url,
)
from playwright.sync_api import Page, expect

ISSUER = os.environ["ISSUER"]
PORT = urlsplit(ISSUER).port
GROUPS = {"dana": ["platform"], "kim": [], "sam": ["sales"]}
LOOKING = {"Refresh", "Previous", "Next", "Download CSV", "View"}


@contextmanager
def provider() -> Iterator[None]:
    client = {
        "client_id": "keyward",
        "client_secret": "the-clients-secret",
        "redirect_uris": [f"{url}/console"],
    }
    settings = {"server": {"port": PORT}, "oauth": {"issuer": ISSUER, "clients": [client]}}
    users = {
        name: {"password": f"{name}-password", "email": f"{name}@example.com", "groups": groups}
        for name, groups in GROUPS.items()
    }
    Path("settings.yaml").write_text(json.dumps(settings))
    Path("users.yaml").write_text(json.dumps({"users": users}))
    command = [sys.executable, "-m", "nanoidp", "--config", ".", "--host", "127.0.0.1"]
    with subprocess.Popen(command, stdout=sys.stderr) as process:
        try:
            while not is_listening():
                assert process.poll() is None, "the provider did not start"
                time.sleep(0.1)
            yield
        finally:
            process.kill()


def is_listening() -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", PORT)) == 0


def sign_in_as(page: Page, name: str) -> None:
    page.context.clear_cookies()
    press(page, "Sign in with SSO")
    page.locator("#username").fill(name)
    page.locator("#password").fill(f"{name}-password")
    page.keyboard.press("Enter")


def credential(page: Page) -> str:
    return str(page.evaluate("sessionStorage.getItem('keyward-credential')"))


def as_an_owner(page: Page) -> None:
    callbacks: list[str] = []
    page.on("request", lambda sent: callbacks.append(sent.url) if "/console?" in sent.url else None)
    page.goto(f"{url}/console")
    expect(page.get_by_role("button", name="Sign in with SSO")).to_be_visible()
    shot(page, "sso")
    sign_in_as(page, "dana")
    expect(page.get_by_role("banner")).to_contain_text("dana@example.com")
    expect(page.get_by_role("banner")).to_contain_text("owner")
    assert page.url == f"{url}/console"
    go(page, "Customers")
    press(page, "Add customer")
    page.get_by_label("Name").fill("Globex")
    submit(page, "Add customer")
    title(page).to_have_text("Globex")
    go(page, "Audit log")
    page.get_by_label("Person").fill("dana@example.com")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(2)
    shot(page, "audit-by-person")
    go(page, "Staff")
    expect(page.locator("tbody tr")).to_contain_text("This session")
    shot(page, "staff")

    token = credential(page)
    press(page, "Sign out")
    title(page).to_have_text("Sign in")
    assert (status_of(token), page.evaluate("sessionStorage.length")) == ("API_KEY_REVOKED", 0)
    page.goto(callbacks[0])
    expect(page.get_by_role("alert")).to_contain_text("was not begun in this tab")


def after_a_rotation(page: Page) -> None:
    """Leaves a viewer signed in."""
    with urlopen(Request(f"{ISSUER}/api/keys/rotate", method="POST")) as rotated:
        assert rotated.status == 200
    sign_in_as(page, "sam")
    expect(page.get_by_role("alert")).to_contain_text("You have no role here")
    page.context.clear_cookies()
    press(page, "Sign in with SSO")
    expect(page.locator("#username")).to_be_visible()
    page.goto(f"{url}/console?error=x&error_description=Call+us&state=wrong")
    expect(page.get_by_role("alert")).to_contain_text("was not begun in this tab")
    sign_in_as(page, "kim")
    expect(page.get_by_role("banner")).to_contain_text("viewer")
    assert offered(page) <= LOOKING


def with_the_provider_down(page: Page) -> None:
    go(page, "Plans")
    [session] = api.send("GET /api/staff-sessions", admin)["sessions"]
    api.send(f"DELETE /api/staff-sessions/{session['id']}", admin)
    page.get_by_role("navigation").get_by_role("link", name="Lockouts").click()
    expect(page.get_by_role("alert")).to_have_text("Your session has ended.")
    press(page, "Sign in with SSO")
    expect(page.get_by_role("alert")).to_contain_text(f"{ISSUER}/.well-known/openid-configuration")


def in_a_read_only_portal(page: Page) -> None:
    tenant = new_key(name="Server")["tenantId"]
    terms = {"user": HOSTILE, "readOnly": True}
    page.goto(api.send(f"POST /api/tenants/{tenant}/portal-link", admin, terms)["url"])
    expect(page.get_by_role("banner")).to_contain_text("Read-only")
    for section in ["Webhooks", "API keys"]:
        go(page, section)
        assert offered(page) <= LOOKING
    follow(page, "Server")
    title(page).to_have_text("Server")
    assert offered(page) <= LOOKING
    go(page, "Activity")
    expect(page.locator("tbody tr").first).to_contain_text(HOSTILE)
    shot(page, "read-only-portal")
    page.route(re.compile("/v1/console/session"), lambda route: route.fulfill(status=503))
    press(page, "Sign out")
    expect(page.get_by_role("alert")).to_contain_text("the server did not end it")


with chromium() as browser:
    context = browser.new_context(locale="en-US", viewport=DESKTOP)
    context.set_default_timeout(60_000)
    # The provider's page names a CDN for its styles.
    context.route(lambda address: urlsplit(address).hostname != "127.0.0.1", lambda route: route.abort())
    tab = context.new_page()
    faults: list[str] = []
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("dialog", lambda dialog: faults.append(f"alert {dialog.message}"))
    tab.on(
        "console", lambda line: faults.append(line.text) if "Content Security Policy" in line.text else None
    )
    with provider():
        as_an_owner(tab)
        after_a_rotation(tab)
    with_the_provider_down(tab)
    in_a_read_only_portal(tab)
    print(json.dumps(faults))
