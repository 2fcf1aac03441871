"""The console in Chromium. PART names the flow; any script error or policy violation fails it."""

import json
import os
import re
import subprocess
from contextlib import suppress

from browser import chromium
from client import Keyward
from playwright.sync_api import expect

url, admin_key = os.environ["URL"], os.environ["ADMIN_KEY"]
api, admin = Keyward(url), {"X-API-Key": admin_key}
HOSTILE = "<img src=x onerror=alert(1)>"
ALL = ["auth:manage", "audit:read", "webhooks:read", "webhooks:manage", "markets:read", "orders:read"]
expect.set_options(timeout=60_000)


def shot(page, name):
    if folder := os.environ.get("KEYWARD_SCREENSHOTS"):
        expect(page.locator("[aria-busy]")).to_have_count(0)
        page.screenshot(path=f"{folder}/{name}.png", full_page=not page.locator("dialog").count())


def press(where, name):
    where.get_by_role("button", name=name, exact=True).first.click()


def submit(page, verb):
    press(page.get_by_role("dialog"), verb)


def sign_in(page, key):
    page.goto(f"{url}/console")
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


def status_of(key):
    try:
        return api.send("GET /v1/auth/api-keys/me", {"X-API-Key": key})["status"]
    except RuntimeError as refusal:
        return re.search(r'"code":"(\w+)"', str(refusal))[1]


def advance(seconds):
    api.send("POST /_dev/clock", {}, {"advanceSeconds": seconds})


def new_key(**fields):
    return api.send("POST /api/keys/create", admin, fields)


def keys(page):
    manager = new_key(name="Acme Inc", scopes=ALL)
    sign_in(page, "sk_test_wrong")
    expect(page.get_by_role("alert")).to_contain_text("not known")
    shot(page, "sign-in")
    sign_in(page, manager["key"])
    press(page, "Create key")
    page.get_by_label("Name").fill(HOSTILE)
    page.get_by_label("orders:read").check()
    page.get_by_label("IP allowlist").press_sequentially("127.0.0.1, 10.0.0.0/33")
    expect(page.get_by_text("10.0.0.0/33 is not an IP address")).to_be_visible()
    shot(page, "create-key")
    page.get_by_label("IP allowlist").fill("127.0.0.1, 2001:db8::/32")
    submit(page, "Create key")
    press(page, "Copy API key")
    secret = page.evaluate("navigator.clipboard.readText()")
    line = page.get_by_label("Try it", exact=True).inner_text()
    shot(page, "secret")
    record = json.loads(subprocess.run(line, shell=True, capture_output=True, check=True).stdout)["data"]
    assert (record["name"], record["scopes"]) == (HOSTILE, ["markets:read", "orders:read"]), record
    submit(page, "Done")
    expect(page.get_by_role("link", name=HOSTILE)).to_be_visible()
    assert secret not in page.content() and page.locator("main img").count() == 0
    assert page.context.cookies() == [] and page.evaluate("localStorage.length") == 0

    page.get_by_role("link", name=HOSTILE).click()
    press(page, "Edit")
    page.get_by_label("Name").fill("Billing")
    page.get_by_label("IP allowlist").fill("")
    submit(page, "Save")
    expect(page.get_by_role("heading", name="Billing", exact=True)).to_be_focused()
    press(page, "Revoke")
    shot(page, "revoke")
    page.keyboard.press("Escape")
    assert status_of(secret) == "active"
    press(page, "Revoke")
    submit(page, "Revoke key")
    expect(page.get_by_text("revoked", exact=True)).to_be_visible()
    assert status_of(secret) == "API_KEY_REVOKED"

    page.get_by_role("navigation").get_by_text("Audit log").click()
    expect(page.locator("tbody tr")).to_have_count(6)
    shot(page, "audit")
    page.get_by_label("Type").select_option("auth.failed")
    expect(page.locator("tbody tr")).to_have_text([re.compile("API_KEY_REVOKED")])
    page.get_by_label("Key id").fill(manager["id"])
    page.keyboard.press("Enter")
    expect(page.get_by_text("No entries match")).to_be_visible()

    held = []
    page.route("**/v1/auth/api-keys?*", lambda route: held.append(route))
    page.get_by_role("navigation").get_by_text("API keys").click()
    expect(page.get_by_text("Loading…")).to_be_visible()
    while not held:
        page.wait_for_timeout(10)
    held[0].abort()
    expect(page.get_by_role("alert")).to_contain_text("could not be reached")
    shot(page, "error")
    page.unroute_all()
    advance(91 * 86_400)
    press(page, "Try again")
    expect(page.get_by_role("link", name="Acme Inc")).to_be_visible()
    page.reload()
    expect(page.get_by_text("over 90 days")).to_be_visible()


