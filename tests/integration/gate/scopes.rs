//! Step 6: scopes, then the tier's features.

use serde_json::json;

use crate::harness::Stack;

#[tokio::test]
async fn a_route_needs_every_scope_that_it_declares_spelt_exactly() {
    let stack = Stack::start().await;
    let call = async |scopes| {
        stack.call("GET /test/scoped").key(stack.key(json!({ "scopes": scopes })).await).await
    };
    call(["orders:write", "orders:read"]).await.ok();
    for other in
        ["orders:Write", "orders:writer", "orders:writ", "orders:write:all", "x:orders:write"]
    {
        call(["orders:read", other]).await.refused(403, "INSUFFICIENT_SCOPE").says("orders:write");
    }
}

#[tokio::test]
async fn an_empty_list_grants_nothing_not_even_the_tiers_defaults() {
    let stack = Stack::with(&[("KEYWARD_PUBLIC_TIER", "true")]).await;
    let key = stack.key(json!({ "scopes": [] })).await;
    stack.call("GET /test/scoped").key(&key).await.refused(403, "INSUFFICIENT_SCOPE");
    stack.call("GET /test/public").key(&key).await.refused(403, "INSUFFICIENT_SCOPE");
    assert_eq!(stack.me(&key).await.ok()["scopes"], json!([]));
}

#[tokio::test]
async fn a_feature_follows_the_tier_and_is_checked_after_scopes() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "tier": "free", "scopes": [] })).await;
    let call = || stack.call("GET /test/ai").key(&key);
    call().await.refused(403, "INSUFFICIENT_SCOPE");
    stack.patch_key(&key, json!({ "scopes": ["markets:read"] })).await;
    call().await.refused(403, "FEATURE_NOT_IN_TIER");
    stack.patch_key(&key, json!({ "tier": "basic" })).await;
    assert_eq!(call().await.has_status(200).remaining(), 199);
}
