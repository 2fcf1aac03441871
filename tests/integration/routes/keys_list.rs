//! `GET /api/keys`, and with it the rules of every listing.

use serde_json::{Value, json};

use crate::harness::Stack;

#[tokio::test]
async fn pages_give_each_key_once_newest_first() {
    let stack =
        Stack::with(&[("API_KEYS", "static-key-0001,static-key-0002,static-key-0003")]).await;
    let mut issued = vec![stack.admin.id.clone()];
    for _ in 0..4 {
        stack.advance(1);
        issued.insert(0, stack.key(json!({})).await.id);
    }
    let whole = listed(&stack, "").await;
    assert_eq!(
        (whole.len(), whole.iter().filter(|id| issued.contains(id)).collect::<Vec<_>>()),
        (8, issued.iter().collect())
    );
    for limit in [1, 2, 3, 5, 8] {
        let pages = stack
            .pages("keys", |cursor| stack.as_admin(format!("GET /api/keys?limit={limit}&{cursor}")))
            .await;
        assert!(pages.iter().all(|page| page.len() <= limit), "{pages:?}");
        assert_eq!(ids(pages), whole, "limit {limit}");
    }
}

#[tokio::test]
async fn a_page_is_fifty_by_default_and_a_hundred_at_most() {
    let stack = Stack::start().await;
    let tenant = stack.key(json!({})).await.tenant;
    for _ in 0..100 {
        stack.key(json!({ "tenantId": tenant })).await;
    }
    for (query, length) in [("", 50), ("limit=100", 100), ("limit=5000", 100)] {
        let page = stack.as_admin(format!("GET /api/keys?{query}")).await.ok();
        assert_eq!((page["keys"].as_array().unwrap().len(), &page["total"]), (length, &json!(102)));
    }
    // All were made in one millisecond, so their order rests on more than the time.
    let all: std::collections::HashSet<_> =
        listed(&stack, &format!("tenantId={tenant}")).await.into_iter().collect();
    assert_eq!(all.len(), 101);
}

#[tokio::test]
async fn filters_select_by_tenant_and_status_and_revoked_keys_appear_only_when_asked_for() {
    let stack = Stack::start().await;
    let tenant = stack.key(json!({ "name": "Another tenant's" })).await.tenant;
    let active = stack.key(json!({})).await;
    stack.advance(1);
    let expired =
        stack.key(json!({ "tenantId": active.tenant, "expiresAt": stack.now() + 1_000 })).await;
    let revoked = stack.key(json!({ "tenantId": active.tenant })).await;
    stack.revoke(&revoked).await;
    stack.advance(1);
    let filters = [
        ("", vec![&*expired.id, &active.id]),
        ("&status=active", vec![&active.id]),
        ("&status=expired", vec![&expired.id]),
        ("&status=revoked", vec![&revoked.id]),
        ("&status=rotated", vec![]),
    ];
    for (status, expected) in filters {
        let query = format!("limit=1&tenantId={}{status}", active.tenant);
        assert_eq!(listed(&stack, &query).await, expected, "{status}");
        assert_eq!(
            stack.as_admin(format!("GET /api/keys?{query}")).await.ok()["total"],
            expected.len(),
            "{status}"
        );
    }
    assert_eq!(listed(&stack, "status=revoked").await, [revoked.id]);
    assert!(listed(&stack, &format!("tenantId={tenant}&status=revoked")).await.is_empty());
}

#[tokio::test]
async fn a_cursor_is_opaque_and_useless_in_another_listing() {
    let stack = Stack::start().await;
    let (first, other) = (stack.key(json!({})).await, stack.key(json!({})).await);
    stack.key(json!({ "tenantId": first.tenant })).await;
    let page =
        stack.as_admin(format!("GET /api/keys?limit=1&tenantId={}", first.tenant)).await.ok();
    let cursor = page["cursor"].as_str().unwrap();
    stack
        .as_admin(format!("GET /api/keys?tenantId={}&cursor={cursor}", other.tenant))
        .await
        .invalid("cursor");
    stack.as_admin(format!("GET /api/tenants?cursor={cursor}")).await.invalid("cursor");
    stack
        .as_admin(format!("GET /api/keys?tenantId={}&cursor={}", first.tenant, &cursor[1..]))
        .await
        .invalid("cursor");
}

#[tokio::test]
async fn a_bad_parameter_is_named() {
    let stack = Stack::start().await;
    for query in [
        "limit=ten",
        "limit=-1",
        "status=gone",
        "cursor=%FF%00",
        "tenantId=%23",
        "tenant=ten_1",
        "limit=1&limit=2",
    ] {
        stack
            .as_admin(format!("GET /api/keys?{query}"))
            .await
            .invalid(query.split('=').next().unwrap());
    }
}

async fn listed(stack: &Stack, query: &str) -> Vec<String> {
    ids(stack
        .pages("keys", |cursor| stack.as_admin(format!("GET /api/keys?{query}&{cursor}")))
        .await)
}

fn ids(pages: Vec<Vec<Value>>) -> Vec<String> {
    pages.concat().iter().map(|key| key["id"].as_str().unwrap().to_owned()).collect()
}
