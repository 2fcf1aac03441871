//! A connection's code and refresh tokens.

use keyward_manage::secrets::pepper::retire;
use serde_json::json;

use super::offering;
use crate::harness::HOME;
use crate::harness::connections::RESOURCE;
use crate::harness::pepper::{rotate, vault, work};

#[tokio::test]
async fn a_code_lasts_a_minute() {
    let (stack, key) = offering(None).await;
    let application = stack.register(json!({})).await;
    let visit = application.begin(&stack, &[]).await;
    let [early, late] = [
        visit.allow(&stack, &key.secret).await.granted_code(),
        visit.allow(&stack, &key.secret).await.granted_code(),
    ];
    stack.advance(59);
    application
        .exchange(&stack, &early, &[("redirect_uri", ""), ("resource", "")])
        .await
        .has_status(200);
    stack.advance(1);
    application.exchange(&stack, &late, &[]).await.oauth_error(400, "invalid_grant", "60 seconds");
    assert_eq!(stack.connections(&key.tenant).await.len(), 1);
}

#[tokio::test]
async fn refreshes_that_race_or_repeat_within_30_seconds_get_the_same_successor() {
    let (stack, key) = offering(None).await;
    let first = stack.connect_with(&key).await;
    let replies = stack.race(12, |function| first.refresh(function, &[])).await;
    let second = first.application.connected(&replies[0]);
    assert_ne!(second.refresh_token, first.refresh_token);
    assert!(
        replies.iter().all(|it| it.json["refresh_token"] == second.refresh_token),
        "{replies:?}"
    );
    stack.advance(10);
    let third = second.refreshed(&stack).await;
    stack.advance(19);
    assert_eq!(first.refreshed(&stack).await.refresh_token, second.refresh_token);
    stack.advance(10);
    assert_eq!(second.refreshed(&stack).await.refresh_token, third.refresh_token);
    assert_eq!(
        [first.code(&stack).await, third.refreshed(&stack).await.code(&stack).await],
        ["VALID"; 2]
    );
}

#[tokio::test]
async fn an_access_token_lasts_an_hour_and_an_idle_connection_30_days() {
    let (stack, key) = offering(None).await;
    let mut connected = stack.connect_with(&key).await;
    stack.advance(3_600);
    assert_eq!(connected.code(&stack).await, "TOKEN_EXPIRED");
    for _ in 0..2 {
        connected = connected.refreshed(&stack).await;
        stack.advance(30 * 86_400 - 1);
    }
    assert_eq!(stack.connections(&key.tenant).await.len(), 1);
    stack.advance(1);
    connected.refresh(&stack, &[]).await.oauth_error(400, "invalid_grant", "has ended");
    assert_eq!(stack.connections(&key.tenant).await.len(), 0);
}

#[tokio::test]
async fn a_refresh_can_narrow_and_cannot_widen_and_follows_the_setting() {
    let (stack, first) = offering(None).await;
    stack
        .patch_tenant(&first.tenant, json!({ "grantableScopes": ["geo:read", "geo:write", "a:b"] }))
        .await;
    let connected = stack
        .connect_with(
            &stack.sibling(&first, json!({ "scopes": ["geo:read", "geo:write", "a:b"] })).await,
        )
        .await;
    connected.refresh(&stack, &[("scope", "geo:read a:b")]).await.oauth_error(
        400,
        "invalid_scope",
        "agreed",
    );
    connected.refresh(&stack, &[("resource", "https://other.example")]).await.oauth_error(
        400,
        "invalid_target",
        "another resource",
    );
    let narrow = connected
        .application
        .connected(&connected.refresh(&stack, &[("scope", "geo:write offline_access")]).await);
    assert_eq!(narrow.verdict(&stack).await["scopes"], json!(["geo:write"]));
    let whole = narrow.refreshed(&stack).await;
    assert_eq!(whole.verdict(&stack).await["scopes"], json!(["geo:read", "geo:write"]));

    let set = async |resource| {
        let oauth = json!({ "resources": [resource], "scopes": ["geo:read", "a:b"] });
        stack.as_admin("PATCH /api/settings").json(json!({ "oauth": oauth })).await.ok()
    };
    set(RESOURCE).await;
    let cut = whole.refreshed(&stack).await;
    assert_eq!(cut.verdict(&stack).await["scopes"], json!(["geo:read"]));
    set("https://other.example").await;
    cut.refresh(&stack, &[]).await.oauth_error(400, "invalid_grant", "no longer offered");
}

#[tokio::test]
async fn retiring_a_pepper_ends_no_connection_and_no_client_id() {
    let (stack, key) = offering(None).await;
    let connected = stack.connect_with(&key).await;
    rotate(&stack).await;
    stack.advance(300);
    stack.as_admin("GET /api/keys").await.ok();
    connected.application.begin(&stack, &[]).await.allow(&stack, &key.secret).await.has_status(303);
    retire(&work(&stack), &vault(&stack), 1).await.unwrap();
    stack.advance(60);
    assert_eq!(connected.code(&stack).await, "API_KEY_INVALID");
    assert_eq!(connected.refreshed(&stack).await.code(&stack).await, "VALID");
    connected.application.authorize(&stack, &[]).await.has_status(200);
}

#[tokio::test]
async fn a_refresh_token_passes_a_lockout_and_no_refusal_of_one_counts() {
    let (stack, key) = offering(None).await;
    let (connected, ended) = (stack.connect_with(&key).await, stack.connect_with(&key).await);
    stack
        .call("POST /oauth/revoke")
        .form(format!("token={}", ended.refresh_token))
        .await
        .has_status(200);
    for _ in 0..12 {
        ended.refresh(&stack, &[]).await.has_status(400);
    }
    stack.me(&key).await.ok();
    stack.fail(10, HOME).await;
    connected.refreshed(&stack).await;
}

#[tokio::test]
async fn the_tables_hold_none_of_a_connections_secrets() {
    let (stack, key) = offering(None).await;
    let (connected, stored) = (stack.connect_with(&key).await, stack.items.dump().await);
    for secret in [&key.secret, &connected.access_token, &connected.refresh_token] {
        assert!(!stored.contains(&secret[secret.len() - 20..]));
    }
}
