//! Every role against every route, and the ways by which one might reach a higher one. The expectations are written out by hand.

use keyward_api::Access;
use keyward_auth::Demand;
use keyward_core::credentials::admin::AdminRole::{Backend, Support, Viewer};
use keyward_store::Table;
use serde_json::json;

use crate::harness::{ENDPOINTS, Key, Reply, Stack, guarded_routes, portal};

const READS: &str = "ListKeys FindKey GetKey GetKeyUsage ExplainKey ListTenants GetTenant GetTenantLimits GetTenantUsage \
    ListUsage ListTiers GetTier GetSettings ListAudit ListLockouts ListKeyWebhookEvents ListKeyWebhookLogs ListEndpoints \
    GetEndpoint ListEndpointDeliveries GetConsoleSession GetConnection ListTenantCharges SummariseTenantCharges ListAdjustments \
    ListPacks ListTenantStatements ListTenantConnections";
/// On the routes for customers, these reach only the admin keys themselves.
const OWN: &str = "GetOwnKey RevokeOwnKey GetTenantKey ListTenantKeys GetUsage GetDailyUsage GetLimits ListTenantAudit \
    ListWebhookEvents ListWebhookLogs ListAccountCharges SummariseAccountCharges ListAccountStatements ListAccountPacks ListAccountAdjustments ListConnections";
const SUPPORTS: &str = "UpdateKey RevokeKey ClearLockout RedeliverKeyWebhookEvent ReplayToEndpoint";
const SERVES: &str = "VerifyKey SettleEstimate PublishEvent CreateTenant UpdateTenant CreateGrant CreatePortalLink CreateKey \
    ImportKeys UpdateKey RotateKey RevokeKey RotateWebhookSecret RegisterMasterKey CreateEndpoint UpdateEndpoint DeleteEndpoint \
    RotateEndpointSecret TestEndpoint RefundCharge CreateAdjustment VerifyBatch CreatePack WithdrawPack EraseTenant";
const HOOK: &str = "http://127.0.0.1:9/hook";

#[track_caller]
fn assert_names(reply: &Reply, role: &str) {
    reply.refused(403, "ADMIN_REQUIRED").says(&format!("with the {role} role cannot"));
}

#[tokio::test]
async fn on_every_route_each_role_passes_the_gate_or_is_refused_by_name() {
    let stack = Stack::start().await;
    for (role, more) in [(Viewer, ""), (Support, SUPPORTS), (Backend, SERVES)] {
        let (key, mut reached) = (stack.staff_key(role).await, Vec::new());
        let mut routes = guarded_routes(&stack.key(json!({})).await);
        routes.retain(|(route, _)| !route.path().starts_with("/test"));
        routes.sort_by_key(|(route, _)| route.name() == "RevokeOwnKey");
        for (route, line) in routes {
            let reply = stack.call(line).key(&key).json(json!({ "disabled": false })).await;
            match (reply.status, route.access()) {
                (_, Access::Roles(_) | Access::TokenMaker) => {
                    _ = reply.refused(403, "WRONG_CREDENTIAL")
                }
                (403, _) => assert_names(&reply, &role.to_string()),
                _ => {
                    assert!(reply.status < 429 && reply.status != 401, "{reply:?}");
                    reached.push(route.name());
                }
            }
        }
        let mut expected: Vec<_> =
            [READS, OWN, more].into_iter().flat_map(str::split_whitespace).collect();
        expected.sort_unstable();
        reached.sort_unstable();
        assert_eq!(reached, expected, "{role}");
    }
}

#[tokio::test]
async fn only_an_owners_key_passes_on_a_guarded_request_and_a_backends_can_ask() {
    let stack = Stack::start().await;
    let customer = stack.key(json!({})).await;
    assert_eq!(
        stack.verdict(&stack.admin, json!({ "scopes": ["a:b"] })).await["scopes"],
        json!(["*"])
    );
    for (role, scopes, asks) in [
        (Viewer, json!([]), 403),
        (Support, json!([]), 403),
        (Backend, json!(["keys:verify"]), 200),
    ] {
        let key = stack.staff_key(role).await;
        assert_eq!((&key.record["role"], &key.record["scopes"]), (&json!(role), &scopes));
        for asked in
            [json!({}), json!({ "scopes": ["keys:verify"] }), json!({ "scopes": ["markets:read"] })]
        {
            assert_eq!(stack.verdict(&key, asked).await["code"], "ADMIN_REQUIRED");
        }
        let attempt = keyward_auth::Attempt::new(None, keyward_auth::Presented::key(&key.secret));
        assert!(stack.gate().admit(&attempt, &Demand::default().admin()).await.is_err());
        let check = stack.call("GET /v1/auth/check").key(&customer);
        check.header("x-keyward-verifier", &key.secret).await.has_status(asks);
        assert_eq!(stack.items.find(Table::Keys, &key.id).await["v"]["N"], "2");
    }
    assert_eq!(stack.items.find(Table::Keys, &stack.admin.id).await["v"]["N"], "1");
}

