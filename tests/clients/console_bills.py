"""A bill is questioned and corrected: by staff, and as its customer then sees it."""

from console_customers import plain_shot
from console_steps import (
    HOSTILE,
    admin,
    admin_key,
    advance,
    api,
    downloaded,
    follow,
    go,
    new_key,
    offered,
    open_part,
    portal_link,
    press,
    search,
    settled,
    shot,
    sign_in,
    submit,
    title,
    url,
)
from playwright.sync_api import expect

FORMULA = '=HYPERLINK("x"), y'


def verify(key, **check):
    verdict = api.send("POST /api/keys/verify", admin, {"key": key} | check)
    advance(1)
    return verdict


def rows(where):
    return expect(where.locator("tbody tr:visible"))


def bills(page):
    now = api.send("POST /_dev/clock", {}, {"advanceSeconds": 0})["now"] // 1_000
    limit = {"name": "monthly", "per": "month", "unit": "credits", "max": 100, "prepaid": True}
    api.send("PUT /api/tiers/metered", admin, {"limits": [limit], "scopes": ["geo:read"], "maxKeys": 1})
    # So that all of this falls on one day.
    advance(86_400 - now % 86_400)
    key = new_key(name="Acme", tier="metered")
    tenant = key["tenantId"]
    sign_in(page, admin_key)
    title(page).to_have_text("Overview")
    page.goto(f"{url}/console#/tenants/{tenant}")
    for part in ["Requests", "Billing", "Applications"]:
        open_part(page, part)
        shot(page, f"empty-{part.lower()}")

    old = verify(key["key"], cost=30, route="POST /chat", ip="192.0.2.1", tag=FORMULA)["chargeId"]
    advance(2 * 3_600)
    verify(key["key"], cost=2, route="GET /a", ip="192.0.2.2")
    recent = verify(key["key"], cost=7, route=f"GET /{HOSTILE}", ip="192.0.2.2", tag=HOSTILE)["chargeId"]

    def billed():
        advance(1)
        return api.send(f"GET /api/tenants/{tenant}/usage", admin)["total"]["credits"]

    # Four actions, with the keyboard: search, Requests, Refund, and confirm.
    search(page, tenant)
    expect(page.get_by_role("heading", name="metered plan")).to_be_visible()
    page.get_by_role("link", name="Requests").press("Enter")
    rows(page).to_have_count(3)
    page.get_by_role("button", name="Refund").first.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text(recent)
    shot(page, "refund")
    page.get_by_role("button", name="Refund request").press("Enter")
    expect(page.locator("tbody tr").first).to_contain_text("refunding")
    assert billed() == 32

    page.get_by_label("By IP address").check()
    rows(page).to_contain_text(["192.0.2.1", "1 refunded"])
    shot(page, "requests-by-ip")
    press(page, "View")
    rows(page).to_have_count(1)
    rows(page).to_contain_text([old])
    press(page, "Refund")
    page.get_by_label("Reason").fill(HOSTILE)
    page.keyboard.press("Enter")
    rows(page).to_contain_text(["adjusted"])
    [adjustment] = api.send(f"GET /api/tenants/{tenant}/adjustments", admin)["adjustments"]
    assert (adjustment["reference"], adjustment["credits"], billed()) == (old, -30, 2)
    page.reload()
    rows(page).to_contain_text(["refunded", "Refund", "adjusted"])
    shot(page, "requests")
    page.get_by_label("Search for").press_sequentially("GET /a")
    page.keyboard.press("Enter")
    rows(page).to_have_count(1)

    open_part(page, "Billing")
    packs = page.get_by_role("region", name="Packs")
    for credits in ["500", "40"]:
        press(page, "Add pack")
        page.get_by_role("dialog").get_by_label("Credits").fill(credits)
        page.keyboard.press("Enter")
        expect(packs).to_contain_text(credits)
        expect(page.get_by_role("dialog")).to_have_count(0)
    rows(packs).to_have_count(2)
    press(packs, "Withdraw")
    submit(page, "Withdraw pack")
    rows(packs).to_have_count(1)
    press(page, "Adjust the bill")
    page.get_by_role("dialog").get_by_label("Credits").fill("3")
    page.get_by_label("Reason").fill("A late request")
    submit(page, "Adjust")
    rows(page.get_by_role("region", name="Adjustments")).to_contain_text(["+3", HOSTILE])
    shot(page, "billing")
    for state, code in [("unpaid", "PAYMENT_REQUIRED"), ("paid", "VALID")]:
        press(page, f"Mark as {state}")
        submit(page, f"Mark as {state}")
        expect(page.get_by_role("button", name=f"Mark as {state}")).to_have_count(0)
        assert verify(key["key"], cost=0)["code"] == code
    open_part(page, "Summary")
    expect(page.get_by_text("This includes adjustments of -27 credits")).to_be_visible()
    assert page.locator("main img").count() == 0

    as_the_customer(page, tenant, old)
    on_a_stale_page(page)


