//! `GET /v1/auth/api-keys/me`.

use serde_json::json;

use crate::harness::Stack;

#[tokio::test]
async fn a_key_sees_the_record_that_an_admin_sees() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "name": "Mine", "metadata": { "plan": "gold" }, "credits": { "remaining": 9 } })).await;
    assert_eq!(stack.me(&key).await.ok(), stack.record(&key).await);
}

#[tokio::test]
async fn last_used_is_null_at_first_and_then_follows_each_request() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    assert_eq!(stack.record(&key).await["lastUsedAt"], json!(null));
    for wait in [1, 1, 3_600] {
        stack.advance(wait);
        stack.me(&key).await.ok();
        assert_eq!(stack.record(&key).await["lastUsedAt"], stack.now());
    }
}
