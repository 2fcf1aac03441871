"""The console as staff use it."""

import re

from console_steps import (
    HOSTILE,
    admin,
    admin_key,
    api,
    follow,
    go,
    new_key,
    offered,
    open_part,
    press,
    search,
    shot,
    sign_in,
    staff_keys,
    status_of,
    submit,
    title,
    url,
)
from playwright.sync_api import expect

SECTIONS = [
    "Overview",
    "Customers",
    "Top customers",
    "API keys",
    "Plans",
    "Webhooks",
    "Lockouts",
    "Audit log",
    "Settings",
]
LOOKING = {"Refresh", "Previous", "Next", "Download CSV", "View"}


def finding(page):
    return expect(page.locator(".finding p").first)


def tour(page, name):
    """Every button that the sections offer."""
    buttons = set()
    for section in SECTIONS:
        go(page, section)
        buttons |= offered(page)
        shot(page, f"{name}-{section.lower().replace(' ', '-')}")
    return buttons - LOOKING


def owner(page):
    sign_in(page, admin_key)
    assert tour(page, "empty") == {
        "Add customer",
        "Create key",
        "Create plan",
        "Add your own endpoint",
        "Edit",
    }
    press(page, "Edit")
    page.get_by_label("Brand name").fill(HOSTILE)
    page.get_by_label("Brand colour").fill("#ff0")
    page.get_by_label("Billing page").fill("https://example.com/pay")
    page.get_by_label("Link back to").fill('https://example.com/"><b>')
    submit(page, "Save")
    expect(page.get_by_text("#ff0", exact=True)).to_be_visible()

    go(page, "Plans")
    press(page, "Create plan")
    press(page, "Add a limit")
    for label, text in {
        "Id": "growth",
        "Name": "Growth",
        "Scopes": "geo:read",
        "Limit name": "monthly",
        "Maximum": "2",
    }.items():
        page.get_by_label(label, exact=True).fill(text)
    shot(page, "plan-editor")
    submit(page, "Save plan")
    expect(page.get_by_text("2 requests a month")).to_be_visible()

    # An edit keeps what it does not touch.
    limit = {"name": "monthly", "per": "month", "unit": "credits", "max": 7, "prepaid": True, "alertBelow": 3}
    prepaid = api.send("PUT /api/tiers/scale", admin, {"limits": [limit], "grantableScopes": ["geo:write"]})
    page.reload()
    press(page.get_by_role("row").filter(has_text="7 credits a month"), "Edit")
    page.get_by_label("Name", exact=True).fill("Prepaid")
    submit(page, "Save plan")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert api.send("GET /api/tiers/scale", admin) == prepaid | {"name": "Prepaid"}

    go(page, "Customers")
    press(page, "Add customer")
    page.get_by_label("Name").fill("Globex")
    page.get_by_label("External id").fill("cus_42")
    submit(page, "Add customer")
    expect(page.get_by_text("No keys yet")).to_be_visible()
    shot(page, "empty-customer")
    press(page, "Change plan")
    page.get_by_role("dialog").get_by_label("Plan").select_option("growth")
    submit(page, "Change plan")
    expect(page.get_by_role("heading", name="Growth plan")).to_be_visible()
    press(page, "Create key")
    page.get_by_label("Name").fill("Backend")
    submit(page, "Create key")
    key = page.get_by_label("API key", exact=True).inner_text()
    submit(page, "Done")
    codes = [
        api.send("POST /api/keys/verify", admin, {"key": key, "scopes": ["geo:read"]})["code"]
        for _ in range(3)
    ]
    assert codes == ["VALID", "VALID", "QUOTA_EXCEEDED"]

    sent = []
    page.on("request", lambda request: sent.append(request.url))
    for pasted in [
        key,
        f"Authorization: Bearer {key}",
        f"API_KEY=“{key}”",
        f"curl -u {key}: https://example.com",
    ]:
        go(page, "Plans")
        search(page, pasted)
        finding(page).to_have_text("This key is refused because the plan's quota is used up.")
    search(page, key[9:])
    expect(page.get_by_text("Nothing matches")).to_be_visible()
    assert not any(key[18:22] in address for address in [*sent, page.url])
    long_id = "org2abcdefghijklmnopqrstuvwxyz"
    networks = [f"192.0.2.{n}" for n in range(5)]
    allowed = {"name": "Initech", "externalId": long_id, "ipAllowlist": [*networks, "2001:db8::/32"]}
    tenant = api.send("POST /api/tenants", admin, allowed)["id"]
    search(page, long_id)
    press(page, "It is a name or an external id")
    title(page).to_have_text("Initech")
    others = [f"198.51.100.{n}" for n in range(5)]
    for more, said in [(["2001:db8:7::/48"], "This key works"), ([], "no IP address is on both")]:
        search(page, new_key(tenantId=tenant, ipAllowlist=[*others, *more])["id"])
        finding(page).to_contain_text(said)
    search(page, "cus_42")
    press(page, "Top up")
    page.get_by_label("Amount").fill("5")
    submit(page, "Top up")
    expect(page.get_by_text("2 of 7 requests a month")).to_be_visible()
    for verb, after in [("Suspend", "TENANT_DISABLED"), ("Resume", "active")]:
        press(page, verb)
        submit(page, f"{verb} customer")
        expect(page.get_by_role("dialog")).to_have_count(0)
        assert status_of(key) == after

    press(page, "Open portal")
    link = page.get_by_label("Link", exact=True).inner_text()
    submit(page, "Done")
    press(page, "Sign out")
    assert page.evaluate("sessionStorage.length") == 0
    page.goto(link)
    expect(page.get_by_role("banner")).to_contain_text(HOSTILE)
    shot(page, "hostile-brand")
    assert page.locator("img, nav b").count() == 0

    erase(page)


