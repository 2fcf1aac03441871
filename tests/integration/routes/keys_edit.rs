//! `GET`, `PATCH` and `DELETE /api/keys/{key}`.

use serde_json::json;

use crate::harness::{Stack, WRONG_KEY};

#[tokio::test]
async fn patch_keeps_what_is_absent_and_clears_what_is_null() {
    let stack = Stack::start().await;
    let body = json!({
        "name": "Full", "ipAllowlist": ["203.0.113.1"], "rateLimit": 5, "credits": { "remaining": 5 },
        "expiresAt": stack.now() + 1, "metadata": { "a": 1 }, "webhookUrl": "https://example.com/hook",
    });
    let key = stack.key(body.clone()).await;
    let mut expected = stack.record(&key).await;
    assert_eq!(stack.patch_key(&key, json!({})).await, expected);
    for field in body.as_object().unwrap().keys() {
        expected[field] = if field == "ipAllowlist" { json!([]) } else { json!(null) };
        assert_eq!(stack.patch_key(&key, json!({ field: null })).await, expected, "{field}");
    }
    assert_eq!(stack.record(&key).await, expected);
}

#[tokio::test]
async fn clearing_scopes_never_widens_a_key() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "tier": "mm", "scopes": ["orders:read"] })).await;
    assert_eq!(stack.patch_key(&key, json!({ "scopes": null })).await["scopes"], json!([]));
}

#[tokio::test]
async fn patch_cannot_touch_a_keys_identity() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    for (field, value) in [
        ("tenantId", &*stack.admin.tenant),
        ("id", "key_other"),
        ("key", WRONG_KEY),
        ("status", "active"),
    ] {
        stack
            .as_admin(format!("PATCH /api/keys/{}", key.id))
            .json(json!({ "name": "New", field: value }))
            .await
            .invalid(field);
    }
    assert_eq!(stack.record(&key).await["name"], json!(null));
}

#[tokio::test]
async fn a_key_is_revoked_by_id_or_by_its_whole_text_and_a_repeat_is_harmless() {
    let stack = Stack::start().await;
    let (first, second) = (stack.key(json!({})).await, stack.key(json!({})).await);
    for (key, name) in [(&first, &first.id), (&second, &second.secret)] {
        stack.me(key).await.ok();
        for _ in 0..2 {
            assert_eq!(
                stack.as_admin(format!("DELETE /api/keys/{name}")).await.ok()["deleted"],
                true
            );
        }
        stack.me(key).await.refused(401, "API_KEY_REVOKED");
        assert_eq!(stack.record(key).await["status"], "revoked");
    }
}

#[tokio::test]
async fn a_revoked_key_cannot_be_edited() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.revoke(&key).await;
    stack
        .as_admin(format!("PATCH /api/keys/{}", key.id))
        .json(json!({ "expiresAt": null }))
        .await
        .refused(409, "CONFLICT");
}

#[tokio::test]
async fn what_is_not_a_keys_id_is_not_found() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    for name in
        ["key_unknown", WRONG_KEY, &key.tenant, &key.secret[..16], "%23%20%22", &"k".repeat(3_000)]
    {
        stack.as_admin(format!("GET /api/keys/{name}")).await.refused(404, "NOT_FOUND");
        stack
            .as_admin(format!("PATCH /api/keys/{name}"))
            .json(json!({}))
            .await
            .refused(404, "NOT_FOUND");
        stack.as_admin(format!("DELETE /api/keys/{name}")).await.refused(404, "NOT_FOUND");
    }
    stack.me(&key).await.ok();
}
