//! One tenant's history: what is counted, on which day, and for which key.

use keyward_store::Table;
use serde_json::json;

use super::{DAY, HOUR, by_day, figures};
use crate::harness::signer::Credential;
use crate::harness::{Stack, item_size, portal};

#[tokio::test]
async fn guarded_requests_are_kept_by_day_key_and_feature_through_rotation_and_a_move() {
    let stack = Stack::with_stream(&[]).await;
    let key =
        stack.customer(json!([{ "name": "b", "per": "day", "feature": "batch", "max": 1 }])).await;
    for asked in
        [json!({ "cost": 5 }), json!({ "cost": 0 }), json!({ "feature": "batch", "cost": 2 })]
    {
        assert_eq!(stack.verdict(&key, asked).await["valid"], true);
    }
    for refused in [json!({ "feature": "batch" }), json!({ "scopes": ["a:b"] })] {
        assert_eq!(stack.verdict(&key, refused).await["valid"], false);
    }
    stack.me(&key).await.ok();
    stack.catch_up().await;
    stack.advance(DAY);
    let successor = stack.rotate(&key, json!({})).await;
    stack.patch_tenant(&key.tenant, json!({ "tier": "pro" })).await;
    stack.verdict(&successor, json!({ "feature": "ai", "cost": 1_000_000_000 })).await;
    stack.revoke(&successor).await;
    assert_eq!(stack.admitted(&successor, 1).await, 0);
    stack.catch_up().await;

    let expected = json!({
        "from": "2030-01-01", "to": "2030-01-31", "total": figures(4, 1_000_000_007),
        "days": [
            { "day": "2030-01-15", "requests": 3, "credits": 7, "features": { "batch": figures(1, 2) }, "final": true },
            { "day": "2030-01-16", "requests": 1, "credits": 1_000_000_000, "features": {}, "final": false },
        ],
        "keys": [
            { "keyId": key.id, "requests": 3, "credits": 7 },
            { "keyId": successor.id, "requests": 1, "credits": 1_000_000_000 },
        ],
    });
    assert_eq!(stack.history(&key.tenant, "").await, expected);
    let session = portal::session(&stack, &stack.admin, &key.tenant).await;
    assert_eq!(stack.call("GET /v1/account/usage/daily").key(session).await.ok(), expected);
    for narrow in [format!("keyId={}", key.id), "from=2030-01-15&to=2030-01-15".to_owned()] {
        assert_eq!(stack.history(&key.tenant, &narrow).await["total"], figures(3, 7));
    }
    let stranger = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    let prying = stack.call(format!("GET /v1/account/usage/daily?keyId={}", key.id)).key(&stranger);
    assert_eq!(prying.await.ok()["total"], figures(0, 0));
}

#[tokio::test]
async fn every_kind_of_credential_is_counted_for_its_own_tenant_and_a_replay_is_not() {
    let stack = Stack::with_stream(&[("API_KEYS", "a-static-key-0123456789")]).await;
    let master = stack.master().await;
    let session = stack.session(&master, json!({})).await;
    for credential in [stack.device(&session).await, stack.read_only(&session).await] {
        credential.call(&stack, "GET /v1/portfolio", json!({})).await.ok();
    }
    let order =
        || json!({ "marketId": "mkt_none", "outcomeIndex": 0, "side": "buy", "amount": "1" });
    Credential::Envelope(session.clone())
        .call(&stack, "POST /v1/orders", order())
        .await
        .has_status_below(500);
    let shop = stack.key(json!({ "tenantId": master.account, "scopes": ["payments:write"] })).await;
    for _ in 0..3 {
        let pay = stack.call("POST /v1/payments").key(&shop).header("idempotency-key", "once");
        pay.json(json!({ "amount": 900, "currency": "EUR" })).await.created();
    }
    stack.call("GET /v1/markets").key("a-static-key-0123456789").await.ok();
    stack.as_admin("GET /v1/markets").await.ok();

    let other = stack.tenant(json!({ "name": "Other" })).await;
    let redeployed = stack.function_with(&[("API_KEYS", "")]);
    let import = json!({ "keys": [{ "key": "a-static-key-0123456789", "tenantId": other }] });
    redeployed.call("POST /api/keys/import").key(&stack.admin).json(import).await.ok();
    redeployed.call("GET /v1/markets").key("a-static-key-0123456789").await.ok();

    stack.catch_up().await;
    let history = stack.history(&master.account, "").await;
    assert_eq!((&history["total"], history["keys"].as_array().unwrap().len()), (&figures(4, 4), 4));
    assert_eq!(stack.history(&other, "").await["total"], figures(1, 1));
    let all = stack.as_admin("GET /api/usage?sort=requests").await.ok();
    let tiers: Vec<_> = all["tenants"].as_array().unwrap().iter().map(|it| &it["tier"]).collect();
    assert_eq!(tiers, ["basic"; 3]);
}