def as_the_customer(page, tenant, old):
    page.goto(portal_link(tenant))
    expect(page.get_by_role("banner")).to_contain_text("Acme")
    go(page, "Requests")
    rows(page).to_have_count(4)
    assert offered(page) == {"Download CSV"}
    lines = downloaded(page)
    assert [line["tag"] for line in lines if line["chargeId"] == old] == [f"'{FORMULA}"]
    assert [line["route"] for line in lines if line["refunded"] == "true"] == [f"GET /{HOSTILE}"]

    billed = api.send(f"GET /api/tenants/{tenant}/usage", admin)["total"]
    assert {name: sum(int(line[name]) for line in lines) for name in billed} == billed
    go(page, "Billing")
    rows(page.get_by_role("region", name="Adjustments")).to_contain_text(["A late request", HOSTILE])

    go(page, "API keys")
    press(page, "Create key")
    page.get_by_label("Name").fill("Website")
    page.get_by_label("A public key").check()
    page.get_by_label("Websites").fill("not a website")
    submit(page, "Create key")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("Websites")
    page.get_by_label("Websites").fill("https://app.example.com")
    plain_shot(page, "public-key")
    submit(page, "Create key")
    public = page.get_by_label("API key", exact=True).inner_text()
    submit(page, "Done")
    codes = [verify(public, origin=f"https://{host}.example.com")["code"] for host in ["app", "other"]]
    assert codes == ["VALID", "ORIGIN_NOT_ALLOWED"]
    press(page, "Create key")
    submit(page, "Create key")
    expect(page.get_by_text("You have as many keys as your plan allows")).to_be_visible()
    page.keyboard.press("Escape")
    follow(page, "Website")
    settled(page)
    expect(page.get_by_role("region", name="Details")).to_contain_text("https://app.example.com")


def on_a_stale_page(page):
    """What has happened to a charge since the list was read counts, and so do other charges with its id."""
    key, twin = new_key(name="Globex"), "the-same-id-for-two"
    tenant, dialog = key["tenantId"], page.get_by_role("dialog")
    estimate = verify(key["key"], cost=2_000, estimate=True, route="GET /settled")
    for cost in [10, 500]:
        verify(key["key"], cost=cost, chargeId=twin, route=f"GET /twin-{cost}")
    taken = verify(key["key"], cost=4, route="GET /taken")["chargeId"]
    sign_in(page, admin_key)
    title(page).to_have_text("Overview")
    page.goto(f"{url}/console#/tenants/{tenant}/requests")
    rows(page).to_have_count(4)

    def refund(route, refusal=None):
        settled(page)
        press(page.get_by_role("row").filter(has_text=route), "Refund")
        submit(page, "Refund request")
        if refusal:
            expect(dialog.get_by_role("alert")).to_contain_text(refusal)
            page.keyboard.press("Escape")
        expect(dialog).to_have_count(0)

    by_hand = {"credits": -4, "requests": -1, "reason": "By hand", "reference": taken}
    api.send(f"POST /api/tenants/{tenant}/adjustments", admin, by_hand)
    refund("/taken", "taken off the bill already")
    refund("/twin-500", "cannot tell them apart")
    settled(page)
    api.send("POST /api/keys/settle", admin, {"receipt": estimate["receipt"], "cost": 137})
    advance(4_000)
    refund("/settled", "settled meanwhile")
    for route in ["/settled", "/twin-500"]:
        refund(route)
    settled(page)
    rows(page).to_contain_text(["adjusted", "adjusted", "Refund", "adjusted"])
    assert api.send(f"GET /api/tenants/{tenant}/usage", admin)["total"] == {"requests": 1, "credits": 10}
