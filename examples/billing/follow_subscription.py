"""Receives Stripe's webhooks, and keeps each tenant in step with its subscription and its packs.

    python follow_subscription.py PORT FREE_TIER

It needs STRIPE_API_KEY, STRIPE_WEBHOOK_SECRET, KEYWARD_URL and KEYWARD_KEY. A tenant's externalId is its
Stripe customer id. A price names its tier in the metadata `keyward_tier`, and a Checkout Session names the
size of its pack in `keyward_credits`. This has not been run against Stripe itself. See docs/stripe.md.

Events come twice and in any order, so an event only says what to read from Stripe again.
If a call fails, the answer is 500, and Stripe retries for up to three days in live mode.
"""

import logging
import os
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TypeVar

import stripe
from keyward import Keyward

T = TypeVar("T")
SERVED = ("trialing", "active")
OWING = ("past_due", "unpaid", "paused")
LARGEST_EVENT = 1 << 20
log = logging.getLogger(__name__)
restarting = threading.Lock()


@dataclass(frozen=True)
class Plan:
    """What a customer's subscriptions entitle it to. Times are Unix seconds."""

    customer: str
    tier: str
    owing: bool = False
    period_start: int | None = None
    billing_day: int | None = None
    ends_at: int | None = None


@dataclass(frozen=True)
class Purchase:
    customer: str
    reference: str
    credits: int
    refunded: bool


@dataclass(frozen=True)
class Follower:
    client: stripe.StripeClient
    keyward: Keyward
    free_tier: str

    def handle(self, event: stripe.Event) -> None:
        subject = event.data.object
        if event.type.startswith("customer.subscription."):
            converge(lambda: self.read_plan(subject["customer"]), self.write_plan)
        elif event.type in ("checkout.session.completed", "checkout.session.async_payment_succeeded"):
            converge(lambda: self.read_purchase(subject["id"]), self.write_purchase)
        elif event.type == "charge.refunded" and subject["payment_intent"]:
            found = self.client.v1.checkout.sessions.list({"payment_intent": subject["payment_intent"]}).data
            if found:
                converge(lambda: self.read_purchase(found[0].id), self.write_purchase)

    def read_plan(self, customer: str) -> Plan | None:
        """Reads all of the customer's subscriptions, since an event may be about one that was replaced."""
        listed = self.client.v1.subscriptions.list({"customer": customer, "status": "all", "limit": 100})
        ours = [
            (subscription, item)
            for subscription in listed.auto_paging_iter()
            for item in subscription.items.data
            if "keyward_tier" in item.price.metadata and not subscription.status.startswith("incomplete")
        ]
        live = [pair for pair in ours if pair[0].status in SERVED + OWING]
        if not live:
            return Plan(customer, self.free_tier) if ours else None
        subscription, item = max(live, key=lambda pair: (pair[0].status in SERVED, pair[0].created))
        # A cancellation may set either field without the other.
        period_end = item.current_period_end if subscription.cancel_at_period_end else None
        return Plan(
            customer,
            tier=item.price.metadata["keyward_tier"],
            owing=subscription.status in OWING,
            period_start=item.current_period_start,
            billing_day=datetime.fromtimestamp(subscription.billing_cycle_anchor, UTC).day,
            ends_at=subscription.cancel_at or period_end,
        )

    def write_plan(self, plan: Plan) -> None:
        tenant = self.keyward.find_or_create_customer(plan.customer, tier=self.free_tier)
        # Before the move, so that the old month's statement has the old tier.
        if plan.period_start:
            self.restart_month(tenant["id"], plan.period_start, plan.billing_day)
        self.keyward.update_customer(
            tenant["id"],
            tier=plan.tier,
            payment_required=plan.owing,
            billing_day=plan.billing_day or tenant["billingDay"],
            expires_at=None,
            next_tier={"tier": self.free_tier, "at": plan.ends_at * 1000} if plan.ends_at else None,
        )

    def restart_month(self, tenant_id: str, period_start: int, billing_day: int | None) -> None:
        """Restarts a month that began on an earlier day than Stripe's period. A restarted month never did.

        A restarted month lasts at least 28 days. If its event came late, it can outlast Stripe's period, and
        the next renewal's event then restarts it.
        """
        first_day = datetime.fromtimestamp(period_start, UTC).date().isoformat()
        # Two processes can both see the old month, and the idempotency key lets only one act. The other may
        # wait 10 seconds for its answer, which the lock spares the threads of one process.
        once = f"{tenant_id}:{first_day}:{billing_day}"
        with restarting:
            if self.keyward.usage(tenant_id)["from"] < first_day:
                self.keyward.update_customer(
                    tenant_id, restart_period=True, billing_day=billing_day, idempotency_key=once
                )

    def read_purchase(self, checkout_id: str) -> Purchase | None:
        checkout = self.client.v1.checkout.sessions.retrieve(
            checkout_id, {"expand": ["payment_intent.latest_charge"]}
        )
        if not checkout.metadata or "keyward_credits" not in checkout.metadata:
            return None
        if checkout.mode != "payment" or checkout.payment_status == "unpaid":
            return None
        if not isinstance(checkout.customer, str):
            raise TypeError(f"{checkout.id} sold a pack, but has no customer to give it to")
        intent = checkout.payment_intent
        charge = intent.latest_charge if isinstance(intent, stripe.PaymentIntent) else None
        refunded = isinstance(charge, stripe.Charge) and charge.refunded
        return Purchase(checkout.customer, checkout.id, int(checkout.metadata["keyward_credits"]), refunded)

    def write_purchase(self, purchase: Purchase) -> None:
        tenant = self.keyward.find_or_create_customer(purchase.customer, tier=self.free_tier)
        if not purchase.refunded:
            self.keyward.add_pack(tenant["id"], purchase.credits, reference=purchase.reference)
            return
        for pack in self.keyward.packs(tenant["id"]):
            if pack["reference"] == purchase.reference:
                self.keyward.withdraw_pack(tenant["id"], pack["id"])


