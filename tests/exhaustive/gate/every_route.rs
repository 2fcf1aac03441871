//! Walks the route table, so a new route is covered the moment that it is declared.

use keyward_api::{Access, Route};
use keyward_cli::catalog;
use keyward_core::credentials::scope::is_keywards_own;
use keyward_store::Table;
use serde_json::json;

use crate::harness::tokens::PAGE;
use crate::harness::{Key, Stack, guarded_routes};

#[test]
fn only_these_routes_are_open() {
    let routes = catalog::routes().into_iter().map(|(_, route)| route);
    let mut open: Vec<_> = routes
        .filter(|route| matches!(route.access(), Access::Open))
        .map(|route| route.route_key())
        .collect();
    open.sort();
    assert_eq!(
        open,
        [
            "$default",
            "GET /.well-known/oauth-authorization-server",
            "GET /.well-known/openid-configuration",
            "GET /console",
            "GET /console/{file}",
            "GET /oauth/authorize",
            "GET /oauth/consent",
            "GET /v1/console/sso",
            "GET /v1/docs",
            "GET /v1/health",
            "GET /v1/openapi.json",
            "GET /v1/ready",
            "POST /oauth/consent",
            "POST /oauth/register",
            "POST /oauth/revoke",
            "POST /v1/console/sso",
            "POST /v1/console/sso/session",
        ]
    );
}

/// The walks below leave these out, since they take a credential in OAuth's way. `tokens::oauth` tries each wrong one.
#[test]
fn only_these_guarded_routes_speak_oauth() {
    let routes = catalog::routes().into_iter().map(|(_, route)| route);
    let guarded = routes
        .filter(|it| *it.access() != Access::Open && keyward_api::oauth::is_spoken_at(it.path()));
    assert_eq!(guarded.map(|route| route.route_key()).collect::<Vec<_>>(), ["POST /oauth/token"]);
}

#[test]
fn a_route_reads_signatures_exactly_when_one_of_its_roles_signs() {
    for (_, route) in catalog::routes() {
        assert_eq!(
            route.reads_signatures(),
            route.roles().iter().any(|role| role.signs()),
            "{}",
            route.name()
        );
    }
}

#[test]
fn everything_under_api_but_verify_and_prices_is_for_admins() {
    for (_, route) in catalog::routes() {
        assert_eq!(
            route.path().starts_with("/api/")
                && !["VerifyKey", "VerifyBatch", "SettleEstimate", "RefundCharge", "ListPrices"]
                    .contains(&route.name()),
            matches!(route.access(), Access::Admin),
            "{}",
            route.name()
        );
    }
}

#[tokio::test]
async fn no_credential_is_refused() {
    assert_all_refuse(&Stack::start().await, None, 401, "API_KEY_MISSING").await;
}

#[tokio::test]
async fn a_wrong_key_is_refused() {
    let stack = Stack::start().await;
    let near_miss = format!("{}x", stack.admin.secret);
    assert_all_refuse(&stack, Some(&near_miss), 401, "API_KEY_INVALID").await;
}

#[tokio::test]
async fn a_revoked_key_is_refused_even_an_admins() {
    let stack = Stack::start().await;
    let admin = stack.admin_key().await;
    stack.me(&admin).await.ok();
    stack.revoke(&admin).await;
    assert_all_refuse(&stack, Some(&admin.secret), 401, "API_KEY_REVOKED").await;
}

#[tokio::test]
async fn an_expired_key_is_refused() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "expiresAt": stack.now() + 1_000 })).await;
    stack.advance(86_400);
    assert_all_refuse(&stack, Some(&key.secret), 401, "API_KEY_EXPIRED").await;
}

#[tokio::test]
async fn an_expired_token_is_refused_and_so_is_one_of_a_revoked_key() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let (brief, lasting) =
        (stack.token(&key, json!({ "expiresIn": 10 })).await, stack.token(&key, json!({})).await);
    stack.advance(10);
    assert_all_refuse(&stack, Some(&brief.secret), 401, "TOKEN_EXPIRED").await;
    stack.revoke(&key).await;
    assert_all_refuse(&stack, Some(&lasting.secret), 401, "API_KEY_REVOKED").await;
}

