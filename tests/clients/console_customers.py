"""The console as customers use it."""

import json
import re
import subprocess
from contextlib import suppress

from console_steps import (
    HOSTILE,
    admin,
    advance,
    api,
    downloaded,
    follow,
    go,
    new_key,
    portal_link,
    press,
    settled,
    shot,
    sign_in,
    status_of,
    submit,
    title,
    url,
)
from playwright.sync_api import expect

ALL = ["auth:manage", "audit:read", "webhooks:read", "webhooks:manage", "markets:read", "orders:read"]
OUR_WORDS = r"(?i)\b(keyward|tenants?|tiers?|scopes?|operator|portal|admin|credentials?|ten_\w+|cus_\w+)\b"


def plain_shot(page, name):
    shot(page, name)
    assert not re.findall(OUR_WORDS, f"{page.title()} {page.locator('body').inner_text()}"), name


def keys(page):
    manager = new_key(name="Acme Inc", scopes=ALL)
    sign_in(page, "sk_test_wrong")
    expect(page.get_by_role("alert")).to_contain_text("not valid")
    shot(page, "sign-in")
    sign_in(page, manager["key"])
    expect(page.get_by_text("No usage in this period")).to_be_visible()
    plain_shot(page, "customer-empty")
    go(page, "API keys")
    press(page, "Create key")
    page.get_by_label("Name").fill(HOSTILE)
    page.get_by_label("orders:read").check()
    page.get_by_label("IP allowlist").press_sequentially("127.0.0.1, 10.0.0.0/33")
    expect(page.get_by_text("10.0.0.0/33 is not an IP address")).to_be_visible()
    plain_shot(page, "create-key")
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

    follow(page, HOSTILE)
    press(page, "Edit")
    page.get_by_label("Name").fill("Billing")
    page.get_by_role("dialog").get_by_label("IP allowlist").fill("")
    submit(page, "Save")
    expect(page.get_by_role("heading", name="Billing", exact=True)).to_be_focused()
    press(page, "Revoke")
    page.keyboard.press("Escape")
    assert status_of(secret) == "active"
    press(page, "Revoke")
    submit(page, "Revoke key")
    expect(page.get_by_text("revoked", exact=True)).to_be_visible()
    assert status_of(secret) == "API_KEY_REVOKED"

    go(page, "Activity")
    expect(page.locator("tbody tr")).to_have_count(6)
    expect(page.get_by_text(f"Name: {HOSTILE} → Billing")).to_be_visible()
    plain_shot(page, "activity")
    page.get_by_label("Event").select_option("auth.failed")
    expect(page.locator("tbody tr")).to_have_text([re.compile("The key has been revoked")])
    page.get_by_label("Key id").fill(manager["id"])
    page.keyboard.press("Enter")
    expect(page.get_by_text("No entries match")).to_be_visible()

    held = []
    page.route("**/v1/auth/api-keys?*", lambda route: held.append(route))
    go(page, "API keys")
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
    key = new_key(name="Checkout service", rateLimit=9, webhookUrl=f"{url}/nowhere", tier="pro")
    tenant = key["tenantId"]
    advance(3_600 - api.send("POST /_dev/clock", {}, {"advanceSeconds": 0})["now"] // 1_000 % 3_600)
    for calls in [2, 4, 12, 7, 11]:
        for _ in range(calls):
            status_of(key["key"])
        advance(3_600)
    for _ in range(2):
        with suppress(RuntimeError):
            api.send("GET /api/keys", {"X-API-Key": key["key"]})
    api.send("POST /api/events", admin, {"tenantId": tenant, "type": "order.shipped", "data": {}})
    advance(0)
    link, late = portal_link(tenant), portal_link(tenant)

    page.goto(link)
    go(page, "API keys")
    assert "token" not in page.url and page.get_by_role("search").count() == 0
    follow(page, "Checkout service")
    expect(page.locator(".totals span")).to_have_text(["31 passed", "2 refused", "5 over a limit"])
    expect(page.locator(".chart i")).to_have_count(8)
    expect(page.get_by_text("retrying", exact=True)).to_be_visible()
    api.send(f"PATCH /api/keys/{key['id']}", admin, {"webhookUrl": f"{url}/_dev/inbox"})
    press(page, "Replay")
    expect(page.get_by_text("It will be sent again")).to_be_visible()
    assert api.send("GET /_dev/inbox", {})["webhooks"][0]["body"]["type"] == "order.shipped"
    page.reload()
    expect(page.get_by_text("delivered", exact=True)).to_be_visible()
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light
    plain_shot(page, "customer-key")
    page.get_by_role("button", name="Attempts").click()
    expect(page.get_by_role("dialog").locator(".badge").first).to_have_text("200")
    expect(page.get_by_role("dialog").locator(".badge").last).to_have_text("404")
    submit(page, "Done")
    press(page, "Rotate secret")
    submit(page, "Rotate secret")
    expect(page.get_by_label("Webhook secret", exact=True)).to_contain_text("whsec_")
    submit(page, "Done")
    expect(page.get_by_text("The previous secret also works until")).to_be_visible()

    # By keyboard alone: from the page's title to a new key.
    go(page, "API keys")
    title(page).to_be_focused()
    for step in ["Tab", "Enter", *"Typed", "Enter"]:
        page.keyboard.press(step)
    expect(page.get_by_role("heading", name="Copy your key now")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name="Typed")).to_be_visible()

    advance(3_600)
    page.get_by_role("link", name="Activity").click()
    expect(page.get_by_role("alert")).to_contain_text("session has ended")
    for dead in [link, late]:
        page.goto(dead)
        expect(page.get_by_role("alert")).to_contain_text("works once")
    plain_shot(page, "signed-out")


