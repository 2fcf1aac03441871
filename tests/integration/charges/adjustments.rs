//! Adjustments, and the references that they share with grants.

use serde_json::{Value, json};

use super::{DAY, customer, each, figures};
use crate::harness::Stack;

fn correction(credits: i64, reference: &str) -> Value {
    json!({ "credits": credits, "requests": -1, "reason": "A wrong answer", "reference": reference })
}

#[tokio::test]
async fn an_adjustment_is_in_every_total_of_its_day_and_in_no_limit() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    stack.verdict(&key, json!({ "cost": 30 })).await;
    stack.catch_up().await;
    stack.advance(DAY);
    let made = stack.adjust(&key.tenant, correction(-30, "ticket-1")).await.created();
    assert_eq!([&made["day"], &made["createdBy"]], ["2030-01-16", &stack.admin.id]);
    let history = stack.history(&key.tenant, "").await;
    assert_eq!(each(history["days"].as_array().unwrap(), "credits"), json!([30, -30]));
    assert_eq!(history["total"], figures(0, 0));
    let all = stack.as_admin("GET /api/usage?from=2030-01-16").await.ok();
    assert_eq!(all["tenants"][0]["credits"], -30, "{all}");
    assert_eq!((stack.used(&key.tenant).await[2], stack.credits(&key).await), (30, 4_970));
    let audit = stack.as_admin("GET /api/audit?type=tenant.adjusted").await.ok();
    assert!(audit.to_string().contains(made["id"].as_str().unwrap()), "{audit}");
}

#[tokio::test]
async fn a_reference_is_used_once_in_a_tenant_for_400_days() {
    let stack = Stack::with_stream(&[]).await;
    let (key, other) = (customer(&stack).await, stack.key(json!({})).await);
    let line = format!("POST /api/tenants/{}/adjustments", key.tenant);
    let racing = stack.race(6, |it| it.call(&line).key(&stack.admin).json(correction(-5, "a")));
    let mut replies = racing.await;
    replies.sort_by_key(|reply| reply.status);
    let first = replies.pop().unwrap().created();
    assert!(replies.iter().all(|reply| reply.ok() == first));
    stack.adjust(&other.tenant, correction(-6, "a")).await.created();

    stack.advance(400 * DAY - 1);
    let again = stack.adjust(&key.tenant, correction(-6, "a")).await;
    again.refused(409, "CONFLICT").says("an adjustment of -5 credits and -1 requests");
    assert_eq!(stack.history(&key.tenant, "to=2030-01-31").await["total"], figures(-1, -5));
    stack.advance(1);
    stack.adjust(&key.tenant, correction(-6, "a")).await.created();
}

#[tokio::test]
async fn a_grant_with_a_reference_is_made_once() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    let line = format!("POST /api/tenants/{}/grants", key.tenant);
    let grant = |amount| json!({ "limit": "tokens", "amount": amount, "reference": "payment-1" });
    for reply in stack.race(6, |it| it.call(&line).key(&stack.admin).json(grant(500))).await {
        assert_eq!(reply.ok()["limits"][2]["max"], 1_500);
    }
    let taken = "a grant of 500 on the limit tokens";
    stack.as_admin(&line).json(grant(501)).await.refused(409, "CONFLICT").says(taken);
    stack
        .adjust(&key.tenant, correction(500, "payment-1"))
        .await
        .refused(409, "CONFLICT")
        .says(taken);
    assert_eq!(stack.limits(&key.tenant).await[2]["max"], 1_500);
}

#[tokio::test]
async fn adjustments_are_listed_newest_first_across_months() {
    let stack = Stack::with_stream(&[]).await;
    let (key, other) = (customer(&stack).await, stack.key(json!({})).await);
    for credits in 1..=3 {
        stack.adjust(&key.tenant, correction(credits, &credits.to_string())).await.created();
        stack.adjust(&other.tenant, correction(9, &credits.to_string())).await.created();
        stack.advance(20 * DAY);
    }
    for (query, expected) in [("", json!([3, 2, 1])), ("from=2030-02-01&to=2030-02-23", json!([2]))]
    {
        let line = format!("GET /api/tenants/{}/adjustments?limit=2&{query}", key.tenant);
        let pages = stack.pages("adjustments", |it| stack.as_admin(format!("{line}&{it}"))).await;
        assert_eq!(each(&pages.concat(), "credits"), expected);
    }
}

#[tokio::test]
async fn a_bad_adjustment_names_its_cause_and_does_not_use_its_reference() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    for (field, value, why) in [
        ("credits", json!(0), "credits: must not be 0"),
        ("credits", json!(1.5), "credits"),
        ("credits", json!(i64::MIN), "credits: must be from"),
        ("requests", json!(i64::MAX), "requests: must be from"),
        ("reason", json!(""), "reason"),
        ("reference", json!(""), "reference"),
        ("reference", json!("a".repeat(999)), "reference"),
        ("keyId", json!(key.id), "keyId"),
    ] {
        let mut body = json!({ "credits": 1, "reason": "Why", "reference": "a" });
        body[field] = value;
        stack.adjust(&key.tenant, body).await.invalid(why);
    }
    stack.adjust("ten_00000000000000000000", correction(1, "a")).await.refused(404, "NOT_FOUND");
    stack.adjust(&stack.admin.tenant, correction(1, "a")).await.refused(409, "CONFLICT");
    stack.adjust(&key.tenant, correction(2, "a")).await.created();
}
