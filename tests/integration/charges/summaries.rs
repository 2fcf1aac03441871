//! Adding records up.

use std::time::Duration;

use serde_json::{Value, json};

use super::{HOUR, ID, customer, figures};
use crate::harness::{Calls, Fault, Stack};

/// Each group's value, requests, credits and refunds.
fn rows(summary: &Value) -> Value {
    let row = |it: &Value| json!([it["value"], it["requests"], it["credits"], it["refunded"]]);
    summary["groups"].as_array().unwrap().iter().map(row).collect()
}

#[tokio::test]
async fn each_field_groups_the_records_with_the_largest_first() {
    let stack = Stack::with_stream(&[]).await;
    let (key, noon) = (customer(&stack).await, stack.now());
    stack.verdict(&key, json!({ "cost": 5, "route": "GET /a", "ip": "192.0.2.1" })).await;
    stack.advance(HOUR + 1);
    stack.verdict(&key, json!({ "cost": 7, "route": "GET /b", "tag": "x" })).await;
    let failed = stack.verdict(&key, json!({ "cost": 9, "route": "GET /a", "chargeId": ID })).await;
    stack.refund(json!({ "receipt": failed["receipt"], "status": 502 })).await.ok();
    let adjustment = json!({ "credits": -2, "reason": "Slow", "reference": "a" });
    stack.adjust(&key.tenant, adjustment).await.created();
    stack.catch_up().await;
    for (query, expected) in [
        ("by=route", json!([["GET /b", 1, 7, 0], ["GET /a", 1, 5, 1]])),
        ("by=tag", json!([["x", 1, 7, 0], [null, 1, 5, 1]])),
        ("by=key", json!([[key.id, 2, 12, 1]])),
        ("by=ip", json!([[null, 1, 7, 1], ["192.0.2.1", 1, 5, 0]])),
        ("by=hour", json!([[noon + 3_600_000, 1, 7, 1], [noon, 1, 5, 0]])),
        ("by=status", json!([[null, 2, 12, 0], [502, 0, 0, 1]])),
        ("by=tag&route=GET+/b", json!([["x", 1, 7, 0]])),
    ] {
        let summary = stack.summary(&key.tenant, query).await;
        assert_eq!(rows(&summary), expected, "{query}");
        assert_eq!(
            [&summary["adjustments"], &summary["unlisted"]],
            [&figures(0, -2), &figures(0, 0)]
        );
    }
}

#[tokio::test]
async fn groups_past_the_largest_100_are_under_other() {
    let stack = Stack::with_stream(&[]).await;
    let key = stack.key(json!({})).await;
    for cost in 1..=103 {
        stack.verdict(&key, json!({ "cost": cost, "tag": format!("user-{cost}") })).await;
    }
    stack.catch_up().await;
    let summary = stack.summary(&key.tenant, "by=tag").await;
    assert_eq!(rows(&summary)[99], json!(["user-4", 1, 4, 0]));
    assert_eq!(summary["other"], json!({ "requests": 3, "credits": 6, "refunded": 0 }));
}

#[tokio::test]
async fn a_slow_store_gives_a_summary_in_parts_that_add_up() {
    let stack = Stack::with_stream(&[]).await;
    let key = stack.key(json!({})).await;
    for cost in 1..=12 {
        stack.verdict(&key, json!({ "cost": cost })).await;
        stack.advance(HOUR / 2);
    }
    stack.catch_up().await;
    let line = format!("GET /api/tenants/{}/charges/summary?by=key", key.tenant);
    // Each of the eight partitions is read once before any is read again.
    let pages = Calls::to("Query").matching(|call| call.body.to_string().contains("CHARGES#"));
    let stall = stack.proxy.inject(pages.nth(10), Fault::Hang);
    let first = tokio::time::timeout(Duration::from_secs(60), stack.as_admin(&line)).await;
    let first = first.unwrap().ok();
    stall.lift();
    let cursor = first["cursor"].as_str().unwrap();
    let rest = stack.summary(&key.tenant, &format!("by=key&cursor={cursor}")).await;
    let credits = [&first, &rest].map(|part| part["groups"][0]["credits"].as_u64().unwrap());
    assert_eq!((credits[0] + credits[1], &rest["unlisted"]), (78, &figures(0, 0)));
}
