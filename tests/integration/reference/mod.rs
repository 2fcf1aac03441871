//! The reference APIs.

mod markets;
mod matrix;
mod optional;
mod payments;
mod published;
mod signed_bodies;

use keyward_auth::signature::{WebhookSecret, standard};
use serde_json::{Value, json};

use crate::harness::{Function, Key, Receiver, Request, Stack};

const BANK_SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
const SCOPES: [&str; 15] = [
    "markets:read",
    "markets:quote",
    "portfolio:read",
    "trades:read",
    "trades:write",
    "webhooks:manage",
    "webhooks:read",
    "auth:manage",
    "audit:read",
    "payments:read",
    "payments:write",
    "refunds:read",
    "refunds:write",
    "merchant:read",
    "merchant:write",
];

/// A stack with one market, and a key that has every scope, a webhook and 100 in cash.
struct Shop {
    stack: Stack,
    receiver: Receiver,
    market: String,
    key: Key,
}

impl Shop {
    async fn open() -> Self {
        let settings = [
            ("KEYWARD_WEBHOOK_ALLOW_CIDRS", "127.0.0.1"),
            ("KEYWARD_PUBLIC_TIER", "true"),
            ("KEYWARD_PROVIDER_SECRETS", &format!("bank:{BANK_SECRET}")),
        ];
        let (stack, receiver) = (Stack::with(&settings).await, Receiver::accepting().await);
        let market = json!({ "title": "Rain?", "outcomes": ["Yes", "No"], "liquidity": "100" });
        let market = stack.as_admin("POST /api/markets").json(market).await.created()["id"]
            .as_str()
            .unwrap()
            .to_owned();
        let key = stack.key(json!({ "scopes": SCOPES, "webhookUrl": receiver.url })).await;
        let shop = Self { stack, receiver, market, key };
        shop.credit("100").await;
        shop
    }

    fn call(&self, line: impl AsRef<str>) -> Request {
        self.stack.call(line).key(&self.key)
    }

    async fn credit(&self, amount: &str) {
        self.stack
            .as_admin(format!("POST /api/tenants/{}/credit", self.key.tenant))
            .json(json!({ "amount": amount }))
            .await
            .ok();
    }

    fn order(&self, side: &str, amount: &str) -> Value {
        json!({ "marketId": self.market, "outcomeIndex": 0, "side": side, "amount": amount })
    }

    fn trade(&self, side: &str, amount: &str) -> Request {
        self.call("POST /v1/trades").json(self.order(side, amount))
    }

    async fn cash(&self) -> Value {
        self.call("GET /v1/portfolio").await.ok()["cash"].clone()
    }

    async fn pay(&self, amount: u64) -> String {
        let request = self
            .call("POST /v1/payments")
            .header("idempotency-key", self.stack.services.random.base62(8));
        request.json(json!({ "amount": amount, "currency": "EUR" })).await.created()["id"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    fn settle(&self, function: &Function, message: &str, payment: &str, status: &str) -> Request {
        let body = json!({ "tenantId": self.key.tenant, "paymentId": payment, "status": status })
            .to_string();
        let secret: WebhookSecret = BANK_SECRET.parse().unwrap();
        let headers = standard::sign(&[secret], message, self.stack.clock.now(), body.as_bytes());
        function.call("POST /v1/provider-webhooks/bank").body(body).headers(headers)
    }

    /// The types of the events sent so far, but for the key's own, in alphabetical order.
    async fn events(&self) -> Vec<String> {
        self.stack.work(0).await;
        let mut types = self.receiver.each("type");
        types.retain(|kind| !kind.starts_with("key."));
        types.sort();
        types
    }
}

fn count(replies: &[crate::harness::Reply], status: u16) -> usize {
    replies.iter().filter(|reply| reply.status == status).count()
}
