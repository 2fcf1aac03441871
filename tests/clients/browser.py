"""The machine's own Chromium, which can look up no name but localhost."""

import os
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=os.environ["CHROMIUM"], args=[OFFLINE])
