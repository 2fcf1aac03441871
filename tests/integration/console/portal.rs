//! What a portal link and a portal session can do, and the routes that the console added.

use serde_json::{Value, json};

use crate::harness::portal::{START, link, session};
use crate::harness::signer::Credential;
use crate::harness::{Calls, Fault, Key, Stack, assert_reaches};

const VIEW: &str = "GET /v1/console/session";

#[tokio::test]
async fn a_link_and_a_session_reach_exactly_their_routes_whatever_the_tenant_can_grant() {
    let stack = Stack::with(&[("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0")]).await;
    let tenant = stack.tenant(json!({ "name": "Acme", "grantableScopes": ["trades:write", "keys:verify", "auth:manage"] })).await;
    let as_key = |token| Credential::Header("x-api-key", token);
    assert_reaches(
        &stack,
        "link",
        &as_key(link(&stack, &stack.admin, &tenant).await),
        &["StartPortalSession"],
    )
    .await;
    let portal = [
        "GetConsoleSession EndPortalSession ListTenantKeys CreateTenantKey GetTenantKey UpdateTenantKey RevokeTenantKey GetUsage",
        "ListTenantAudit ListWebhookEvents ListWebhookLogs RedeliverWebhookEvent RotateTenantWebhookSecret RotateTenantKey GetLimits",
        "GetDailyUsage ListAccountCharges SummariseAccountCharges CreateEndpoint ListEndpoints GetEndpoint UpdateEndpoint DeleteEndpoint",
        "RotateEndpointSecret TestEndpoint ListEndpointDeliveries ReplayToEndpoint ListAccountStatements ListAccountPacks ListAccountAdjustments ListConnections EndConnection",
    ];
    assert_reaches(
        &stack,
        "portal",
        &as_key(session(&stack, &stack.admin, &tenant).await),
        &portal,
    )
    .await;
}

#[tokio::test]
async fn a_link_works_once_for_five_minutes_and_its_session_for_an_hour() {
    let stack = Stack::with(&[("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0")]).await;
    let tenant = stack.tenant(json!({ "name": "Acme" })).await;
    let (timely, late) =
        (link(&stack, &stack.admin, &tenant).await, link(&stack, &stack.admin, &tenant).await);
    stack.advance(299);
    let replies = stack.race(20, |function| function.call(START).key(&timely)).await;
    let won: Vec<_> = replies
        .iter()
        .filter(|reply| reply.status != 401)
        .map(|reply| reply.created()["token"].take())
        .collect();
    let [Value::String(token)] = &won[..] else { panic!("{won:?}") };
    stack.advance(1);
    stack.call(START).key(late).await.refused(401, "API_KEY_EXPIRED");
    stack.advance(3_598);
    assert_eq!(stack.call(VIEW).key(token).await.ok()["tenantName"], "Acme");
    stack.advance(1);
    stack.call(VIEW).key(token).await.refused(401, "API_KEY_EXPIRED");
    stack.as_admin("POST /api/tenants/ten_admin/portal-link").await.refused(409, "CONFLICT");
}

#[tokio::test]
async fn a_portal_grants_only_what_its_tenant_can_today_and_ends_with_its_admin() {
    let stack = Stack::start().await;
    let (admin, wide) =
        (stack.admin_key().await, stack.key(json!({ "scopes": ["trades:write"] })).await);
    let portal = session(&stack, &admin, &wide.tenant).await;
    let create = || {
        stack.call("POST /v1/auth/api-keys").key(&portal).json(json!({ "scopes": ["orders:read"] }))
    };
    create().await.refused(403, "REACH_EXCEEDED");
    stack.patch_tenant(&wide.tenant, json!({ "grantableScopes": ["orders:read"] })).await;
    let made: Key = create().await.created().into();
    assert_eq!(made.record["expiresAt"], Value::Null);
    stack
        .call(format!("POST /v1/auth/api-keys/{}/webhook-secret/rotate", wide.id))
        .key(&portal)
        .await
        .refused(403, "REACH_EXCEEDED");

    stack.as_admin(format!("DELETE /api/keys/{}?cascade=true", admin.id)).await.ok();
    stack.call(VIEW).key(&portal).await.refused(401, "API_KEY_REVOKED");
    stack.me(&made).await.refused(401, "API_KEY_REVOKED");
}

#[tokio::test]
async fn another_keys_webhook_needs_auth_manage_and_the_same_tenant_or_an_admin() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "webhookUrl": "https://unknown.example" })).await;
    let event = stack.publish(&key, json!({})).await;
    stack.work(0).await;
    let scopes = ["webhooks:read", "webhooks:manage", "auth:manage"];
    let callers = [
        (stack.key(json!({ "tenantId": key.tenant, "scopes": scopes })).await, None),
        (stack.key(json!({ "tenantId": key.tenant, "scopes": scopes[..2] })).await, Some(403)),
        (stack.key(json!({ "scopes": scopes })).await, Some(404)),
    ];
    for (method, path) in [
        ("GET", "events".to_owned()),
        ("GET", "logs".to_owned()),
        ("POST", format!("events/{event}/redeliver")),
    ] {
        assert!(stack.as_admin(format!("{method} /api/keys/{}/webhooks/{path}", key.id)).await.json["data"].to_string().contains(&event));
        for (caller, refusal) in &callers {
            let reply = stack
                .call(format!("{method} /v1/webhooks/{path}?keyId={}", key.id))
                .key(caller)
                .await;
            assert_eq!(
                (Some(reply.status).filter(|status| *status >= 400), reply.text.contains(&event)),
                (*refusal, refusal.is_none())
            );
        }
    }
}

#[tokio::test]
async fn the_page_may_load_nothing_from_outside_and_nothing_unsafe() {
    let stack = Stack::start().await;
    for path in ["/console", "/console/app.js"] {
        let page = stack.call(format!("GET {path}")).await;
        let policy = page.has_status(200).header("content-security-policy");
        assert!(
            policy.starts_with("default-src 'none'")
                && !["unsafe-", "http", "*"].iter().any(|hole| policy.contains(hole)),
            "{policy}"
        );
    }
    stack.call("GET /console/Cargo.toml").await.refused(404, "NOT_FOUND");
}

#[tokio::test]
async fn a_key_that_a_portal_is_minting_does_not_slip_past_its_issuers_cascade() {
    let stack = Stack::start().await;
    let (issuer, tenant) = (stack.admin_key().await, stack.tenant(json!({ "name": "Acme" })).await);
    let token = session(&stack, &issuer, &tenant).await;
    let held = stack.proxy.inject(Calls::to("TransactWriteItems").first(1), Fault::Hang);
    let (minted, ()) =
        tokio::join!(stack.call("POST /v1/auth/api-keys").key(token).json(json!({})), async {
            held.reached(1).await;
            stack.as_admin(format!("DELETE /api/keys/{}?cascade=true", issuer.id)).await.ok();
            held.lift();
        });
    minted.refused(401, "API_KEY_REVOKED");
}

#[tokio::test]
async fn switching_stored_admin_keys_off_ends_their_portals() {
    let stack = Stack::start().await;
    let token = session(&stack, &stack.admin, &stack.tenant(json!({ "name": "Acme" })).await).await;
    let redeployed = stack.function_with(&[("KEYWARD_STORED_ADMIN_KEYS", "false")]);
    redeployed.call(VIEW).key(token).await.refused(403, "ADMIN_REQUIRED");
}
