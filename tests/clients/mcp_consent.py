"""The consent page in Chromium: what another site, another browser or an application's name can do to it."""

from html import escape
from urllib.parse import parse_qs, urlencode, urlsplit

import httpx
import pytest
from guarded_api import URL, admin, blank_site
from mcp_people import browser, elsewhere, login_page, page, photograph, press, url  # noqa: F401 - Three are fixtures.
from mcp_servers import new_customer

# ruff: noqa: F811 - A test names its fixtures.

# The example in RFC 7636.
CHALLENGE = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"


@pytest.fixture(scope="module")
def site():
    admin("PATCH /api/settings", {"brandName": "Wordsmith", "brandColor": "#0f766e"})
    with blank_site() as origin:
        yield origin


@pytest.fixture
def start(url, site):
    """Registers an application, and gives the URL to which it would send a person."""

    def start(name="Notebook", **more):
        about = {
            "client_name": name,
            "redirect_uris": [f"{site}/callback"],
            "token_endpoint_auth_method": "none",
        }
        client = httpx.post(f"{URL}/oauth/register", json=about).raise_for_status().json()
        query = {
            "response_type": "code",
            "client_id": client["client_id"],
            "redirect_uri": f"{site}/callback",
        }
        query |= {"code_challenge": CHALLENGE, "code_challenge_method": "S256", "resource": url, "state": "s"}
        return f"{URL}/oauth/authorize?{urlencode(query | more)}"

    return start


def answer(page):
    """What the application was sent."""
    return parse_qs(urlsplit(page.url).query) if urlsplit(page.url).path == "/callback" else None


def can_allow(page):
    return page.get_by_role("button", name="Allow").count() == 1


def test_a_wrong_key_can_be_corrected(page, start):
    page.goto(start())
    photograph(page, "key")
    page.get_by_label("API key").fill("not-the-key-of-any-customer")
    press(page, "Allow")
    photograph(page, "wrong-key")
    assert answer(page) is None and "not-the-key" not in page.content()
    page.get_by_label("API key").fill(new_customer()["key"])
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert "code" in answer(page) and answer(page)["iss"] == [URL]


def test_a_bad_request_is_a_page_and_no_redirect(page, start):
    assert page.goto(start(resource="https://other.example.com/mcp")).status == 400
    photograph(page, "error")
    assert page.url.startswith(URL) and not can_allow(page)


def test_the_page_cannot_be_framed(page, start, site):
    page.goto(site)
    page.set_content(f'<iframe src="{escape(start())}"></iframe><iframe src="{elsewhere(site)}"></iframe>')
    consent, other = page.main_frame.child_frames
    assert other.title() == "A customer's page"
    assert consent.url.startswith("chrome-error:") and not can_allow(consent)


@pytest.mark.parametrize("rename", [elsewhere, str], ids=["another site", "another port"])
def test_a_form_on_another_site_cannot_forge_consent(browser, page, start, site, rename):
    """The forger copies the form from a flow of their own, while the person has one open too."""
    customer, link = new_customer(), start()
    with browser.new_context() as forgers:
        theirs = forgers.new_page()
        theirs.goto(link)
        form = theirs.locator("form").first.evaluate(
            "form => (form.setAttribute('action', form.action), form.outerHTML)"
        )
    page.goto(link)
    page.goto(rename(site))
    page.set_content(form)
    page.locator("input[type=password]").fill(customer["key"])
    press(page, "Allow")
    assert page.url.startswith(URL) and answer(page) is None
    assert admin(f"GET /api/tenants/{customer['tenantId']}/connections")["connections"] == []


def test_a_consent_link_opens_only_in_the_browser_that_began(browser, page, start, url):
    with login_page(url, new_customer()) as links, browser.new_context() as others:
        page.goto(start())
        stranger = others.new_page()
        stranger.goto(page.url)
        press(stranger, "Sign in")
        photograph(stranger, "other-browser")
        assert stranger.url.startswith(URL) and not can_allow(stranger)
        assert stranger.goto(links[0]).status == 400
        press(page, "Sign in")
        photograph(page, "login")
        press(page, "Allow")
    assert "code" in answer(page)


def test_a_name_that_is_markup_shows_as_text(page, start):
    name = '</title><img src=x onerror="alert(1)"><b>Bank</b>'
    page.goto(start(name))
    photograph(page, "markup")
    assert name in page.inner_text("body") and page.locator("img[src=x], script").count() == 0


def test_a_name_that_imitates_the_brand_is_shown_with_a_warning_and_its_host(page, start):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(start("Word Smith Official"))
    assert "127.0.0.1" in page.inner_text("body") and "uses the name Wordsmith" in page.inner_text("body")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    photograph(page, "imitation")
