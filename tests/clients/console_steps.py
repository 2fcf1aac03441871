"""What the console's flows share."""

import csv
import os
import re

from client import Keyward
from playwright.sync_api import Page, expect

url = os.environ["URL"]
admin_key, *staff_keys = os.environ["ADMIN_KEYS"].split()
api, admin = Keyward(url), {"X-API-Key": admin_key}
HOSTILE = "<img src=x onerror=alert(1)>"
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
expect.set_options(timeout=60_000)


def settled(page):
    expect(page.locator("main h1")).to_be_visible()
    expect(page.locator("[aria-busy]")).to_have_count(0)


def shot(page, name):
    """Checks that the page fits a phone, and saves its picture at both widths if that is wanted."""
    settled(page)
    for suffix, size in [("-phone", PHONE), ("", DESKTOP)]:
        page.set_viewport_size(size)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], name
        is_cut = "all => all.filter(it => it.scrollWidth > it.clientWidth + 1).map(it => it.textContent)"
        assert page.locator("button").evaluate_all(is_cut) == [], name
        if folder := os.environ.get("KEYWARD_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}{suffix}.png", full_page=not page.locator("dialog").count())


def press(where, name):
    where.get_by_role("button", name=name, exact=True).first.click()


def submit(page, verb):
    press(page.get_by_role("dialog"), verb)


def go(page, section):
    page.get_by_role("navigation").get_by_role("link", name=section, exact=True).click()
    expect(page.get_by_role("heading", name=section, exact=True, level=1)).to_be_visible()


def follow(where, name):
    within = where.get_by_role("main") if isinstance(where, Page) else where
    within.get_by_role("link", name=name, exact=True).first.click()


def search(page, text):
    """Three actions: go to the box, paste, and press Enter."""
    expect(page.get_by_role("search")).to_be_visible()
    settled(page)
    page.keyboard.press("/")
    page.keyboard.insert_text(text)
    page.keyboard.press("Enter")


def open_part(page, name):
    follow(page, name)
    expect(page.get_by_role("main").locator("[aria-current]")).to_have_text(name)
    settled(page)


def downloaded(where):
    """The rows of the file that its button saves."""
    with getattr(where, "page", where).expect_download() as download:
        press(where, "Download CSV")
    with open(download.value.path(), newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def title(page):
    return expect(page.get_by_role("heading", level=1))


def offered(page):
    settled(page)
    return set(page.get_by_role("main").get_by_role("button").all_inner_texts())


def sign_in(page, key):
    if page.url.startswith(url):
        page.evaluate("sessionStorage.clear()")
    page.goto(f"{url}/console")
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


def portal_link(tenant):
    return api.send(f"POST /api/tenants/{tenant}/portal-link", admin)["url"]


def status_of(key):
    try:
        return api.send("GET /v1/auth/api-keys/me", {"X-API-Key": key})["status"]
    except RuntimeError as refusal:
        return re.search(r'"code":"(\w+)"', str(refusal))[1]


def advance(seconds):
    api.send("POST /_dev/clock", {}, {"advanceSeconds": seconds})


def new_key(**fields):
    return api.send("POST /api/keys/create", admin, fields)
