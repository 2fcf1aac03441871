"""The person's part in connecting an application: a browser, and the operator's sign-in page."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest
from browser import chromium
from guarded_api import URL, serving
from keyward import Keyward
from mcp_servers import example, guarded, set_oauth
from starlette.applications import Starlette
from starlette.responses import HTMLResponse, RedirectResponse
from starlette.routing import Route

__all__ = ["browser", "page", "url"]


@pytest.fixture(scope="module")
def url():
    with guarded(example) as url:
        yield url


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        yield context.new_page()


@contextmanager
def login_page(url, customer):
    """Sets `loginUrl` to a page that signs everyone in as this customer. Gives the links that it has made."""
    links = []

    def login(request):
        if request.method == "GET":
            return HTMLResponse("<!doctype html><form method=post><button>Sign in</button></form>")
        with Keyward(URL, os.environ["ADMIN_KEY"]) as keyward:
            links.append(
                keyward.portal_link(customer["tenantId"], challenge=request.query_params["challenge"])
            )
        return RedirectResponse(links[-1], 303)

    with serving(Starlette(routes=[Route("/login", login, methods=["GET", "POST"])])) as origin:
        set_oauth(url, loginUrl=f"{elsewhere(origin)}/login")
        try:
            yield links
        finally:
            set_oauth(url)


def elsewhere(origin):
    """The same server, under a name that is another site to the browser."""
    return origin.replace("127.0.0.1", "localhost")


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).click()


def photograph(page, name):
    """Saves a picture at desktop and phone width, if KEYWARD_SCREENSHOTS names a folder."""
    if folder := os.environ.get("KEYWARD_SCREENSHOTS"):
        for size, width in [("phone", 390), ("desktop", 1280)]:
            page.set_viewport_size({"width": width, "height": 800})
            page.screenshot(path=Path(folder, f"consent-{name}-{size}.png"), full_page=True)
