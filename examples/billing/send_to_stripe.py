"""Sends each customer's final days to a Stripe meter. It is safe to run twice, and to interrupt.

    keyward usage export --by day --format jsonl --from 2027-01-01 > days.jsonl &&
        python send_to_stripe.py EVENT_NAME LEDGER < days.jsonl

It needs STRIPE_API_KEY, and each tenant's externalId must be its Stripe customer id. This has not been run
against Stripe itself. See docs/stripe.md.

Stripe answers 200 to usage that it will never bill: that of an unknown customer, and that of a period whose
invoice is finalised. Such a row is not sent. It is reported on each run, and the exit status is 1.

Stripe refuses a repeated identifier, but forgets it after about a day. So the file LEDGER records each
row before it is sent and again afterwards. Keep that file, and run only one copy of this at a time.
"""

import json
import os
import sqlite3
import sys
import time
from datetime import datetime
from functools import cache
from typing import TypedDict

import stripe

DAY = 86_400
# Both leave an hour to spare.
STRIPE_REMEMBERS = 23 * 3_600
STRIPE_ACCEPTS = 35 * DAY - 3_600


class Row(TypedDict):
    id: str
    externalId: str | None
    day: str | None
    credits: int
    final: bool


@cache
def exists(client: stripe.StripeClient, customer: str) -> bool:
    try:
        # Stripe answers 200 for a deleted customer too.
        return "deleted" not in client.v1.customers.retrieve(customer)
    except stripe.InvalidRequestError as error:
        if error.http_status == 404:
            return False
        raise


@cache
def metered(client: stripe.StripeClient, customer: str) -> list[tuple[stripe.Subscription, int]]:
    """The customer's subscriptions that bill for usage, each with the start of its current period."""
    listed = client.v1.subscriptions.list({"customer": customer, "status": "all", "limit": 100})
    return [
        (subscription, item.current_period_start)
        for subscription in listed.auto_paging_iter()
        for item in subscription.items.data
        if item.price.recurring and item.price.recurring.usage_type == "metered"
    ]


def missed_its_invoice(client: stripe.StripeClient, customer: str, timestamp: int) -> bool:
    """Whether a subscription ran on the day that ends at `timestamp`, and no invoice can still bill that day.

    It looks at every metered price of the customer, whichever meter that uses.
    """
    missed = False
    for subscription, period_start in metered(client, customer):
        ended_at = subscription.ended_at
        if timestamp < subscription.start_date or (ended_at and ended_at <= timestamp + 1 - DAY):
            continue
        if not ended_at and period_start <= timestamp:
            return False
        for draft in client.v1.invoices.list({"subscription": subscription.id, "status": "draft"}).data:
            # Other kinds of invoice take no usage after they are created.
            if (
                draft.billing_reason == "subscription_cycle"
                and draft.period_start <= timestamp < draft.period_end
            ):
                return False
        missed = True
    return missed


def why_unbillable(client: stripe.StripeClient, customer: str, timestamp: int) -> str | None:
    if time.time() - timestamp > STRIPE_ACCEPTS:
        return "is over 35 days old, which Stripe refuses. Invoice it by hand"
    try:
        if not exists(client, customer):
            return f"Stripe has no customer {customer}. Correct the tenant's externalId"
        if missed_its_invoice(client, customer, timestamp):
            return "is too old for its invoice, so Stripe would not bill it. Invoice it by hand"
    except stripe.StripeError as error:
        return f"could not be checked, so the next run will try again: {error}"
    return None


def send(row: Row, event_name: str, client: stripe.StripeClient, ledger: sqlite3.Connection) -> str | None:
    """Gives the reason, if the row needs a person to look at it."""
    row_id, now = f"{event_name}:{row['id']}", time.time()
    earlier = ledger.execute("SELECT tried_at, done FROM sent WHERE id = ?", [row_id]).fetchone()
    if earlier and earlier[1]:
        return None
    if earlier and now - earlier[0] > STRIPE_REMEMBERS:
        return "may have reached Stripe over a day ago. If it did, set done = 1 in the ledger; if not, delete it there"
    if not row["externalId"]:
        return "its tenant has no externalId"
    timestamp = int(datetime.fromisoformat(f"{row['day']}T23:59:59Z").timestamp())
    if reason := why_unbillable(client, row["externalId"], timestamp):
        return f"{reason}. First check whether an earlier try reached Stripe" if earlier else reason

    ledger.execute("INSERT OR IGNORE INTO sent VALUES (?, ?, 0)", [row_id, now])
    payload = {"stripe_customer_id": row["externalId"], "value": str(row["credits"])}
    try:
        client.v1.billing.meter_events.create(
            {"event_name": event_name, "identifier": row_id, "timestamp": timestamp, "payload": payload}
        )
    except stripe.StripeError as error:
        if f"already exists with identifier {row_id}" not in str(error):
            # Only a 4xx says for certain that nothing was recorded.
            if not earlier and 400 <= (error.http_status or 0) < 500:
                ledger.execute("DELETE FROM sent WHERE id = ?", [row_id])
            return f"was not accepted: {error}"
    ledger.execute("UPDATE sent SET done = 1 WHERE id = ?", [row_id])
    print(f"sent {row_id}")
    return None


def main() -> int:
    if len(sys.argv) != 3 or "STRIPE_API_KEY" not in os.environ:
        sys.exit(__doc__)
    client = stripe.StripeClient(
        os.environ["STRIPE_API_KEY"],
        base_addresses={"api": os.environ.get("STRIPE_API_BASE", stripe.DEFAULT_API_BASE)},
        max_network_retries=0,
    )
    ledger = sqlite3.connect(sys.argv[2], isolation_level=None)
    ledger.execute("CREATE TABLE IF NOT EXISTS sent (id TEXT PRIMARY KEY, tried_at REAL, done INTEGER)")
    status = 0
    for line in sys.stdin:
        if not line.startswith("{"):
            sys.exit("Export with --format jsonl.")
        row: Row = json.loads(line)
        if row["day"] is None:
            sys.exit("Export with --by day.")
        if row["final"] and row["credits"] and (reason := send(row, sys.argv[1], client, ledger)):
            print(f"{row['id']}: {reason}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