def portal(page):
    inbox = f"{url}/_dev/inbox"
    key = new_key(name="Checkout service", rateLimit=9, webhookUrl=f"{url}/nowhere")
    tenant = key["tenantId"]
    api.send(f"PATCH /api/tenants/{tenant}", admin, {"name": "Acme Inc"})
    new_key(name="Nightly export", tenantId=tenant)
    advance(3_600 - api.send("POST /_dev/clock", {}, {"advanceSeconds": 0})["now"] // 1_000 % 3_600)
    for calls in [2, 1, 1, 3, 4, 6, 8, 12, 9, 7, 8, 5, 4, 6, 3, 2, 3, 5, 7, 11, 8, 6]:
        for _ in range(calls):
            status_of(key["key"])
        advance(3_600)
    for _ in range(2):
        with suppress(RuntimeError):
            api.send("GET /api/keys", {"X-API-Key": key["key"]})
    api.send("POST /api/events", admin, {"tenantId": tenant, "type": "order.shipped", "data": {}})
    advance(0)
    link, late = (api.send(f"POST /api/tenants/{tenant}/portal-link", admin)["url"] for _ in range(2))

    page.goto(link)
    expect(page.get_by_role("link", name="Checkout service")).to_be_visible()
    assert "token" not in page.url and page.get_by_role("link", name="Tenants").count() == 0
    shot(page, "keys")
    page.get_by_role("link", name="Checkout service").click()
    expect(page.locator(".totals span")).to_have_text(["116 requests", "2 failures", "5 rejections"])
    expect(page.locator("svg.chart rect")).to_have_count(25)
    expect(page.get_by_text("retrying", exact=True)).to_be_visible()
    api.send(f"PATCH /api/keys/{key['id']}", admin, {"webhookUrl": inbox})
    press(page, "Redeliver")
    expect(page.get_by_text("Queued to be sent again")).to_be_visible()
    assert api.send("GET /_dev/inbox", {})["webhooks"][0]["body"]["type"] == "order.shipped"
    page.reload()
    expect(page.get_by_text("delivered", exact=True)).to_be_visible()
    shot(page, "key")
    page.get_by_role("button", name="Attempts").click()
    expect(page.get_by_role("dialog").locator(".badge").first).to_have_text("200")
    expect(page.get_by_role("dialog").locator(".badge").last).to_have_text("404")
    shot(page, "attempts")
    submit(page, "Done")
    press(page, "Rotate secret")
    submit(page, "Rotate secret")
    expect(page.get_by_label("Webhook secret", exact=True)).to_contain_text("whsec_")
    submit(page, "Done")
    expect(page.get_by_text("The previous secret also works until")).to_be_visible()

    page.set_viewport_size({"width": 360, "height": 740})
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light
    for name, address in [("key", f"keys/{key['id']}"), ("audit", "audit"), ("keys", "keys")]:
        page.goto(f"{url}/console#/{address}")
        page.reload()
        expect(page.locator("tbody tr").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, name
        shot(page, f"phone-{name}")

    # By keyboard alone: from the page's title to a new key.
    for step in ["Tab", "Enter", *"Typed", "Enter"]:
        page.keyboard.press(step)
    expect(page.get_by_role("heading", name="Copy your key now")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name="Typed")).to_be_visible()

    advance(3_600)
    page.get_by_role("navigation").get_by_text("Audit log").click()
    expect(page.get_by_role("alert")).to_contain_text("session has ended")
    # The first was spent an hour ago, and so has been forgotten.
    for dead, why in [(link, "not known"), (late, "expired")]:
        page.goto(dead)
        expect(page.get_by_role("alert")).to_contain_text(re.compile(f"works once.*{why}"))


def tenants(page):
    sign_in(page, admin_key)
    page.get_by_role("link", name="Tenants").click()
    press(page, "Create tenant")
    page.get_by_label("Name").fill("Globex")
    page.get_by_label("Tier").select_option("pro")
    page.get_by_label("Other scopes").fill("orders:read")
    submit(page, "Create tenant")
    expect(page.get_by_text("No keys here yet")).to_be_visible()
    shot(page, "tenant")
    press(page, "Create key")
    page.get_by_label("Name").fill("Backend")
    submit(page, "Create key")
    old = page.get_by_label("API key", exact=True).inner_text()
    submit(page, "Done")
    page.get_by_role("link", name="Backend").click()
    expect(page.get_by_text("No requests in the last 24 hours")).to_be_visible()
    expect(page.get_by_text("No events.")).to_be_visible()
    press(page, "Rotate")
    submit(page, "Rotate key")
    new = page.get_by_label("API key", exact=True).inner_text()
    submit(page, "Done")
    expect(page.get_by_text(f"***{new[-3:]}")).to_be_visible()
    assert (status_of(old), status_of(new)) == ("rotated", "active")

    page.get_by_role("link", name="Tenants").click()
    expect(page.locator("tbody tr")).to_have_count(2)
    shot(page, "tenants")
    page.get_by_label("Find").fill("glob")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name="Globex").click()
    press(page, "Portal link")
    link = page.get_by_label("Link", exact=True).inner_text()
    submit(page, "Done")
    for verb, after in [("Disable", "TENANT_DISABLED"), ("Enable", "active")]:
        press(page, verb)
        submit(page, f"{verb} tenant")
        expect(page.get_by_role("dialog")).to_have_count(0)
        assert status_of(new) == after
    press(page, "Sign out")
    assert page.evaluate("sessionStorage.length") == 0
    page.goto(link)
    press(page, "Create key")
    expect(page.get_by_label("orders:read")).to_be_visible()


