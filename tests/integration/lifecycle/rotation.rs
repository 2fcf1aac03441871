//! `POST /api/keys/{key}/rotate`.

use keyward_store::Table;
use serde_json::json;

use crate::harness::{Stack, item_size};

#[tokio::test]
async fn the_old_key_works_to_the_end_of_its_grace_and_no_longer() {
    let stack = Stack::start().await;
    let settings =
        json!({ "name": "Billing", "tier": "pro", "scopes": ["a:b"], "metadata": { "plan": 7 } });
    let old = stack.key(settings.clone()).await;
    let new = stack.rotate(&old, json!({})).await;
    for (field, value) in settings.as_object().unwrap() {
        assert_eq!(&new.record[field], value);
    }
    assert_eq!((&new.tenant, &new.record["webhookSecret"]), (&old.tenant, &json!(null)));

    stack.advance(86_399);
    assert_eq!(stack.me(&old).await.ok()["status"], "rotated");
    stack.advance(1);
    stack.me(&old).await.refused(401, "API_KEY_EXPIRED");
    assert_eq!(stack.me(&new).await.ok()["expiresAt"], json!(null));
    stack
        .as_admin(format!("PATCH /api/keys/{}", old.id))
        .json(json!({ "expiresAt": null }))
        .await
        .refused(409, "CONFLICT");
}

#[tokio::test]
async fn a_grace_never_outlasts_an_expiry_and_can_be_zero() {
    let stack = Stack::start().await;
    let old = stack.key(json!({ "expiresAt": stack.now() + 5_000 })).await;
    let new = stack.rotate(&old, json!({ "graceSeconds": 2_592_000 })).await;
    assert_eq!(stack.record(&old).await["expiresAt"], stack.now() + 5_000);
    stack.me(&new).await.ok();
    stack.rotate(&new, json!({ "graceSeconds": 0 })).await;
    stack.me(&new).await.refused(401, "API_KEY_EXPIRED");
}

#[tokio::test]
async fn the_pair_shares_one_window_and_one_balance() {
    let stack = Stack::start().await;
    let old = stack.key(json!({ "rateLimit": 3, "credits": { "remaining": 4 } })).await;
    stack.me(&old).await.ok();
    let new = stack.rotate(&old, json!({})).await;
    assert_eq!(new.record["credits"]["remaining"], 3);
    assert_eq!((stack.me(&new).await.remaining(), stack.me(&old).await.remaining()), (1, 0));
    stack.me(&new).await.refused(429, "RATE_LIMIT_EXCEEDED");
    stack.advance(60);
    stack.me(&new).await.ok();
    stack.me(&old).await.refused(429, "CREDITS_EXHAUSTED");

    stack.patch_key(&new, json!({ "credits": { "remaining": 1 } })).await;
    stack.me(&old).await.ok();
    stack.me(&new).await.refused(429, "CREDITS_EXHAUSTED");
}

#[tokio::test]
async fn only_an_active_stored_key_that_is_not_an_admins_is_rotated() {
    let stack = Stack::with(&[("API_KEYS", "a-static-key-0001")]).await;
    let (rotated, revoked) = (stack.key(json!({})).await, stack.key(json!({})).await);
    let active = stack.rotate(&rotated, json!({})).await;
    stack.revoke(&revoked).await;
    let configured = stack.me("a-static-key-0001").await.ok();
    for id in [&rotated.id, &revoked.id, &stack.admin.id, configured["id"].as_str().unwrap()] {
        stack.as_admin(format!("POST /api/keys/{id}/rotate")).await.refused(409, "CONFLICT");
    }
    for grace in [-1, 2_592_001] {
        stack
            .as_admin(format!("POST /api/keys/{}/rotate", active.id))
            .json(json!({ "graceSeconds": grace }))
            .await
            .invalid("graceSeconds");
    }
}

#[tokio::test]
async fn racing_rotations_make_one_successor() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let replies = stack
        .race(8, |function| {
            function.call(format!("POST /api/keys/{}/rotate", key.id)).key(&stack.admin)
        })
        .await;
    let mut statuses: Vec<_> = replies.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409, 409, 409, 409, 409]);
}

#[tokio::test]
async fn years_of_rotation_keep_the_meter_small_and_every_last_use() {
    let stack = Stack::start().await;
    let first = stack.key(json!({})).await;
    let (mut key, first_used) = (first.clone(), stack.now());
    for _ in 0..20 {
        stack.me(&key).await.ok();
        key = stack.rotate(&key, json!({})).await;
        stack.advance(90 * 86_400);
    }
    assert!(item_size(&stack.items.find(Table::Counters, &first.id).await) < 256);
    assert_eq!(stack.record(&first).await["lastUsedAt"], first_used);
}
