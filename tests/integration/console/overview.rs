//! What the console's lists and its overview ask for.

use keyward_store::Table;
use serde_json::{Value, json};

use crate::harness::{Stack, portal};

async fn found(stack: &Stack, query: &str) -> Vec<Value> {
    let request = |cursor: &str| stack.as_admin(format!("GET /api/tenants?{query}&{cursor}"));
    stack
        .pages("tenants", request)
        .await
        .concat()
        .into_iter()
        .map(|mut it| it["id"].take())
        .collect()
}

#[tokio::test]
async fn a_tenant_has_one_status_and_is_found_by_that_and_by_its_tier() {
    let (stack, mut all) = (Stack::start().await, Vec::new());
    let (soon, later) = (stack.now() + 1, stack.now() + 60_000);
    for (status, mut fields) in [
        ("active", json!({ "tier": "pro" })),
        ("trial", json!({ "expiresAt": later })),
        ("unpaid", json!({ "expiresAt": later, "paymentRequired": true, "tier": "pro" })),
        ("expired", json!({ "expiresAt": soon, "paymentRequired": true })),
        ("disabled", json!({ "disabled": true, "expiresAt": soon })),
        ("erased", json!({})),
    ] {
        fields["name"] = json!(status);
        all.push((status, stack.tenant(fields).await));
    }
    stack.erase(&all[5].1).await.data(202);
    stack.advance(1);
    for (status, id) in &all {
        assert_eq!(found(&stack, &format!("status={status}")).await, [id.as_str()]);
    }
    assert_eq!(found(&stack, "tier=pro&limit=1").await.len(), 2);
    assert_eq!(found(&stack, "tier=pro&status=unpaid").await, [all[2].1.as_str()]);
    stack.as_admin("GET /api/tenants?status=late").await.invalid("status");
    stack.as_admin("GET /api/tenants?status=trial&q=a").await.invalid("q");
}

#[tokio::test]
async fn a_tenant_is_near_a_limit_with_a_fifth_left_of_a_quota_and_its_packs() {
    let stack = Stack::start().await;
    let limits = json!([
        { "name": "monthly", "per": "month", "unit": "credits", "max": 100, "prepaid": true },
        { "name": "burst", "per": "minute", "max": 1 },
    ]);
    let near = stack.customer(limits).await;
    let more = async || stack.key(json!({ "tier": "plan" })).await;
    let (far, with_a_pack) = (more().await, more().await);
    stack.pack(&with_a_pack.tenant, 50, None).await;
    for (key, cost) in [(&near, 80), (&far, 79), (&with_a_pack, 100)] {
        assert_eq!(stack.code_of(key, json!({ "cost": cost })).await, "VALID");
    }
    assert_eq!(found(&stack, "nearLimit=true").await, [near.tenant.as_str()]);
    stack.patch_tenant(&near.tenant, json!({ "disabled": true })).await;
    assert_eq!(found(&stack, "nearLimit=true").await, [""; 0]);
}

#[tokio::test]
async fn a_filtered_page_reads_a_thousand_tenants_at_most_and_its_cursor_finds_the_rest() {
    let stack = Stack::start().await;
    let unpaid = stack.tenant(json!({ "name": "Oldest", "paymentRequired": true })).await;
    stack.advance(1);
    let pattern = stack.tenant(json!({ "name": "Acme" })).await;
    let item = stack.items.find(Table::Keys, &pattern).await.to_string();
    let copy = |n: u32| item.replace(&pattern, &format!("ten_{n:020}")).parse().unwrap();
    stack.items.put_all(Table::Keys, &(0..1_000).map(copy).collect::<Vec<_>>()).await;
    let first = stack.as_admin("GET /api/tenants?status=unpaid").await.ok();
    assert!(first["tenants"] == json!([]) && first["cursor"].is_string(), "{first}");
    assert_eq!(found(&stack, "status=unpaid").await, [unpaid.as_str()]);
}

