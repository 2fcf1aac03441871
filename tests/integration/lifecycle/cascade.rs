//! `DELETE /api/keys/{key}?cascade=true`.

use serde_json::json;

use crate::harness::{Calls, Fault, Key, Stack};

/// A root, its child, that child's successor, and a grandchild by each of those two.
async fn family(stack: &Stack) -> Vec<Key> {
    let manage = || json!({ "scopes": ["auth:manage"] });
    let root = stack.key(manage()).await;
    let child = stack.mint(&root, manage()).await;
    let grandchild = stack.mint(&child, json!({})).await;
    let successor = stack.rotate(&child, json!({})).await;
    let other = stack.mint(&successor, json!({})).await;
    vec![root, child, grandchild, successor, other]
}

async fn statuses(stack: &Stack, keys: &[Key]) -> Vec<String> {
    let mut statuses = Vec::new();
    for key in keys {
        statuses.push(stack.record(key).await["status"].as_str().unwrap().to_owned());
    }
    statuses
}

#[tokio::test]
async fn descendants_go_only_when_asked_and_even_after_a_plain_revocation() {
    let stack = Stack::start().await;
    let keys = family(&stack).await;
    let sibling = stack.key(json!({ "tenantId": keys[0].tenant })).await;
    stack.revoke(&keys[0]).await;
    assert_eq!(statuses(&stack, &keys).await, ["revoked", "rotated", "active", "active", "active"]);
    stack.as_admin(format!("DELETE /api/keys/{}?cascade=true", keys[0].id)).await.ok();
    assert_eq!(statuses(&stack, &keys).await, ["revoked"; 5]);
    stack.me(&sibling).await.ok();
}

#[tokio::test]
async fn a_cascade_that_dies_at_any_write_is_finished_by_a_repeat() {
    let stack = Stack::start().await;
    for write in 1..=6 {
        let keys = family(&stack).await;
        let request = || stack.as_admin(format!("DELETE /api/keys/{}?cascade=true", keys[0].id));
        stack
            .proxy
            .inject(Calls::to("TransactWriteItems").nth(write), Fault::HangAfter)
            .kill(request())
            .await;
        request().await.ok();
        assert_eq!(statuses(&stack, &keys).await, ["revoked"; 5], "after write {write}");
    }
}

#[tokio::test]
async fn a_leaked_admin_key_takes_what_it_made_with_it() {
    let stack = Stack::start().await;
    let (leaked, innocent) = (stack.admin_key().await, stack.key(json!({})).await);
    let made: Key = stack.call("POST /api/keys/create").key(&leaked).await.created().into();
    let stolen: Key = stack
        .call(format!("POST /api/keys/{}/rotate", innocent.id))
        .key(&leaked)
        .await
        .created()
        .into();
    stack.as_admin(format!("DELETE /api/keys/{}?cascade=true", leaked.id)).await.ok();
    assert_eq!(
        statuses(&stack, &[leaked, made, stolen, innocent]).await,
        ["revoked", "revoked", "revoked", "rotated"]
    );
}
