//! Each way in which consent is withdrawn acts on the next request.

use keyward_core::credentials::admin::AdminRole;
use serde_json::json;

use super::offering;
use crate::harness::connections::{Connected, LOGIN, encoded};
use crate::harness::revocation::cascade;
use crate::harness::{Calls, Fault, Key, Request, Stack, portal};

async fn id_of(stack: &Stack, connected: &Connected) -> String {
    connected.verdict(stack).await["token"]["connectionId"].as_str().unwrap().to_owned()
}

async fn assert_ended(stack: &Stack, connected: &Connected) {
    assert_eq!(connected.verdict(stack).await["status"], 401);
    connected.refresh(stack, &[]).await.oauth_error(400, "invalid_grant", "has ended");
}

fn revoke(stack: &Stack, pairs: &[(&str, &str)]) -> Request {
    stack.call("POST /oauth/revoke").form(encoded(pairs, &[]))
}

#[tokio::test]
async fn the_customer_the_application_and_an_admin_can_each_end_one_of_either_sort() {
    for login_url in [None, Some(LOGIN)] {
        let (stack, key) = offering(login_url).await;
        let (session, support) = (
            portal::session(&stack, &stack.admin, &key.tenant).await,
            stack.staff_key(AdminRole::Support).await,
        );
        let connect = async || match login_url {
            None => stack.connect_with(&key).await,
            Some(_) => stack.connect_tenant(&stack.admin, &key.tenant).await,
        };
        let spared = connect().await;
        for way in 0..4 {
            let connected = connect().await;
            let id = id_of(&stack, &connected).await;
            for _ in 0..2 {
                let request = match way {
                    0 => stack.call(format!("DELETE /v1/auth/connections/{id}")).key(&session),
                    1 => stack.call(format!("DELETE /api/keys/{id}")).key(&support),
                    2 => revoke(
                        &stack,
                        &[
                            ("token", &connected.refresh_token),
                            ("client_id", &connected.application.id),
                        ],
                    ),
                    _ => revoke(
                        &stack,
                        &[("token", &connected.access_token), ("token_type_hint", "refresh_token")],
                    ),
                };
                request.await.has_status(200);
                assert_ended(&stack, &connected).await;
            }
        }
        assert_eq!(
            (spared.code(&stack).await, stack.connections(&key.tenant).await.len()),
            ("VALID".to_owned(), 1)
        );
        assert_eq!(stack.code_of(&key, json!({})).await, "VALID");
        let audit = stack.as_admin("GET /api/audit?type=connection.revoked").await.ok();
        assert_eq!(audit["entries"].as_array().unwrap().len(), 4);
    }
}

#[tokio::test]
async fn a_key_lists_and_ends_its_own_and_a_manager_all_of_its_tenants() {
    let (stack, key) = offering(None).await;
    stack
        .patch_tenant(&key.tenant, json!({ "grantableScopes": ["geo:read", "auth:manage"] }))
        .await;
    let (manager, key, sibling) = (
        stack.sibling(&key, json!({ "scopes": ["auth:manage"] })).await,
        stack.sibling(&key, json!({ "scopes": ["geo:read"] })).await,
        stack.sibling(&key, json!({ "scopes": ["geo:read"] })).await,
    );
    let stranger = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    let (own, siblings) = (stack.connect_with(&key).await, stack.connect_with(&sibling).await);
    let (own, siblings) = (id_of(&stack, &own).await, id_of(&stack, &siblings).await);
    for (caller, count) in [(&key, 1), (&manager, 2), (&stranger, 0)] {
        let list = stack.call("GET /v1/auth/connections").key(caller).await.ok();
        assert_eq!(list["connections"].as_array().unwrap().len(), count);
    }
    let end = |caller: &Key, id: &str| {
        stack.call(format!("DELETE /v1/auth/connections/{id}")).key(caller)
    };
    for (caller, id, status) in [
        (&stranger, &own, 404),
        (&key, &siblings, 404),
        (&manager, &key.id, 404),
        (&key, &own, 200),
        (&manager, &siblings, 200),
    ] {
        end(caller, id).await.has_status(status);
    }
    stack
        .as_admin(format!("PATCH /api/keys/{own}"))
        .json(json!({ "expiresAt": null }))
        .await
        .refused(409, "CONFLICT");
    assert_eq!(
        stack.as_admin("POST /api/keys/verify").json(json!({ "keyId": own })).await.ok()["code"],
        "API_KEY_INVALID"
    );
    assert_eq!(
        stack.as_admin(format!("POST /api/keys/{own}/explain")).await.ok()["code"],
        "API_KEY_REVOKED"
    );
}

#[tokio::test]
async fn an_application_that_has_used_up_its_key_can_still_be_found_and_ended() {
    let (stack, first) = offering(None).await;
    let key = stack.sibling(&first, json!({ "rateLimit": 2, "credits": { "remaining": 1 } })).await;
    let connected = stack.connect_with(&key).await;
    assert_eq!(connected.code(&stack).await, "VALID");
    assert_eq!(connected.code(&stack).await, "CREDITS_EXHAUSTED");
    let list = || stack.call("GET /v1/auth/connections").key(&key);
    let id = list().await.ok()["connections"][0]["id"].as_str().unwrap().to_owned();
    for _ in 1..120 {
        list().await.ok();
    }
    list().await.refused(429, "RATE_LIMIT_EXCEEDED");
    stack
        .as_admin(format!("POST /api/keys/{id}/webhook-secret/rotate"))
        .await
        .refused(409, "CONFLICT");
    stack.call(format!("DELETE /v1/auth/connections/{id}")).key(&key).await.ok();
    assert_ended(&stack, &connected).await;
}