#[tokio::test]
async fn the_top_tenants_come_with_each_days_figures_for_all() {
    let stack = Stack::with_stream(&[]).await;
    let keys = [stack.key(json!({})).await, stack.key(json!({})).await];
    for cost in [1, 4] {
        stack.advance(86_400);
        for key in &keys {
            stack.verdict(key, json!({ "cost": cost })).await;
        }
        stack.catch_up().await;
    }
    let top = stack.as_admin("GET /api/usage?sort=requests&limit=1").await.ok();
    let days: Vec<_> = top["days"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| [&it["requests"], &it["credits"]])
        .collect();
    assert_eq!(json!(days), json!([[2, 2], [2, 8]]));
}

#[tokio::test]
async fn a_customer_lists_its_own_packs_without_their_references() {
    let stack = Stack::start().await;
    let key = stack.prepaid_customer(0).await;
    let pack = stack.pack(&key.tenant, 9, None).await;
    stack.pack(&stack.key(json!({ "tier": "plan" })).await.tenant, 5, None).await;
    stack.verdict(&key, json!({ "cost": 2 })).await;
    let session = portal::session(&stack, &stack.admin, &key.tenant).await;
    let shown = json!({ "id": pack, "credits": 9, "remaining": 7, "expiresAt": null, "createdAt": stack.now() });
    assert_eq!(
        stack.call("GET /v1/account/packs").key(session).await.ok()["packs"],
        json!([shown])
    );
    stack.call("GET /v1/account/packs").key(&key).await.refused(403, "INSUFFICIENT_SCOPE");
}

#[tokio::test]
async fn a_customer_lists_its_own_adjustments_without_their_references() {
    let stack = Stack::start().await;
    let (key, other) = (stack.key(json!({})).await, stack.key(json!({})).await);
    for (tenant, credits) in [(&key.tenant, -3), (&other.tenant, -4)] {
        stack
            .adjust(
                tenant,
                json!({ "credits": credits, "reason": "An outage", "reference": "ticket-1" }),
            )
            .await
            .created();
    }
    let session = portal::session(&stack, &stack.admin, &key.tenant).await;
    let reply = stack.call("GET /v1/account/adjustments").key(session).await;
    let [only] = &reply.ok()["adjustments"].as_array().unwrap().clone()[..] else { panic!() };
    assert_eq!(json!([only["credits"], only["reason"]]), json!([-3, "An outage"]));
    assert!(!reply.text.contains("ticket-1") && !reply.text.contains(&stack.admin.id), "{reply:?}");
}

#[tokio::test]
async fn a_refund_finds_a_charge_by_the_time_in_its_record() {
    let stack = Stack::with_stream(&[]).await;
    let (key, at) = (stack.key(json!({})).await, stack.now());
    let id = stack.verdict(&key, json!({ "cost": 5 })).await["chargeId"].take();
    stack.catch_up().await;
    stack.advance(3_000);
    let refund = |at: i64| stack.refund(json!({ "chargeId": id, "keyId": key.id, "at": at }));
    refund(at / 1_000).await.invalid("at");
    refund(at + 7_200_000).await.invalid("at");
    stack
        .refund(json!({ "chargeId": id, "keyId": key.id, "at": at, "secondsAgo": 1 }))
        .await
        .invalid("at");
    refund(at).await.data(202);
    stack.catch_up().await;
    assert_eq!(stack.history(&key.tenant, "").await["total"]["credits"], 0);
    stack.advance(601);
    refund(at).await.refused(409, "CONFLICT");
}

#[tokio::test]
async fn an_ended_trial_leads_to_the_billing_page_and_a_suspension_does_not() {
    let (stack, url) = (Stack::start().await, "https://example.com/pay");
    stack.as_admin("PATCH /api/settings").json(json!({ "billingUrl": url })).await.ok();
    let key = stack.key(json!({})).await;
    for (change, link) in [
        (json!({ "expiresAt": stack.now() + 1 }), json!(url)),
        (json!({ "disabled": true }), Value::Null),
    ] {
        stack.patch_tenant(&key.tenant, change).await;
        stack.advance(1);
        assert_eq!(
            stack.me(&key).await.refused(403, "TENANT_DISABLED").json["details"]["billingUrl"],
            link
        );
    }
}
