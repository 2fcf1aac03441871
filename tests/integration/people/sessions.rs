//! What a staff session can do, and how it ends.

use keyward_auth::{Attempt, Demand, Presented};
use keyward_core::credentials::admin::AdminRole::{Owner, Support, Viewer};
use keyward_store::Table;
use serde_json::{Value, json};

use super::{DANA, VIEW};
use crate::harness::{Calls, Fault, HOME, Key, Stack, portal};

const HOOK: &str = "http://127.0.0.1:9/hook";
const SESSIONS: &str = "/api/staff-sessions";

async fn key_made_by(stack: &Stack, maker: &Key) -> Key {
    stack.call("POST /api/keys/create").key(maker).json(json!({})).await.created().into()
}

#[tokio::test]
async fn even_an_owners_session_verifies_nothing_and_passes_on_no_guarded_request() {
    let stack = Stack::start().await;
    let (session, customer) = (stack.staff_session(DANA, Owner).await, stack.key(json!({})).await);
    let verify = stack.call("POST /api/keys/verify").key(&session);
    verify.json(json!({ "key": customer.secret })).await.refused(403, "WRONG_CREDENTIAL");
    let check = stack.call("GET /v1/auth/check").key(&customer);
    check.header("x-keyward-verifier", &session).await.refused(403, "UNTRUSTED_PROXY");
    assert_eq!(stack.code_of(&session, json!({})).await, "WRONG_CREDENTIAL");
    let attempt = Attempt::new(None, Presented::key(&session.secret));
    for demand in [Demand::default(), Demand::default().admin()] {
        assert!(stack.gate().admit(&attempt, &demand).await.is_err());
    }
    stack.ask_for_token(&session, json!({})).await.refused(403, "WRONG_CREDENTIAL");
    stack.offer_connections(None).await;
    let visit = stack.register(json!({})).await.begin(&stack, &[]).await;
    visit.allow(&stack, &session.secret).await.has_status(400);
    assert_eq!(stack.items.find(Table::Keys, &session.id).await["v"]["N"], "3");
}

#[tokio::test]
async fn only_an_owners_session_refunds_a_charge() {
    let stack = Stack::with_stream(&[]).await;
    let customer = stack.key(json!({})).await;
    let id = stack.verdict(&customer, json!({ "cost": 5 })).await["chargeId"].take();
    for (role, status, credits) in [(Viewer, 403, 5), (Support, 403, 5), (Owner, 202, 0)] {
        let refund = stack.call("POST /api/keys/refund").key(stack.staff_session(DANA, role).await);
        refund
            .json(json!({ "chargeId": id, "keyId": customer.id, "secondsAgo": 0 }))
            .await
            .has_status(status);
        stack.catch_up().await;
        assert_eq!(stack.history(&customer.tenant, "").await["total"]["credits"], credits);
    }
}

#[tokio::test]
async fn nobody_extends_edits_rotates_or_imports_a_session() {
    let stack = Stack::start().await;
    let session = stack.staff_session(DANA, Owner).await;
    let (id, before) = (&session.id, stack.items.all(Table::Keys).await);
    for caller in [&session, &stack.admin] {
        for (line, body) in [
            (format!("PATCH /api/keys/{id}"), json!({ "expiresAt": null })),
            (format!("PATCH /v1/auth/api-keys/{id}"), json!({ "expiresAt": null })),
            (format!("POST /api/keys/{id}/rotate"), json!({})),
            (format!("POST /v1/auth/api-keys/{id}/rotate"), json!({})),
            (format!("POST /api/keys/{id}/webhook-secret/rotate"), json!({})),
            ("POST /v1/auth/api-keys".to_owned(), json!({})),
            ("POST /api/keys/create".to_owned(), json!({ "tenantId": "ten_admin" })),
        ] {
            let reply = stack.call(line).key(caller).json(body).await;
            assert!(matches!(reply.status, 403 | 404 | 409), "{reply:?}");
        }
    }
    let import = stack
        .as_admin("POST /api/keys/import")
        .json(json!({ "keys": [{ "key": session.secret }] }));
    assert_eq!(import.await.ok()["results"][0]["code"], "CONFLICT");
    assert_eq!(stack.items.all(Table::Keys).await, before);
    assert!(!stack.as_admin("GET /api/keys").await.has_status(200).text.contains(id));
}