#[tokio::test]
async fn an_application_can_disconnect_while_the_setting_is_off() {
    let (stack, key) = offering(None).await;
    let connected = stack.connect_with(&key).await;
    stack.as_admin("PATCH /api/settings").json(json!({ "oauth": null })).await.ok();
    revoke(&stack, &[("token", "unknown")]).await.has_status(404);
    revoke(&stack, &[("token", &connected.refresh_token)]).await.has_status(200);
    stack.offer_connections(None).await;
    assert_ended(&stack, &connected).await;
}

#[tokio::test]
async fn it_ends_with_its_key_and_with_that_keys_grace() {
    let (stack, key) = offering(None).await;
    let rotated = stack.sibling(&key, json!({})).await;
    let (of_revoked, of_rotated) =
        (stack.connect_with(&key).await, stack.connect_with(&rotated).await);
    let forecast = stack.as_admin(format!("DELETE /api/keys/{}?dryRun=true", key.id)).await.ok();
    assert_eq!(forecast["wouldEnd"]["kinds"], json!({ "key": 1, "connection": 1 }));
    assert_eq!(
        stack.as_admin(format!("DELETE /api/keys/{}", key.id)).await.ok(),
        json!({ "deleted": true })
    );
    assert_ended(&stack, &of_revoked).await;
    stack.rotate(&rotated, json!({ "graceSeconds": 10 })).await;
    assert_eq!(of_rotated.code(&stack).await, "VALID");
    stack.advance(10);
    assert_ended(&stack, &of_rotated).await;
    assert_eq!(stack.connections(&key.tenant).await.len(), 0);
}

#[tokio::test]
async fn a_cascade_from_an_admin_key_ends_what_its_links_connected() {
    let (stack, key) = offering(Some(LOGIN)).await;
    let backend = stack.staff_key(AdminRole::Backend).await;
    let (connected, spared) = (
        stack.connect_tenant(&backend, &key.tenant).await,
        stack.connect_tenant(&stack.admin, &key.tenant).await,
    );
    // The link has been forgotten by then.
    stack.advance(7_200);
    stack.items.delete_expired(stack.clock.now()).await;
    let (connected, spared) = (connected.refreshed(&stack).await, spared.refreshed(&stack).await);
    let answer = stack.as_admin(format!("DELETE /api/keys/{}", backend.id)).await.ok();
    assert_eq!(answer["stillWorking"]["kinds"], json!({ "connection": 1 }));
    cascade(&stack, &backend.id).await.ok();
    assert_ended(&stack, &connected).await;
    assert_eq!(spared.code(&stack).await, "VALID");
}

#[tokio::test]
async fn a_refresh_that_a_revocation_overtakes_revives_nothing() {
    let (stack, key) = offering(None).await;
    let connected = stack.connect_with(&key).await;
    let id = id_of(&stack, &connected).await;
    let held =
        stack.proxy.inject(Calls::writes().on(keyward_store::Table::Keys).first(1), Fault::Hang);
    let (reply, ()) = tokio::join!(connected.refresh(&stack, &[]), async {
        held.reached(1).await;
        stack.as_admin(format!("DELETE /api/keys/{id}")).await.ok();
        held.lift();
    });
    reply.oauth_error(400, "invalid_grant", "has ended");
    assert_ended(&stack, &connected).await;
}

#[tokio::test]
async fn a_write_whose_reply_is_lost_is_not_taken_for_a_replay() {
    let (stack, key) = offering(None).await;
    let application = stack.register(json!({})).await;
    let code = application.begin(&stack, &[]).await.allow(&stack, &key.secret).await.granted_code();
    let lost = stack
        .proxy
        .inject(Calls::writes().on(keyward_store::Table::Keys).first(1), Fault::LoseReply);
    let connected = application.connected(&application.exchange(&stack, &code, &[]).await);
    assert_eq!((lost.hits(), connected.code(&stack).await), (1, "VALID".to_owned()));
}

#[tokio::test]
async fn revoke_ends_nothing_but_the_connection_of_a_genuine_token() {
    let (stack, key) = offering(None).await;
    let (connected, token) = (stack.connect_with(&key).await, stack.token(&key, json!({})).await);
    for unknown in ["nothing", &key.secret, &format!("{}A", connected.refresh_token)] {
        revoke(&stack, &[("token", unknown)]).await.has_status(200);
    }
    revoke(&stack, &[]).await.oauth_error(400, "invalid_request", "token");
    revoke(&stack, &[("token", &token.secret)]).await.oauth_error(
        400,
        "unsupported_token_type",
        "revoke its key",
    );
    revoke(&stack, &[("token", &connected.refresh_token), ("client_id", "another")])
        .await
        .oauth_error(400, "invalid_grant", "client_id");
    assert_eq!(
        [connected.code(&stack).await, stack.code_of(&token, json!({})).await],
        ["VALID"; 2]
    );
}