def erase(page):
    key = new_key(name="Lovelace")
    sign_in(page, admin_key)
    search(page, key["tenantId"])
    press(page, "Erase")
    page.get_by_label("Type its id to confirm").fill("ten_another")
    submit(page, "Erase customer")
    expect(page.get_by_role("dialog")).to_contain_text("That is not this customer's id.")
    shot(page, "erase")
    assert status_of(key["key"]) == "active"
    page.get_by_label("Type its id to confirm").fill(key["tenantId"])
    page.keyboard.press("Enter")
    title(page).to_have_text("Erased customer")
    expect(page.get_by_text("erasing", exact=True)).to_be_visible()
    shot(page, "erasing")
    assert (status_of(key["key"]), offered(page) - LOOKING) == ("API_KEY_REVOKED", set())


def in_the_demo(page):
    """Support goes from a pasted prefix to the reason, and is offered only what it may do."""
    support, viewer = staff_keys
    prefixes = {key["name"]: key["prefix"] for key in api.send("GET /api/keys?q=o", admin)["keys"]}
    sign_in(page, support)
    title(page).to_have_text("Overview")
    expect(page.get_by_role("banner")).to_contain_text("test")
    for region, name in [
        ("Near a limit", "Cobalt Couriers"),
        ("Unpaid", "Harrow Farms"),
        ("Failing endpoints", "Bluefern Maps"),
        ("Recent refusals", "Dunmore Realty"),
    ]:
        expect(page.get_by_role("region", name=region)).to_contain_text(name)
    expect(page.locator(".chart .columns div")).to_have_count(30)
    follow(page.get_by_role("region", name="Near a limit"), "See all")
    expect(page.get_by_label("Status")).to_have_value("near")
    page.get_by_label("Plan").select_option("scale")
    expect(page.locator("tbody a")).to_have_text(["Juniper Rides"])
    page.get_by_label("Status").select_option("unpaid")
    expect(page.get_by_text("No customers match")).to_be_visible()
    search(page, prefixes["Office server"])
    finding(page).to_contain_text("because 203.0.113.45 is not on the IP allowlist.")
    shot(page, "why-refused")
    page.get_by_text("Check another request").click()
    page.get_by_label("IP address").fill("198.51.100.9")
    press(page, "Check")
    expect(page.get_by_text("This request would pass.")).to_be_visible()
    assert offered(page) - LOOKING == {"Suspend", "Revoke", "Check"}
    press(page, "Suspend")
    submit(page, "Suspend key")
    finding(page).to_have_text("This key is refused because the key is suspended.")
    follow(page, "Bluefern Maps")
    title(page).to_have_text("Bluefern Maps")
    for part, more in [
        ("Requests", set()),
        ("Billing", set()),
        ("Applications", {"Disconnect"}),
        ("Summary", set()),
    ]:
        open_part(page, part)
        assert offered(page) - LOOKING == more, part
    search(page, prefixes["Old mobile app"][:13].upper())
    finding(page).to_contain_text("revoked")
    search(page, "production")
    expect(page.locator("tbody tr")).to_have_count(13)
    shot(page, "search")
    search(page, "no such thing")
    expect(page.get_by_text("Nothing matches")).to_be_visible()

    go(page, "Webhooks")
    follow(page, f"{url}/old-hooks")
    expect(page.locator("tbody .badge").first).to_have_text("retrying")
    assert offered(page) - LOOKING == {"Replay", "Replay missed events"}
    go(page, "Audit log")
    page.get_by_label("Event").select_option("key.updated")
    expect(page.locator("tbody tr").first).to_contain_text("Suspended: no → yes")

    sign_in(page, viewer)
    assert tour(page, "demo") == set()
    search(page, prefixes["Office server"])
    finding(page).to_contain_text("suspended")
    assert offered(page) <= LOOKING

    sign_in(page, support)
    go(page, "Lockouts")
    follow(page, "See its failures")
    expect(page.locator("tbody tr")).to_have_count(2)
    go(page, "Lockouts")
    press(page, "Unlock")
    expect(page.get_by_text("No IP address is locked out")).to_be_visible()

    sign_in(page, admin_key)
    search(page, "bluef")
    expect(page.locator(".chart .columns div")).not_to_have_count(0)
    expect(page.get_by_role("meter")).to_have_count(3)
    shot(page, "customer")


