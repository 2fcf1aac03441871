//! Keys that are configured in `API_KEYS` and `ADMIN_API_KEYS` rather than issued.

use serde_json::json;

use crate::harness::{Key, Stack};

const PRO: &str = "QWERTYUIOPASDFGH";
const PLAIN: &str = "ZXCVBNMLKJHG";
const ADMIN: &str = "configured-admin-key";
const CONFIGURED: [(&str, &str); 2] =
    [("API_KEYS", "QWERTYUIOPASDFGH:enterprise,ZXCVBNMLKJHG"), ("ADMIN_API_KEYS", ADMIN)];

#[tokio::test]
async fn a_static_key_has_its_tiers_scopes_and_a_tenant_of_its_own() {
    let stack = Stack::with(&CONFIGURED).await;
    let (pro, plain) = (stack.me(PRO).await.ok(), stack.me(PLAIN).await.ok());
    assert_eq!(
        (&pro["tier"], &plain["tier"], &plain["source"]),
        (&json!("enterprise"), &json!("basic"), &json!("env"))
    );
    assert_eq!(plain["scopes"], json!(["markets:read", "markets:quote", "portfolio:read"]));
    assert!(pro["scopes"].as_array().unwrap().contains(&json!("trades:write")));
    assert_ne!(pro["tenantId"], plain["tenantId"]);
    stack.call("GET /api/keys").key(PRO).await.refused(403, "ADMIN_REQUIRED");
}

#[tokio::test]
async fn functions_share_a_static_keys_id_and_limit() {
    let stack = Stack::with(&CONFIGURED).await;
    let first = stack.me(PLAIN).await;
    let second = stack
        .function()
        .call("GET /v1/auth/api-keys/me")
        .bearer(format!("{}:{PLAIN}", Key::from(first.ok()).id))
        .await;
    assert_eq!((first.remaining(), second.has_status(200).remaining()), (199, 198));
}

#[tokio::test]
async fn static_keys_are_listed_showing_at_most_a_quarter_of_each() {
    let stack = Stack::with(&CONFIGURED).await;
    let id = stack.me(PLAIN).await.ok()["id"].clone();
    let listing = stack.as_admin("GET /api/keys").await.ok();
    let keys = listing["keys"].as_array().unwrap();
    assert_eq!(
        (keys.iter().filter(|key| key["source"] == "env").count(), &listing["total"]),
        (3, &json!(4))
    );
    let plain = keys.iter().find(|key| key["id"] == id).unwrap();
    let shown = format!("{}{}", plain["key"], plain["prefix"]);
    assert!(PLAIN.chars().filter(|c| shown.contains(*c)).count() <= PLAIN.len() / 4, "{shown}");
}

#[tokio::test]
async fn changing_a_static_key_is_a_conflict_that_names_its_setting() {
    let stack = Stack::with(&CONFIGURED).await;
    for (secret, setting) in [(PLAIN, " API_KEYS"), (ADMIN, "ADMIN_API_KEYS")] {
        let id = Key::from(stack.me(secret).await.ok()).id;
        let attempts = [
            stack.as_admin(format!("PATCH /api/keys/{id}")).json(json!({ "name": "Mine" })),
            stack.as_admin(format!("DELETE /api/keys/{id}")),
            stack.as_admin(format!("DELETE /api/keys/{secret}")),
        ];
        for attempt in attempts {
            attempt.await.refused(409, "CONFLICT").says(setting);
        }
        stack.me(secret).await.ok();
    }
}

#[tokio::test]
async fn a_static_key_ends_when_it_leaves_the_setting() {
    let stack = Stack::with(&CONFIGURED).await;
    stack.me(PLAIN).await.ok();
    stack.function_with(&[("API_KEYS", "")]).me(PLAIN).await.refused(401, "API_KEY_INVALID");
}

#[tokio::test]
async fn admin_keys_hold_every_scope_at_enterprise_limits() {
    let stack = Stack::with(&CONFIGURED).await;
    for admin in [ADMIN, &stack.admin.secret] {
        stack.call("POST /api/keys/create").key(admin).json(json!({})).await.created();
        assert_eq!(
            stack
                .call("GET /test/scoped")
                .key(admin)
                .await
                .has_status(200)
                .header("x-ratelimit-limit"),
            "10000"
        );
    }
}

#[tokio::test]
async fn stored_admin_keys_can_be_switched_off() {
    let stack = Stack::with(&[CONFIGURED[1], ("KEYWARD_STORED_ADMIN_KEYS", "false")]).await;
    for line in ["GET /api/keys", "GET /test/scoped"] {
        let reply = stack.as_admin(line).await;
        assert!(matches!(reply.status, 401 | 403), "{reply:?}");
        stack.call(line).key(ADMIN).await.ok();
    }
}