#[tokio::test]
async fn an_owner_lists_and_ends_sessions_and_each_can_sign_itself_out() {
    let stack = Stack::start().await;
    let old = stack.staff_session(DANA, Owner).await;
    stack.advance(8 * 3_600);
    let viewer = stack.staff_session("kim@example.com", Viewer).await;
    stack.advance(1);
    let owner = stack.staff_session(DANA, Owner).await;
    let listed = async |query: &str| {
        let request = |cursor: &str| {
            stack.call(format!("GET {SESSIONS}?limit=1&{query}&{cursor}")).key(&owner)
        };
        let sessions = stack.pages("sessions", request).await.concat();
        sessions.into_iter().map(|mut it| it["id"].take()).collect::<Vec<Value>>()
    };
    assert_eq!(listed("").await, [&*owner.id, &viewer.id]);
    assert_eq!(listed("person=DANA@example.com").await, [&*owner.id]);
    assert_eq!(listed("status=expired").await, [&*old.id]);
    stack.as_admin(format!("GET {SESSIONS}?status=rotated")).await.invalid("status");

    let end = |id: &str, by: &Key| stack.call(format!("DELETE {SESSIONS}/{id}")).key(by);
    end(&owner.id, &viewer).await.refused(403, "ADMIN_REQUIRED");
    let support = stack.staff_session("sam@example.com", Support).await;
    stack
        .call(format!("DELETE /api/keys/{}", viewer.id))
        .key(&support)
        .await
        .refused(403, "ADMIN_REQUIRED");
    end(&stack.admin.id, &owner).await.refused(404, "NOT_FOUND");
    end(&format!("{}?cascade=true", viewer.id), &owner).await.invalid("cascade");
    for _ in 0..2 {
        assert_eq!(end(&viewer.id, &owner).await.ok()["deleted"], true);
    }
    stack.call("DELETE /v1/console/session").key(&support).await.ok();
    for ended in [&viewer, &support] {
        stack.call(VIEW).key(ended).await.refused(401, "API_KEY_REVOKED");
    }
    assert_eq!(listed("status=revoked").await, [&*support.id, &viewer.id]);
}

#[tokio::test]
async fn keys_and_endpoints_outlive_a_session_and_its_portals_do_not() {
    let stack = Stack::with_webhooks().await;
    for signs_out in [true, false] {
        let session = stack.staff_session(DANA, Owner).await;
        stack.advance(8 * 3_600 - 60);
        let key = key_made_by(&stack, &session).await;
        let endpoint = stack.endpoint(&session, HOOK, json!({})).await;
        let portal = portal::session(&stack, &session, &key.tenant).await;
        let link = portal::link(&stack, &session, &key.tenant).await;
        match signs_out {
            true => _ = stack.call("DELETE /v1/console/session").key(&session).await.ok(),
            false => stack.advance(60),
        }
        stack.call(VIEW).key(portal).await.refused(401, "API_KEY_REVOKED");
        stack.call(portal::START).key(link).await.refused(401, "API_KEY_REVOKED");
        assert_eq!(stack.me(&key).await.ok()["createdBy"], session.id);
        assert_eq!(stack.endpoint_record(&endpoint).await["disabled"], false);
    }
}

#[tokio::test]
async fn a_cascade_from_a_session_ends_what_it_made_even_once_it_is_forgotten() {
    let stack = Stack::with_webhooks().await;
    for days in [0, 401] {
        let session = stack.staff_session(DANA, Owner).await;
        let key = key_made_by(&stack, &session).await;
        let endpoint = stack.endpoint(&session, HOOK, json!({})).await;
        let portal = portal::session(&stack, &session, &key.tenant).await;
        let of_portal = stack.call("POST /v1/auth/api-keys").key(portal).json(json!({})).await;
        stack.advance(days * 86_400);
        stack.items.delete_expired(stack.clock.now()).await;

        let cascade = format!("DELETE /api/keys/{}?cascade=true", session.id);
        let counted =
            stack.as_admin(format!("{cascade}&dryRun=true")).await.ok()["wouldEnd"]["kinds"].take();
        assert_eq!([&counted["key"], &counted["operator_endpoint"]], [2, 1]);
        assert_eq!(counted["staff_session"].as_u64(), (days == 0).then_some(1));
        stack.as_admin(cascade).await.ok();
        for made in [key, of_portal.created().into()] {
            stack.me(made).await.refused(401, "API_KEY_REVOKED");
        }
        assert_eq!(stack.endpoint_record(&endpoint).await["disabled"], true);
    }
}

#[tokio::test]
async fn a_key_that_a_session_is_making_does_not_slip_past_its_end() {
    let stack = Stack::start().await;
    let session = stack.staff_session(DANA, Owner).await;
    let held = stack.proxy.inject(Calls::to("TransactWriteItems").first(1), Fault::Hang);
    let (made, ()) =
        tokio::join!(stack.call("POST /api/keys/create").key(&session).json(json!({})), async {
            held.reached(1).await;
            stack.as_admin(format!("DELETE {SESSIONS}/{}", session.id)).await.ok();
            held.lift();
        });
    made.refused(401, "API_KEY_REVOKED");
}

#[tokio::test]
async fn sessions_and_their_portals_work_without_stored_admin_keys() {
    let stack = Stack::start().await;
    let (session, tenant) =
        (stack.staff_session(DANA, Owner).await, stack.key(json!({})).await.tenant);
    let portal = portal::session(&stack, &session, &tenant).await;
    let strict = stack.function_with(&[("KEYWARD_STORED_ADMIN_KEYS", "false")]);
    strict.call("GET /api/keys").key(&stack.admin).await.refused(403, "ADMIN_REQUIRED");
    strict.call("POST /api/keys/create").key(&session).json(json!({})).await.created();
    strict.call("POST /v1/auth/api-keys").key(portal).json(json!({})).await.created();
}

#[tokio::test]
async fn admin_cidrs_hold_a_session_and_a_lockout_does_not() {
    let stack = Stack::start().await;
    let session = stack.staff_session(DANA, Viewer).await;
    let office = stack.function_with(&[("KEYWARD_ADMIN_CIDRS", HOME)]);
    office.call(VIEW).key(&session).from("203.0.113.9").await.refused(403, "IP_NOT_ALLOWED");
    stack.fail(10, HOME).await;
    office.call(VIEW).key(&session).await.ok();
}
