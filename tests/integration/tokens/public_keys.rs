//! Keys that are made to be put in a web page.

use keyward_store::Table;
use serde_json::json;

use crate::harness::import::import;
use crate::harness::tokens::PAGE;
use crate::harness::{Key, Stack, WRONG_KEY, portal};

const OTHER: &str = "https://other.example";

#[tokio::test]
async fn a_key_is_public_for_good_or_never() {
    let stack = Stack::start().await;
    let (public, secret) =
        (stack.key(json!({ "allowedOrigins": [PAGE] })).await, stack.key(json!({})).await);
    let patch = |key: &Key, body| stack.as_admin(format!("PATCH /api/keys/{}", key.id)).json(body);
    patch(&public, json!({ "allowedOrigins": null })).await.invalid("cannot be cleared");
    patch(&public, json!({ "allowedOrigins": [] })).await.invalid("1 to 20");
    patch(&secret, json!({ "allowedOrigins": [PAGE] })).await.invalid("created with them");
    assert_eq!(stack.code_of(&public, json!({ "origin": PAGE })).await, "VALID");
    assert_eq!(
        stack.patch_key(&public, json!({ "allowedOrigins": [OTHER] })).await["allowedOrigins"],
        json!([OTHER])
    );
    let successor: Key =
        stack.as_admin(format!("POST /api/keys/{}/rotate", public.id)).await.created().into();
    for key in [&public, &successor] {
        assert_eq!(stack.code_of(key, json!({ "origin": PAGE })).await, "ORIGIN_NOT_ALLOWED");
        assert_eq!(
            stack.code_of(key, json!({ "origin": "x".repeat(100_000) })).await,
            "ORIGIN_NOT_ALLOWED"
        );
        assert_eq!(stack.code_of(key, json!({ "origin": OTHER })).await, "VALID");
        let item = stack
            .items
            .all(Table::Keys)
            .await
            .into_iter()
            .find(|it| it["pk"]["S"] == format!("KEY#{}", key.id));
        assert_eq!(item.unwrap()["v"]["N"], "3");
    }
    let explain = |body| stack.as_admin(format!("POST /api/keys/{}/explain", public.id)).json(body);
    assert_eq!(explain(json!({})).await.ok()["code"], "ORIGIN_NOT_ALLOWED");
    assert_eq!(explain(json!({ "origin": OTHER })).await.ok()["code"], "VALID");
}

#[tokio::test]
async fn it_holds_none_of_keywards_own_scopes_whoever_makes_it_and_whatever_its_plan_becomes() {
    let stack = Stack::start().await;
    stack.tier("plan", json!({ "scopes": ["geo:read", "auth:manage"] })).await;
    stack
        .tier(
            "better",
            json!({ "scopes": ["geo:read", "auth:manage", "webhooks:manage", "audit:read"] }),
        )
        .await;
    let manager = stack.key(json!({ "tier": "plan" })).await;
    let session = Key {
        secret: portal::session(&stack, &stack.admin, &manager.tenant).await,
        ..manager.clone()
    };
    let public = || json!({ "allowedOrigins": [PAGE] });
    let row = json!({ "key": "a-key-from-elsewhere", "tenantId": manager.tenant, "allowedOrigins": [PAGE] });
    import(&stack, json!([row])).await;
    let keys = [
        stack.sibling(&manager, public()).await,
        stack.mint(&manager, public()).await,
        stack.mint(&session, public()).await,
        Key { secret: "a-key-from-elsewhere".to_owned(), ..manager.clone() },
    ];
    stack.patch_tenant(&manager.tenant, json!({ "tier": "better" })).await;
    for key in &keys {
        assert_eq!(
            stack.verdict(key, json!({ "origin": PAGE })).await["scopes"],
            json!(["geo:read"])
        );
        stack.me(key).header("origin", PAGE).await.refused(403, "WRONG_CREDENTIAL");
    }
    let (id, own) = (&keys[0].id, json!({ "scopes": ["auth:manage"], "allowedOrigins": [PAGE] }));
    for request in [
        stack.as_admin("POST /api/keys/create"),
        stack.call("POST /v1/auth/api-keys").key(&manager),
        stack.as_admin(format!("PATCH /api/keys/{id}")),
        stack.call(format!("PATCH /v1/auth/api-keys/{id}")).key(&manager),
    ] {
        request.json(own.clone()).await.invalid("a public key cannot hold");
    }
}

#[tokio::test]
async fn wrong_keys_that_verify_is_told_came_in_a_url_lock_out_only_their_like() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack
        .verdicts(&vec![json!({ "key": WRONG_KEY, "ip": "192.0.2.1", "inQuery": true }); 10])
        .await;
    let checks =
        [true, false].map(|it| json!({ "key": key.secret, "ip": "192.0.2.1", "inQuery": it }));
    let verdicts = stack.verdicts(&checks).await;
    assert_eq!([&verdicts[0]["code"], &verdicts[1]["code"]], ["AUTH_RATE_LIMITED", "VALID"]);
}
