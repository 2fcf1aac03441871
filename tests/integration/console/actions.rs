//! What a record says that its viewer may do is what the routes then allow.

use keyward_core::credentials::admin::AdminRole::{Backend, Owner, Support, Viewer};
use serde_json::{Value, json};

use crate::harness::{ENDPOINTS, Key, Stack, portal, token_in};

const HOOK: &str = "http://127.0.0.1:9/hook";
const STATES: [&str; 7] =
    ["plain", "wide", "verifier", "suspended", "expired", "rotated", "revoked"];

/// Reads the record at `path`, and then tries each action in turn.
async fn compare(
    stack: &Stack,
    caller: &str,
    path: &str,
    tries: &[(&str, String, Value)],
    case: &str,
) {
    let said =
        stack.call(format!("GET {path}?actions=true")).key(caller).await.ok()["actions"].take();
    for (action, line, body) in tries {
        let reply = stack.call(line).key(caller).json(body.clone()).await;
        let is_offered = said.as_array().unwrap().contains(&json!(action));
        // Revoking a revoked key succeeds, and is not worth offering.
        let is_idle = *action == "revoke" && case.ends_with("revoked");
        assert_eq!(
            is_offered,
            reply.status < 300 && !is_idle,
            "{case}: {action} in {said}: {reply:?}"
        );
    }
}

async fn key_in(stack: &Stack, tenant: &str, state: &str) -> Key {
    let mut fields = json!({ "tenantId": tenant, "expiresAt": stack.now() + 60_000 });
    match state {
        "wide" => fields["scopes"] = json!(["secrets:read"]),
        "verifier" => fields["scopes"] = json!(["keys:verify"]),
        "expired" => fields["expiresAt"] = json!(stack.now() + 1),
        _ => {}
    }
    let key = stack.key(fields).await;
    match state {
        "suspended" => _ = stack.patch_key(&key, json!({ "disabled": true })).await,
        "rotated" => _ = stack.rotate(&key, json!({})).await,
        "revoked" => _ = stack.revoke(&key).await,
        _ => {}
    }
    stack.advance(1);
    key
}

fn on_a_key(path: &str) -> Vec<(&'static str, String, Value)> {
    vec![
        ("edit", format!("PATCH {path}"), json!({ "name": "Edited" })),
        ("rotate", format!("POST {path}/rotate"), json!({})),
        ("revoke", format!("DELETE {path}"), json!({})),
    ]
}

fn on_an_endpoint(path: &str) -> Vec<(&'static str, String, Value)> {
    vec![
        ("edit", format!("PATCH {path}"), json!({ "description": "Edited" })),
        ("replay", format!("POST {path}/replay"), json!({ "since": 0 })),
        ("readDeliveries", format!("GET {path}/deliveries"), json!({})),
    ]
}

#[tokio::test]
async fn each_role_is_offered_just_what_it_can_do() {
    let stack = Stack::with_webhooks().await;
    for role in [Owner, Backend, Support, Viewer] {
        let (staff, tenant) =
            (stack.staff_key(role).await.secret, stack.key(json!({})).await.tenant);
        for state in STATES {
            let path = format!("/api/keys/{}", key_in(&stack, &tenant, state).await.id);
            let mut tries = on_a_key(&path);
            tries.insert(
                0,
                ("suspend", format!("PATCH {path}"), json!({ "disabled": state == "suspended" })),
            );
            tries.push(("cascade", format!("DELETE {path}?cascade=true"), json!({})));
            compare(&stack, &staff, &path, &tries, &format!("{role} {state}")).await;
        }
        for owner in [json!({}), json!({ "tenantId": tenant })] {
            let path =
                format!("{ENDPOINTS}/{}", stack.endpoint(&stack.admin, HOOK, owner).await.id);
            compare(&stack, &staff, &path, &on_an_endpoint(&path), &role.to_string()).await;
        }
        let path = format!("/api/tenants/{tenant}");
        let tries = [
            ("edit", format!("PATCH {path}"), json!({ "name": "Edited" })),
            ("openPortal", format!("POST {path}/portal-link"), json!({})),
            ("erase", format!("DELETE {path}?confirm={tenant}"), json!({})),
        ];
        compare(&stack, &staff, &path, &tries, &role.to_string()).await;
        compare(&stack, &staff, &path, &tries[..2], &format!("{role} again")).await;
    }
}

#[tokio::test]
async fn each_kind_of_customer_is_offered_just_what_it_can_do() {
    let stack = Stack::with_webhooks().await;
    for kind in ["key", "portal", "read-only portal", "portal after a trial"] {
        let manager =
            stack.endpoint_manager(&["markets:read", "markets:quote", "portfolio:read"]).await;
        let tenant = &manager.tenant;
        let own = stack.endpoint(&manager, HOOK, json!({})).await;
        let supports = stack.endpoint(&stack.admin, HOOK, json!({ "tenantId": tenant })).await;
        let link = stack.as_admin(format!("POST /api/tenants/{tenant}/portal-link"));
        let link = link.json(json!({ "readOnly": kind.starts_with("read") })).await.created();
        let session =
            stack.call(portal::START).key(token_in(link["url"].as_str().unwrap())).await.created();
        let caller =
            if kind == "key" { &manager.secret } else { session["token"].as_str().unwrap() };
        if kind.ends_with("trial") {
            stack.patch_tenant(tenant, json!({ "expiresAt": stack.now() + 1 })).await;
        }
        for state in STATES {
            let path = format!("/v1/auth/api-keys/{}", key_in(&stack, tenant, state).await.id);
            compare(&stack, caller, &path, &on_a_key(&path), &format!("{kind} {state}")).await;
        }
        for endpoint in [own, supports] {
            let path = format!("{ENDPOINTS}/{}", endpoint.id);
            compare(&stack, caller, &path, &on_an_endpoint(&path), kind).await;
        }
        let may = stack.call("GET /v1/console/session").key(caller).await.ok()["may"].take();
        let made = stack.call("POST /v1/auth/api-keys").key(caller).json(json!({})).await;
        assert_eq!(
            may.as_array().unwrap().contains(&json!("createKeys")),
            made.status == 201,
            "{kind}: {made:?}"
        );
    }
}