def paging(page):
    sent, names = [], set()
    page.on("request", lambda request: sent.append(request.url))
    sign_in(page, admin_key)
    go(page, "API keys")
    for first in range(1, 126, 25):
        expect(page.get_by_text(f"{first}–{first + 24}", exact=True)).to_be_visible()
        names.update(page.locator("tbody a").all_inner_texts())
        if first == 1:
            page.get_by_role("button", name="Next").focus()
        if first < 101:
            page.keyboard.press("Enter")
    lists = [address for address in sent if re.search(r"/api/keys\?", address)]
    assert (len(names), ["total=false" in address for address in lists]) == (125, [True] * 5)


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


def own_settings(page):
    """With a whole key prefix, and an audit log that is kept for 7 days."""
    key, sent = new_key(name="Pasted")["key"], []
    imported = "abcdefgh0123456789ABCDEFGH0123456789"
    api.send("POST /api/keys/import", admin, {"keys": [{"key": imported, "name": "Pasted"}]})
    page.on("request", lambda request: sent.append(request.url))
    sign_in(page, admin_key)
    sentences = [f"my key {it} stopped" for it in (key, imported)]
    for pasted in [key, key[:-2], key[:-12], f'curl -H "X-API-Key: {key}"', *sentences]:
        go(page, "Plans")
        search(page, pasted)
        title(page).to_contain_text("Pasted")
    expect(page.get_by_text("No refusals in the last 7 days")).to_be_visible()
    assert not any(part in address for address in sent for part in (key[-24:-16], imported[10:20]))