#[tokio::test]
async fn usage_that_arrives_after_its_day_is_final_is_booked_once_on_the_first_open_day() {
    // The second time, that day is in the next month.
    for (days_on, closed, open) in
        [(0, "2030-01-15", "2030-01-16"), (16, "2030-01-31", "2030-02-01")]
    {
        let stack = Stack::with_stream(&[]).await;
        stack.advance(days_on * DAY);
        let key = stack.key(json!({})).await;
        stack.verdict(&key, json!({ "cost": 10 })).await;
        let early = stack.take_changes();
        stack.feed(&early).await;
        stack.verdict(&key, json!({ "cost": 5 })).await;
        let late = stack.take_changes();
        stack.verdict(&key, json!({ "cost": 1 })).await;
        let later = stack.take_changes();
        stack.advance(14 * HOUR);
        stack.verdict(&key, json!({ "cost": 100 })).await;
        tokio::join!(stack.feed(&late), stack.feed(&late), stack.feed(&later));
        stack.feed(&early).await;
        stack.catch_up().await;
        let history = stack.history(&key.tenant, "from=2030-01-01").await;
        assert_eq!(by_day(&history), [(closed, 1, 10), (open, 3, 106)]);
    }
}

#[tokio::test]
async fn a_keys_meter_stays_within_one_write_unit_and_days_are_kept_for_400() {
    let stack = Stack::with_stream(&[]).await;
    let features: Vec<_> = (0..4).map(|at| format!("feature-{at}")).collect();
    let limit = |name: &String| json!({ "name": name, "per": "day", "feature": name, "max": 999 });
    let limits: Vec<_> = features.iter().map(limit).collect();
    stack.tier("plan", json!({ "features": features, "limits": limits })).await;
    let key = stack.key(json!({ "tier": "plan", "credits": { "remaining": 1_u64 << 50 } })).await;
    for _ in 0..40 {
        for feature in &features {
            stack.verdict(&key, json!({ "feature": feature, "cost": 100_000 })).await;
        }
        let meter = stack.items.find(Table::Counters, &format!("METER#{}", key.id)).await;
        assert!(item_size(&meter) <= 1_024, "{} bytes: {meter}", item_size(&meter));
        stack.catch_up().await;
        stack.advance(HOUR);
    }
    for (days_on, requests) in [(400, 160), (20, 0)] {
        stack.advance(days_on * DAY);
        stack.items.delete_expired(stack.clock.now()).await;
        assert_eq!(
            stack.history(&key.tenant, "from=2030-01-01&to=2030-01-31").await["total"]["requests"],
            requests
        );
    }
}

#[tokio::test]
async fn a_range_follows_the_billing_day_and_a_bad_one_says_what_is_wrong() {
    let stack = Stack::start().await;
    let tenant = stack.tenant(json!({ "name": "Acme", "billingDay": 20 })).await;
    for (query, from, to) in [
        ("", "2029-12-20", "2030-01-19"),
        ("from=2030-01-03", "2030-01-03", "2030-01-15"),
        ("to=2029-06-01", "2029-05-20", "2029-06-01"),
        ("from=2029-01-01&to=2030-02-04", "2029-01-01", "2030-02-04"),
    ] {
        let history = stack.history(&tenant, query).await;
        assert_eq!([&history["from"], &history["to"]], [from, to]);
    }
    for path in [format!("/api/tenants/{tenant}/usage"), "/api/usage".to_owned()] {
        for (query, why) in [
            ("from=2030-01-02&to=2030-01-01", "2030-01-02 is after to"),
            ("from=2030-02-29", "2030-02-29 does not exist"),
            ("from=2029-01-01&to=2030-02-05", "is 401 days"),
            ("to=01/02/2030", "is not a day written as"),
            ("to=9999-12-31", "is not in 1970 to 9998"),
        ] {
            stack.as_admin(format!("GET {path}?{query}")).await.invalid(why);
        }
    }
}

#[tokio::test]
async fn a_damaged_item_fails_a_report_and_does_not_hold_up_the_stream() {
    let stack = Stack::with_stream(&[]).await;
    let (key, other) = (stack.key(json!({})).await, stack.key(json!({})).await);
    stack.admitted(&key, 1).await;
    stack.catch_up().await;
    let mut items = stack.items.all(Table::Usage).await.into_iter();
    let mut item = items.find(|item| item.get("d15").is_some()).unwrap();
    item["d15"] = json!({ "S": "?" });
    stack.items.put(Table::Usage, item).await;
    stack
        .as_admin(format!("GET /api/tenants/{}/usage", key.tenant))
        .await
        .refused(500, "INTERNAL_ERROR");

    stack.admitted(&other, 1).await;
    let newer = json!({ "pk": { "S": "METER#key_1" }, "sk": { "S": "-" }, "v": { "N": "9" } });
    stack.feed(&[vec![newer], stack.take_changes()].concat()).await;
    assert_eq!(stack.history(&other.tenant, "").await["total"], figures(1, 1));
}