#[tokio::test]
async fn no_role_touches_an_admin_key_or_a_verifier() {
    let stack = Stack::start().await;
    let verifier = stack.key(json!({ "scopes": ["keys:verify"] })).await;
    let (backend, support) = (stack.staff_key(Backend).await, stack.staff_key(Support).await);
    let before = stack.items.all(Table::Keys).await;
    for (key, role) in [(&backend, "backend"), (&support, "support")] {
        for Key { id, secret, .. } in [&stack.admin, &verifier, key] {
            for (line, body) in [
                (format!("PATCH /api/keys/{id}"), json!({ "disabled": true })),
                (format!("DELETE /api/keys/{id}?cascade=true"), json!({})),
                (format!("DELETE /api/keys/{secret}"), json!({})),
                (format!("POST /api/keys/{id}/rotate"), json!({})),
                (format!("POST /api/keys/{id}/webhook-secret/rotate"), json!({})),
            ] {
                assert_names(&stack.call(line).key(key).json(body).await, role);
            }
        }
    }
    let rows = [
        json!({ "key": verifier.secret, "disabled": true }),
        json!({ "key": "a-key-that-would-verify", "scopes": ["keys:verify"] }),
        json!({ "key": stack.admin.secret, "disabled": true }),
        json!({ "key": "a-key-that-would-be-an-admin", "tenantId": "ten_admin" }),
    ];
    let import =
        stack.call("POST /api/keys/import").key(&backend).json(json!({ "keys": rows })).await.ok();
    let codes: Vec<_> =
        import["results"].as_array().unwrap().iter().map(|it| &it["code"]).collect();
    assert_eq!(codes, ["ADMIN_REQUIRED", "ADMIN_REQUIRED", "CONFLICT", "CONFLICT"]);
    assert_eq!(stack.items.all(Table::Keys).await, before);
}

#[tokio::test]
async fn a_backend_cannot_grant_keys_verify_or_reach_the_operators_webhooks() {
    let stack = Stack::with_webhooks().await;
    let (backend, key) = (stack.staff_key(Backend).await, stack.key(json!({})).await);
    let own = stack.endpoint(&stack.admin, HOOK, json!({})).await.id;
    for (line, body) in [
        ("POST /api/keys/create".to_owned(), json!({ "scopes": ["keys:verify"] })),
        (format!("PATCH /api/keys/{}", key.id), json!({ "scopes": ["keys:verify"] })),
        (
            "POST /api/tenants".to_owned(),
            json!({ "name": "A", "grantableScopes": ["keys:verify"] }),
        ),
        (
            format!("PATCH /api/tenants/{}", key.tenant),
            json!({ "grantableScopes": ["keys:verify"] }),
        ),
        (
            "POST /api/events".to_owned(),
            json!({ "tenantId": "ten_admin", "type": "tenant.updated", "data": {} }),
        ),
        (format!("POST {ENDPOINTS}"), json!({ "url": HOOK })),
        (format!("PATCH {ENDPOINTS}/{own}"), json!({ "url": "http://127.0.0.1:9/mine" })),
        (format!("POST {ENDPOINTS}/{own}/rotate-secret"), json!({})),
        (format!("POST {ENDPOINTS}/{own}/test"), json!({})),
        (format!("DELETE {ENDPOINTS}/{own}"), json!({})),
    ] {
        assert_names(&stack.call(line).key(&backend).json(body).await, "backend");
    }
    stack
        .call("POST /api/tenants/ten_admin/portal-link")
        .key(&backend)
        .await
        .refused(409, "CONFLICT");
    stack.endpoint(&backend, HOOK, json!({ "tenantId": key.tenant })).await;

    // A portal is its tenant's, and lasts no longer than the key that opened it.
    let session = portal::session(&stack, &backend, &key.tenant).await;
    stack.call("GET /api/keys").key(&session).await.refused(403, "ADMIN_REQUIRED");
    stack.call("GET /v1/auth/api-keys").key(&session).await.ok();
    stack.patch_key(&backend, json!({ "disabled": true })).await;
    stack.call("GET /v1/auth/api-keys").key(&session).await.refused(401, "API_KEY_REVOKED");
}

#[tokio::test]
async fn support_suspends_and_revokes_and_changes_nothing_else() {
    let stack = Stack::start().await;
    let (support, key) = (stack.staff_key(Support).await, stack.key(json!({})).await);
    let patch = |body| stack.call(format!("PATCH /api/keys/{}", key.id)).key(&support).json(body);
    for body in [json!({}), json!({ "name": "A" }), json!({ "disabled": true, "credits": null })] {
        assert_names(&patch(body).await, "support");
    }
    assert_eq!(patch(json!({ "disabled": true })).await.ok()["status"], "disabled");
    stack.call(format!("DELETE /api/keys/{}?cascade=true", key.id)).key(&support).await.ok();
    assert_eq!(stack.record(&key).await["status"], "revoked");
}

#[tokio::test]
async fn only_an_owner_can_try_guesses_at_a_static_admin_key() {
    let stack = Stack::with(&[("ADMIN_API_KEYS", "a-short-admin")]).await;
    let find = |key: &Key| {
        stack.call("POST /api/keys/find").key(key).json(json!({ "key": "a-short-admin" }))
    };
    assert_eq!(find(&stack.admin).await.ok()["role"], "owner");
    let support = stack.staff_key(Support).await;
    find(&support).await.refused(404, "NOT_FOUND");
    stack.call("DELETE /api/keys/a-short-admin").key(&support).await.refused(404, "NOT_FOUND");
}

#[tokio::test]
async fn a_verifier_is_not_reached_through_its_predecessor_or_its_portal() {
    let stack = Stack::start().await;
    let (backend, old) = (stack.staff_key(Backend).await, stack.key(json!({})).await);
    let new =
        Key::from(stack.as_admin(format!("POST /api/keys/{}/rotate", old.id)).await.created());
    stack.patch_key(&new, json!({ "scopes": ["keys:verify"] })).await;
    stack.patch_tenant(&old.tenant, json!({ "grantableScopes": ["keys:verify"] })).await;
    for (line, body) in [
        (format!("PATCH /api/keys/{}", old.id), json!({ "disabled": true })),
        (format!("POST /api/keys/{}/webhook-secret/rotate", old.id), json!({})),
        (format!("POST /api/tenants/{}/portal-link", old.tenant), json!({})),
    ] {
        assert_names(&stack.call(line).key(&backend).json(body).await, "backend");
    }
}
