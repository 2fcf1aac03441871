//! `disabled` on a key.

use keyward_store::Table;
use serde_json::json;

use super::key_names;
use crate::harness::{Calls, Fault, Key, Receiver, Stack, portal};

async fn suspend(stack: &Stack, key: &Key, disabled: bool) {
    stack.patch_key(key, json!({ "disabled": disabled })).await;
}

#[tokio::test]
async fn it_acts_on_the_next_request_spends_nothing_and_is_stored_so_that_the_release_refuses_it() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 5 } })).await;
    let format = async || stack.items.find(Table::Keys, &key.id).await["v"]["N"].clone();
    stack.me(&key).await.ok();
    suspend(&stack, &key, true).await;
    for _ in 0..12 {
        stack.me(&key).await.refused(403, "KEY_DISABLED");
    }
    assert_eq!((stack.credits(&key).await, format().await), (4, json!("2")));
    assert_eq!(stack.verdict(&key, json!({})).await["keyId"], key.id);
    suspend(&stack, &key, false).await;
    assert_eq!(
        (stack.me(&key).await.ok()["status"].clone(), format().await),
        (json!("active"), json!("1"))
    );
}

#[tokio::test]
async fn it_holds_for_every_rotation_and_no_tenant_lifts_it() {
    let stack = Stack::start().await;
    let manager = stack.key(json!({ "scopes": ["auth:manage", "markets:read"] })).await;
    let first = stack.mint(&manager, json!({ "scopes": ["markets:read"] })).await;
    let second = stack.rotate(&first, json!({})).await;
    suspend(&stack, &first, true).await;
    let path = format!("/v1/auth/api-keys/{}", second.id);
    for by in [manager.secret.clone(), portal::session(&stack, &stack.admin, &manager.tenant).await]
    {
        for disabled in [json!(false), json!(null), json!(true)] {
            let patch =
                stack.call(format!("PATCH {path}")).key(&by).json(json!({ "disabled": disabled }));
            patch.await.refused(403, "ADMIN_REQUIRED");
        }
        stack.call(format!("PATCH {path}")).key(&by).json(json!({ "name": "Edited" })).await.ok();
    }
    let third: Key = stack.call(format!("POST {path}/rotate")).key(&manager).await.created().into();
    for key in [&first, &second, &third] {
        stack.me(key).await.refused(403, "KEY_DISABLED");
    }
    suspend(&stack, &third, false).await;
    for (key, status) in [(&first, "rotated"), (&second, "rotated"), (&third, "active")] {
        assert_eq!(stack.me(key).await.ok()["status"], status);
    }
}

#[tokio::test]
async fn a_rotation_that_races_it_does_not_escape() {
    let stack = Stack::start().await;
    for _ in 0..5 {
        let key = stack.key(json!({})).await;
        let (successor, ()) =
            tokio::join!(stack.rotate(&key, json!({})), suspend(&stack, &key, true));
        stack.me(&successor).await.refused(403, "KEY_DISABLED");
    }
}

#[tokio::test]
async fn revoked_and_expired_outrank_it_and_lists_count_it_apart() {
    let stack = Stack::start().await;
    let mut keys = Vec::new();
    for (name, end) in
        [("Revoked", None), ("Expired", Some(stack.now() + 9_000)), ("One", None), ("Two", None)]
    {
        keys.push(stack.key(json!({ "name": name, "expiresAt": end })).await);
        suspend(&stack, keys.last().unwrap(), true).await;
        stack.advance(3);
    }
    stack.revoke(&keys[0]).await;
    stack.me(&keys[0]).await.refused(401, "API_KEY_REVOKED");
    stack.me(&keys[1]).await.refused(401, "API_KEY_EXPIRED");
    assert_eq!(key_names(&stack, "status=disabled&limit=1").await, ["Two", "One"]);
    assert_eq!(key_names(&stack, "status=active").await, ["Tests"]);
    assert_eq!(stack.as_admin("GET /api/keys?status=disabled&limit=1").await.ok()["total"], 2);
}

#[tokio::test]
async fn a_suspended_key_keeps_its_place_under_the_cap() {
    let stack = Stack::start().await;
    let manager = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    for _ in 0..5 {
        suspend(&stack, &stack.mint(&manager, json!({})).await, true).await;
    }
    stack.call("POST /v1/auth/api-keys").key(&manager).await.refused(409, "CONFLICT");
}

#[tokio::test]
async fn its_webhooks_wait_until_it_is_enabled() {
    let (stack, receiver) = (Stack::with_webhooks().await, Receiver::accepting().await);
    let key = stack.key(json!({ "webhookUrl": receiver.url })).await;
    suspend(&stack, &key, true).await;
    let event = stack.publish(&key, json!({})).await;
    stack.work(0).await;
    assert!(receiver.hooks().is_empty());
    suspend(&stack, &key, false).await;
    stack.work(3_600).await;
    assert_eq!(receiver.each("id"), [event]);
}

#[tokio::test]
async fn a_key_that_is_suspended_while_it_makes_a_key_is_not_told_that_it_was_revoked() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    let held = stack.proxy.inject(Calls::to("TransactWriteItems").first(1), Fault::Hang);
    let (made, ()) =
        tokio::join!(stack.call("POST /v1/auth/api-keys").key(&key).json(json!({})), async {
            held.reached(1).await;
            suspend(&stack, &key, true).await;
            held.lift();
        });
    made.refused(403, "KEY_DISABLED");
}