def converge(read: Callable[[], T | None], write: Callable[[T], None]) -> None:
    """Writes what Stripe says, until Stripe still says it afterwards.

    A slow delivery can write an old state over a newer one. It then reads again and repairs that,
    even if the two deliveries are in different processes.
    """
    written = None
    while (wanted := read()) is not None and wanted != written:
        write(wanted)
        written = wanted


def receiver(follower: Follower, secret: str) -> type[BaseHTTPRequestHandler]:
    class Receiver(BaseHTTPRequestHandler):
        timeout = 30

        def do_POST(self) -> None:
            self.send_response(self.receive())
            self.send_header("Content-Length", "0")
            self.end_headers()

        def receive(self) -> int:
            try:
                length = int(self.headers.get("Content-Length", "0"))
                if not 0 < length <= LARGEST_EVENT:
                    return 400
                signature = self.headers.get("Stripe-Signature")
                event = follower.client.construct_event(self.rfile.read(length), signature, secret)
            except (ValueError, stripe.SignatureVerificationError):
                return 400
            try:
                follower.handle(event)
            except Exception:
                log.exception("%s failed. Stripe will send it again", event.id)
                return 500
            return 200

    return Receiver


def main() -> None:
    needed = ("STRIPE_API_KEY", "STRIPE_WEBHOOK_SECRET", "KEYWARD_URL", "KEYWARD_KEY")
    if len(sys.argv) != 3 or not sys.argv[1].isdecimal() or not all(map(os.environ.get, needed)):
        sys.exit(__doc__)
    client = stripe.StripeClient(
        os.environ["STRIPE_API_KEY"],
        base_addresses={"api": os.environ.get("STRIPE_API_BASE", stripe.DEFAULT_API_BASE)},
        max_network_retries=0,
    )
    handler = receiver(Follower(client, Keyward(), sys.argv[2]), os.environ["STRIPE_WEBHOOK_SECRET"])
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), handler)
    print(f"Listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()


if __name__ == "__main__":
    main()
