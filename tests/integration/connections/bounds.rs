//! What an anonymous caller can make Keyward store and do, and how many connections a tenant can have.

use keyward_store::Table;
use serde_json::json;

use super::offering;
use crate::harness::connections::{LOGIN, REDIRECT};
use crate::harness::{HOME, Request, Stack};

const ROUTES: [&str; 6] = [
    "POST /oauth/register",
    "GET /oauth/authorize",
    "GET /oauth/consent",
    "POST /oauth/consent",
    "POST /oauth/revoke",
    "POST /oauth/token",
];

#[tokio::test]
async fn before_consent_nothing_is_stored_but_a_count_for_the_ip_address() {
    for login_url in [None, Some(LOGIN)] {
        let (stack, _) = offering(login_url).await;
        stack.proxy.take_calls();
        let application = stack.register(json!({ "client_name": "marked", "redirect_uris": [REDIRECT, "https://marked.example"] })).await;
        let visit = application
            .begin(&stack, &[("state", "marked"), ("redirect_uri", "https://marked.example")])
            .await;
        visit.answer(&stack, &[("decision", "deny")]).await.has_status_below(429);
        application.authorize(&stack, &[("resource", "marked")]).await.has_status(400);
        application.exchange(&stack, "marked", &[]).await.has_status(400);
        stack.call("POST /oauth/revoke").form("token=marked").await.has_status(200);
        let writes: Vec<_> =
            stack.proxy.take_calls().into_iter().filter(|it| it.is_write()).collect();
        assert_eq!(writes.len(), 6);
        for write in writes {
            let item = write.body["Key"]["pk"]["S"].as_str().unwrap();
            assert!(
                write.tables == [Table::Counters]
                    && item.starts_with("METER#visitor/")
                    && item.ends_with(HOME),
                "{write:?}"
            );
        }
        assert!(!stack.items.dump().await.contains("marked"));
    }
}

fn junk(stack: &Stack, line: &str, padding: usize) -> Request {
    stack
        .call(line)
        .form(format!("grant_type=refresh_token&refresh_token=a&token=a&b={}", "c".repeat(padding)))
}

#[tokio::test]
async fn each_route_bounds_its_size_and_its_rate_and_spares_a_genuine_token() {
    let (stack, key) = offering(None).await;
    let connected = stack.connect_with(&key).await;
    stack.advance(60);
    for line in ROUTES {
        junk(&stack, line, 16_384).await.has_status(413);
        assert_ne!(junk(&stack, line, 0).await.status, 429);
        // The rest of the minute's 300, but for one.
        let meter = stack.items.find(Table::Counters, &format!("visitor/{line}/")).await;
        let minute = format!("w@{:x}", stack.now() / 60_000);
        assert_eq!(meter[&minute]["N"], "1");
        stack
            .items
            .set(Table::Counters, &format!("visitor/{line}/"), &minute, json!({ "N": "299" }))
            .await;
        assert_ne!(junk(&stack, line, 0).await.status, 429);
        assert_eq!(junk(&stack, line, 0).await.has_status(429).retry_after(), 60);
        assert_ne!(junk(&stack, line, 0).from("203.0.113.9").await.status, 429);
    }
    let exempt = stack.function_with(&[("KEYWARD_LOCKOUT_EXEMPT", HOME)]);
    exempt.register(json!({})).await;
    let connected = connected.refreshed(&stack).await;
    stack
        .call("POST /oauth/revoke")
        .form(format!("token={}", connected.refresh_token))
        .await
        .has_status(200);
    assert_eq!(connected.code(&stack).await, "API_KEY_REVOKED");
}

#[tokio::test]
async fn a_registration_must_fit_in_a_url() {
    let (stack, _) = offering(None).await;
    let uris = |count, length| {
        Vec::from_iter(
            (0..count).map(|n| format!("https://chat.example/{n}{}", "a".repeat(length))),
        )
    };
    for (metadata, error) in [
        (json!({}), "invalid_redirect_uri"),
        (json!({ "redirect_uris": uris(11, 1) }), "invalid_redirect_uri"),
        (json!({ "redirect_uris": uris(1, 500) }), "invalid_redirect_uri"),
        (json!({ "redirect_uris": uris(5, 400) }), "invalid_redirect_uri"),
        (json!({ "redirect_uris": REDIRECT }), "invalid_client_metadata"),
    ] {
        stack.call("POST /oauth/register").json(metadata).await.oauth_error(
            400,
            error,
            "redirect_uris",
        );
    }
    let reply = stack
        .call("POST /oauth/register")
        .json(json!({ "redirect_uris": [REDIRECT], "client_name": "n".repeat(5_000) }))
        .await;
    assert_eq!(
        (&reply.json["client_name"], &reply.json["token_endpoint_auth_method"]),
        (&json!("n".repeat(80)), &json!("none"))
    );
}

#[tokio::test]
async fn a_connection_cannot_be_refreshed_in_a_loop() {
    let (stack, key) = offering(None).await;
    let mut connected = stack.connect_with(&key).await;
    for _ in 1..30 {
        connected = connected.refreshed(&stack).await;
    }
    connected.refresh(&stack, &[]).await.oauth_error(429, "temporarily_unavailable", "too often");
    stack.advance(30);
    connected.refreshed(&stack).await;
}

#[tokio::test]
async fn a_tenant_has_at_most_100_whoever_races_for_the_last_and_they_take_no_keys_place() {
    let (stack, first) = offering(None).await;
    stack
        .patch_tenant(&first.tenant, json!({ "grantableScopes": ["geo:read", "auth:manage"] }))
        .await;
    let key = stack
        .sibling(&first, json!({ "scopes": ["geo:read", "auth:manage"], "rateLimit": 1_000 }))
        .await;
    let visit = stack.register(json!({})).await.begin(&stack, &[]).await;
    for _ in 0..98 {
        visit.allow(&stack, &key.secret).await.has_status(303);
    }
    let replies = stack.race(5, |function| visit.allow(function, &first.secret)).await;
    assert_eq!(replies.iter().filter(|it| it.status == 303).count(), 2, "{replies:?}");
    visit.allow(&stack, &key.secret).await.page_says(400, "has 100 connections");
    stack.mint(&key, json!({})).await;
    stack.revoke(&first).await;
    visit.allow(&stack, &key.secret).await.has_status(303);
}