#[tokio::test]
async fn a_token_or_a_public_key_passes_only_on_the_guarded_api_and_as_its_key_does() {
    let stack = Stack::start().await;
    let routes = guarded_routes(&stack.admin);
    let mut every_scope: Vec<_> = routes.iter().flat_map(|(route, _)| scopes(route)).collect();
    every_scope.retain(|scope| **scope != "keys:verify");
    let key = stack.key(json!({ "tier": "mm", "scopes": every_scope })).await;
    every_scope.retain(|scope| !is_keywards_own(scope));
    let public =
        stack.key(json!({ "tier": "mm", "scopes": every_scope, "allowedOrigins": [PAGE] })).await;
    let (bound, empty) = (json!({ "allowedOrigins": [PAGE] }), json!({ "scopes": [] }));
    let (token, empty) = (stack.token(&key, bound).await, stack.token(&key, empty).await);
    let mut passed = 0;
    for (route, line) in &routes {
        let call = |key: &Key, origin| stack.call(line).key(key).header("origin", origin);
        for exposed in [&token, &public] {
            let reply = call(exposed, PAGE).await;
            if route.is_reference() {
                let of_the_key = call(&key, PAGE).await;
                assert_eq!(
                    (reply.status, reply.code()),
                    (of_the_key.status, of_the_key.code()),
                    "{line}"
                );
                call(exposed, "https://other.example").await.refused(403, "ORIGIN_NOT_ALLOWED");
                passed += usize::from(reply.status == 200);
            } else {
                reply.refused(403, "WRONG_CREDENTIAL");
            }
        }
        call(&empty, PAGE).await.has_status(403);
    }
    assert!(passed >= 10, "{passed}");
}

#[tokio::test]
async fn a_wrong_address_is_refused_even_an_admins() {
    let stack = Stack::start().await;
    let admin = stack.admin_key().await;
    stack.patch_key(&admin, json!({ "ipAllowlist": "203.0.113.0/24" })).await;
    assert_all_refuse(&stack, Some(&admin.secret), 403, "IP_NOT_ALLOWED").await;
}

#[tokio::test]
async fn a_disabled_tenant_is_refused() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.patch_tenant(&key.tenant, json!({ "disabled": true })).await;
    assert_all_refuse(&stack, Some(&key.secret), 403, "TENANT_DISABLED").await;
}

#[tokio::test]
async fn a_suspended_key_is_refused_even_an_admins() {
    let stack = Stack::start().await;
    let admin = stack.admin_key().await;
    stack.patch_key(&admin, json!({ "disabled": true })).await;
    assert_all_refuse(&stack, Some(&admin.secret), 403, "KEY_DISABLED").await;
}

#[tokio::test]
async fn a_locked_address_is_refused() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.fail(10, crate::harness::HOME).await;
    for (_, line) in guarded_routes(&stack.admin) {
        stack.call(line).key(&key).await.refused(429, "AUTH_RATE_LIMITED");
    }
}

#[tokio::test]
async fn a_key_that_lacks_any_one_scope_is_refused() {
    let stack = Stack::start().await;
    for (route, line) in guarded_routes(&stack.admin) {
        for missing in scopes(&route) {
            let others: Vec<_> = scopes(&route).iter().filter(|scope| *scope != missing).collect();
            let key = stack.key(json!({ "tier": "mm", "scopes": others })).await;
            stack.call(&line).key(&key).await.refused(403, "INSUFFICIENT_SCOPE").says(missing);
        }
    }
}

#[tokio::test]
async fn no_scope_or_tier_makes_a_key_an_admin() {
    let stack = Stack::start().await;
    let routes = guarded_routes(&stack.admin);
    let every_scope: Vec<_> = routes
        .iter()
        .flat_map(|(route, _)| scopes(route))
        .chain(&["auth:manage", "admin:all"])
        .collect();
    let key = stack.key(json!({ "tier": "mm", "scopes": every_scope })).await;
    for (_, line) in routes.iter().filter(|(route, _)| matches!(route.access(), Access::Admin)) {
        stack.call(line).key(&key).await.refused(403, "ADMIN_REQUIRED");
    }
}

/// The control for the tests above: the same requests pass with the right key.
#[tokio::test]
async fn an_admin_key_passes() {
    let stack = Stack::start().await;
    let routes = guarded_routes(&stack.key(json!({})).await);
    for (_, line) in routes
        .into_iter()
        .filter(|(route, _)| !matches!(route.access(), Access::Roles(_) | Access::TokenMaker))
    {
        let reply = stack.call(line).key(stack.admin_key().await).await;
        // That one comes from a handler, and so from beyond the gate.
        let passed = !matches!(reply.status, 401 | 403 | 429 | 500..)
            || reply.code() == Some("REACH_EXCEEDED");
        assert!(passed, "{reply:?}");
    }
}

/// Each route is called from an address of its own, so that the walk does not lock itself out.
async fn assert_all_refuse(stack: &Stack, secret: Option<&str>, status: u16, code: &str) {
    let target: Key = stack.key(json!({})).await;
    let before = stack.items.all(Table::Keys).await;
    for (n, (_, line)) in guarded_routes(&target).into_iter().enumerate() {
        let request = stack.call(line).from(format!("2001:db8:{n:x}::1"));
        let reply = secret.into_iter().fold(request, |request, secret| request.key(secret)).await;
        assert!(!reply.refused(status, code).header("x-request-id").is_empty());
    }
    assert_eq!(stack.items.all(Table::Keys).await, before);
}

fn scopes(route: &Route) -> &[&'static str] {
    match route.access() {
        Access::Key { scopes, .. } => scopes,
        _ => &[],
    }
}