def paging(page):
    sign_in(page, admin_key)
    names = set()
    for first in range(1, 10_001, 100):
        expect(page.get_by_text(f"{first:,}–{first + 99:,} of 10,000+", exact=True)).to_be_visible()
        names.update(page.locator("tbody a").all_inner_texts())
        if first == 1:
            page.get_by_role("button", name="Next").focus()
        page.keyboard.press("Enter")
    assert len(names) == 10_000


def docs(page):
    page.goto(f"{url}/v1/docs")
    page.locator("button.authorize").click()
    page.get_by_label("auth-api-key-value").or_(page.locator("#api_key_value")).first.fill(admin_key)
    page.get_by_role("button", name="Apply credentials").first.click()
    page.locator("button.btn-done").first.click()
    operation = page.locator("#operations-auth-GetOwnKey")
    operation.locator("button.opblock-summary-control").click()
    press(operation, "Try it out")
    press(operation, "Execute")
    expect(operation.locator(".live-responses-table")).to_contain_text("dev admin")
    shot(page, "docs")


with chromium() as browser:
    context = browser.new_context(locale="en-US", viewport={"width": 1200, "height": 760})
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    context.set_default_timeout(60_000)
    tab, faults = context.new_page(), []
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("dialog", lambda dialog: faults.append(f"alert {dialog.message}"))
    tab.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    tab.on("request", lambda sent: sent.url.startswith((url, "data:", "blob:")) or faults.append(sent.url))
    {flow.__name__: flow for flow in [keys, portal, tenants, paging, docs]}[os.environ["PART"]](tab)
    print(json.dumps(faults))