def in_the_demo(page):
    """A customer sees what is left, rotates a key, adds an endpoint, sees it fail and replays the event."""
    tenant = api.send("GET /api/tenants?q=dunmore", admin)["tenants"][0]["id"]
    page.goto(portal_link(tenant))
    expect(page.get_by_role("heading", name="Growth plan")).to_be_visible()
    expect(page).to_have_title("Overview · Waypoint Geocoding")
    assert (
        page.evaluate("getComputedStyle(document.querySelector('.mark')).backgroundColor")
        == "rgb(15, 118, 110)"
    )
    expect(page.get_by_role("link", name="Back to Waypoint")).to_have_attribute("href", "https://example.com")
    monthly = api.send(f"GET /api/tenants/{tenant}/limits", admin)["limits"][0]
    expect(page.get_by_text(f"{monthly['remaining']:,} left")).to_be_visible()
    plain_shot(page, "customer-overview")
    assert sum(int(row["credits"]) for row in downloaded(page)) == monthly["used"]
    [statement] = api.send(f"GET /api/tenants/{tenant}/statements", admin)["statements"]
    billed = statement["limits"][0]["used"]
    page.get_by_label("Last billing month").check()
    expect(page.get_by_text(f"{billed:,} of 2,500 credits a month")).to_be_visible()
    expect(page.locator(".totals")).to_have_text(f"{billed:,} credits")
    go(page, "Requests")
    page.get_by_label("Last billing month").check()
    plain_shot(page, "customer-requests")
    assert sum(int(row["credits"]) for row in downloaded(page)) == billed
    go(page, "Billing")
    plain_shot(page, "customer-billing")
    assert [(row["statement"], int(row["used"])) for row in downloaded(page)] == [(statement["id"], billed)]

    go(page, "API keys")
    plain_shot(page, "customer-keys")
    follow(page, "Production")
    press(page, "Rotate")
    submit(page, "Rotate key")
    assert status_of(page.get_by_label("API key", exact=True).inner_text()) == "active"
    submit(page, "Done")

    go(page, "Webhooks")
    plain_shot(page, "customer-webhooks")
    press(page, "Add endpoint")
    page.get_by_label("URL").fill(f"{url}/nowhere")
    submit(page, "Add endpoint")
    expect(page.get_by_label("Webhook secret", exact=True)).to_contain_text("whsec_")
    submit(page, "Done")
    press(page, "Send test")
    expect(page.locator("tbody .badge")).to_have_text(["retrying", "404"])
    plain_shot(page, "customer-endpoint")
    press(page, "Edit")
    page.get_by_label("URL").fill(f"{url}/_dev/inbox")
    submit(page, "Save")
    expect(page.get_by_text(f"{url}/_dev/inbox")).to_be_visible()
    press(page, "Replay")
    expect(page.locator("tbody .badge")).to_have_text(["delivered", "200"])
    assert api.send("GET /_dev/inbox", {})["webhooks"][0]["body"]["type"] == "endpoint.test"
    press(page, "View")
    shot(page, "customer-delivery")
    submit(page, "Done")
    go(page, "Activity")
    plain_shot(page, "customer-activity")

    for name, remedy in [("cobalt", "Get more"), ("inkwell", "Choose a plan"), ("harrow", "Pay now")]:
        open_portal_of(page, name)
        expect(page.get_by_role("link", name=remedy)).to_have_attribute("href", "https://example.com/billing")
        plain_shot(page, f"customer-{name}")
    open_portal_of(page, "marlow")
    go(page, "Billing")
    expect(page.get_by_role("region", name="Packs").locator("tbody tr")).to_have_count(2)
    expect(page.get_by_text("payment-")).to_have_count(0)
    open_portal_of(page, "bluefern")
    go(page, "Applications")
    plain_shot(page, "customer-applications")
    press(page, "Disconnect")
    submit(page, "Disconnect")
    expect(page.get_by_text("No application is connected")).to_be_visible()
    plain_shot(page, "customer-no-applications")


def open_portal_of(page, name):
    tenant = api.send(f"GET /api/tenants?q={name}", admin)["tenants"][0]
    page.goto(portal_link(tenant["id"]))
    expect(page.get_by_role("banner")).to_contain_text(tenant["name"])
    settled(page)
