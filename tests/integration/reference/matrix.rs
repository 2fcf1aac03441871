//! Which scope reaches which route, written out by hand so that a changed declaration shows.

use keyward_api::Access;
use serde_json::{Value, json};

use super::{SCOPES, Shop};
use crate::harness::guarded_routes;

const ROUTES: [&[&str]; 15] = [
    &["GET /v1/markets", "GET /v1/markets/{id}", "GET /v1/markets/{id}/predictions"],
    &["GET /v1/markets/{id}/quote"],
    &["GET /v1/portfolio", "GET /v1/portfolio/positions"],
    &["GET /v1/trades", "GET /v1/trades/{id}", "GET /v1/traces/{id}"],
    &["POST /v1/trades", "POST /v1/trades/{id}/confirm"],
    &["GET /v1/webhooks/events", "POST /v1/webhooks/events/{id}/redeliver"],
    &["GET /v1/webhooks/logs"],
    &[
        "GET /v1/auth/api-keys",
        "POST /v1/auth/api-keys",
        "PATCH /v1/auth/api-keys/{id}",
        "DELETE /v1/auth/api-keys/{id}",
        "GET /v1/account/usage",
        "GET /v1/account/usage/daily",
        "GET /v1/account/charges",
        "GET /v1/account/charges/summary",
        "GET /v1/account/statements",
        "GET /v1/account/packs",
        "GET /v1/account/adjustments",
        "GET /v1/auth/api-keys/{id}",
        "POST /v1/auth/api-keys/{id}/rotate",
        "GET /v1/console/session",
        "POST /v1/auth/api-keys/{id}/webhook-secret/rotate",
        "POST /v1/auth/api-keys/me/webhook-secret/rotate",
    ],
    &["GET /v1/audit/logs"],
    &["GET /v1/payments", "GET /v1/payments/{id}"],
    &["POST /v1/payments", "POST /v1/payments/{id}/cancel"],
    &["GET /v1/refunds", "GET /v1/refunds/{id}"],
    &["POST /v1/refunds"],
    &["GET /v1/merchant/profile"],
    &["PUT /v1/merchant/profile"],
];

#[tokio::test]
async fn a_key_with_one_scope_reaches_exactly_that_scopes_routes() {
    let shop = Shop::open().await;
    let mut routes = guarded_routes(&shop.key);
    // Routes for any key and for admins have walks of their own.
    routes.retain(|(route, _)| {
        matches!(route.access(), Access::Key { scopes: [_, ..], .. })
            && route.path().starts_with("/v1/")
    });
    for (scope, expected) in SCOPES.iter().zip(ROUTES) {
        let key = shop.stack.key(json!({ "scopes": [scope] })).await;
        let mut reached = Vec::new();
        for (route, line) in &routes {
            let reply = shop.stack.call(line).key(&key).await;
            if reply.code() != Some("INSUFFICIENT_SCOPE") {
                assert!(!matches!(reply.status, 401 | 403 | 429 | 500..), "{reply:?}");
                reached.push(route.route_key());
            }
        }
        let mut expected = expected.to_vec();
        expected.sort_unstable();
        reached.sort();
        assert_eq!(reached, expected, "{scope}");
    }
}

#[tokio::test]
async fn no_tenant_sees_or_touches_anothers_data() {
    let shop = Shop::open().await;
    let id = |thing: Value| thing["id"].as_str().unwrap().to_owned();
    let (trade, payment) = (id(shop.trade("buy", "1").await.created()), shop.pay(9).await);
    shop.settle(&shop.stack, "m1", &payment, "succeeded").await.ok();
    let refund_body = json!({ "paymentId": payment, "amount": 1 });
    let refund = id(shop.call("POST /v1/refunds").json(refund_body.clone()).await.created());
    shop.call("PUT /v1/merchant/profile").json(json!({ "name": "Acme" })).await.ok();
    shop.events().await;

    let stranger = shop.stack.key(json!({ "scopes": SCOPES })).await;
    let as_stranger = |line: &str| shop.stack.call(line).key(&stranger);
    for path in [
        format!("trades/{trade}"),
        format!("traces/{trade}"),
        format!("payments/{payment}"),
        format!("refunds/{refund}"),
    ] {
        shop.call(format!("GET /v1/{path}")).await.ok();
        as_stranger(&format!("GET /v1/{path}")).await.refused(404, "NOT_FOUND");
    }
    for (line, body) in [
        (format!("POST /v1/trades/{trade}/confirm"), json!({ "token": "" })),
        (format!("POST /v1/payments/{payment}/cancel"), json!({})),
        ("POST /v1/refunds".to_owned(), refund_body),
    ] {
        as_stranger(&line).json(body).await.refused(404, "NOT_FOUND");
    }
    for (path, field, empty) in [
        ("trades", "trades", json!([])),
        ("payments", "payments", json!([])),
        ("refunds", "refunds", json!([])),
        ("portfolio/positions", "positions", json!([])),
        ("webhooks/events", "events", json!([])),
        ("webhooks/logs", "logs", json!([])),
        ("portfolio", "cash", json!("0")),
        ("merchant/profile", "name", json!(null)),
    ] {
        assert_ne!(shop.call(format!("GET /v1/{path}")).await.ok()[field], empty, "{path}");
        assert_eq!(as_stranger(&format!("GET /v1/{path}")).await.ok()[field], empty, "{path}");
    }
}
