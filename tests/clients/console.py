"""The console in Chromium. PART names the flow; any script error or policy violation fails it."""

import json
import os

import console_bills as bills
import console_customers as customers
import console_leak as leak
import console_staff as staff
from browser import chromium
from console_steps import DESKTOP, url

FLOWS = {
    "keys": [customers.keys],
    "portal": [customers.portal],
    "owner": [staff.owner],
    "demo": [staff.in_the_demo, customers.in_the_demo],
    "bills": [bills.bills],
    "leak": [leak.leak],
    "paging": [staff.paging],
    "docs": [staff.docs],
    "settings": [staff.own_settings],
}
# These provoke no refusal, so the browser may log no error at all.
QUIET = ["owner", "demo", "leak", "paging"]
part = os.environ["PART"]


def is_fault(line):
    # The owner pastes text that looks like a key and is none. The browser logs that 404.
    is_expected = part == "owner" and "404" in line.text and "/api/keys/find" in line.location["url"]
    return "Content Security Policy" in line.text or (
        line.type == "error" and part in QUIET and not is_expected
    )


with chromium() as browser:
    context = browser.new_context(locale="en-US", viewport=DESKTOP)
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    context.set_default_timeout(60_000)
    tab, faults = context.new_page(), []
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("dialog", lambda dialog: faults.append(f"alert {dialog.message}"))
    tab.on("console", lambda line: is_fault(line) and faults.append(f"{line.text} {line.location['url']}"))
    tab.on("request", lambda sent: sent.url.startswith((url, "data:", "blob:")) or faults.append(sent.url))
    for flow in FLOWS[part]:
        flow(tab)
    print(json.dumps(faults))
