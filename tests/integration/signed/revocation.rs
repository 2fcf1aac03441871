//! What ends with what.

use keyward_signed::{PublicKey, SignatureType};
use serde_json::{Value, json};

use super::SESSIONS;
use crate::harness::signer::{Credential, Signer};
use crate::harness::{Calls, Fault, Stack};

const REMOVE: &str = "POST /v1/auth/master-keys/remove";
const REVOKE: &str = "POST /v1/auth/sessions/revoke";

async fn two_masters(stack: &Stack) -> (Signer, Signer) {
    let first = stack.master().await;
    let second = Signer::new(1, &first.account);
    first.call(stack, "POST /v1/auth/master-keys", second.named()).await.created();
    (first, second)
}

async fn status(stack: &Stack, credential: &Credential) -> u16 {
    credential.call(stack, SESSIONS, Value::Null).await.status
}

#[tokio::test]
async fn a_sessions_keys_outlive_it_unless_it_is_revoked_with_cascade() {
    let stack = Stack::start().await;
    let master = stack.master().await;
    for (cascade, after) in [(false, 200), (true, 401)] {
        let (session, other) =
            (stack.session(&master, json!({})).await, stack.session(&master, json!({})).await);
        let (device, reader) = (stack.device(&session).await, stack.read_only(&session).await);
        let body = json!({ "public_key": session.public_key(), "cascade": cascade });
        other.call(&stack, REVOKE, body.clone()).await.refused(403, "REACH_EXCEEDED");
        if cascade { &master } else { &session }.call(&stack, REVOKE, body).await.ok();
        session.call(&stack, SESSIONS, Value::Null).await.refused(401, "API_KEY_REVOKED");
        assert_eq!([status(&stack, &device).await, status(&stack, &reader).await], [after; 2]);
    }
}

#[tokio::test]
async fn removing_a_master_key_ends_its_sessions_for_good_even_if_the_function_dies_midway() {
    let stack = Stack::start().await;
    let (first, second) = two_masters(&stack).await;
    let session = stack.session(&second, json!({})).await;
    let (device, session) = (stack.device(&session).await, Credential::Triple(session));
    let death = stack.proxy.inject(
        Calls::writes()
            .matching(|call| call.body.to_string().contains("master_key.revoked"))
            .nth(1),
        Fault::HangAfter,
    );
    death.kill(first.call(&stack, REMOVE, second.named())).await;
    assert_eq!([status(&stack, &session).await, status(&stack, &device).await], [401, 200]);

    stack.advance(1);
    first.call(&stack, "POST /v1/auth/master-keys", second.named()).await.created();
    assert_eq!(
        [
            status(&stack, &Credential::Envelope(second.clone())).await,
            status(&stack, &session).await
        ],
        [200, 401]
    );
    first.call(&stack, REMOVE, second.named()).await.ok();
    assert_eq!(device.call(&stack, SESSIONS, Value::Null).await.ok()["sessions"], json!([]));
}

#[tokio::test]
async fn the_last_admin_master_key_stays_even_when_two_leave_at_once() {
    let stack = Stack::start().await;
    for each_other in [false, true] {
        let (first, second) = two_masters(&stack).await;
        let remove = |signer: &Signer, other: &Signer| {
            signer
                .call(&stack, REMOVE, if each_other { other } else { signer }.named())
                .into_future()
        };
        let (a, b) = tokio::join!(remove(&first, &second), remove(&second, &first));
        assert!((a.status == 200) != (b.status == 200), "{a:?} {b:?}");
        let left = if (a.status == 200) == each_other { first } else { second };
        left.call(&stack, REMOVE, left.named()).await.refused(409, "CONFLICT").says("last admin");
        let id = stack.services.secrets.current().await.unwrap().ring.public_key_id(
            &PublicKey::parse(SignatureType::Secp256k1, "", &left.public_key())
                .unwrap()
                .fingerprint(),
        );
        left.call(&stack, format!("DELETE /v1/auth/api-keys/{id}"), Value::Null)
            .await
            .refused(404, "NOT_FOUND");
    }
}

#[tokio::test]
async fn no_minted_secret_is_stored_and_a_listing_shows_eight_characters() {
    let stack = Stack::start().await;
    let session = stack.session(&stack.master().await, json!({})).await;
    let device = stack.device(&session).await;
    let ticket = Credential::Header("", stack.ticket(&device).await);
    let secrets =
        [stack.read_only(&session).await, stack.pairing(&device).await.1, ticket, device.clone()]
            .map(|credential| match credential {
                Credential::Header(_, secret) => secret,
                _ => unreachable!(),
            });
    let stored = stack.items.dump().await;
    assert!(!secrets.iter().any(|secret| stored.contains(&secret[17..29])));
    let listed =
        device.call(&stack, "GET /v1/auth/device-keys", Value::Null).await.ok()["device_keys"][0]
            .take();
    assert_eq!(listed["prefix"], secrets[3][..8]);
    session
        .call(
            &stack,
            format!("DELETE /v1/auth/device-keys/{}", listed["device_key_id"].as_str().unwrap()),
            Value::Null,
        )
        .await
        .ok();
    assert_eq!(status(&stack, &device).await, 401);
}

#[tokio::test]
async fn removing_a_master_key_with_cascade_ends_what_its_sessions_minted() {
    let stack = Stack::start().await;
    let first = stack.master().await;
    let second = Signer::new(1, &first.account);
    first.call(&stack, "POST /v1/auth/master-keys", second.named()).await.created();
    let reader = stack.read_only(&stack.session(&second, json!({})).await).await;
    let mut removal = second.named();
    removal["cascade"] = true.into();
    first.call(&stack, "POST /v1/auth/master-keys/remove", removal).await.ok();
    reader.call(&stack, SESSIONS, json!({})).await.refused(401, "API_KEY_REVOKED");
}

#[tokio::test]
async fn a_cascade_leaves_an_admin_master_key_and_ends_even_where_two_added_each_other() {
    for (added_again, removes_itself) in [(false, false), (false, true), (true, false)] {
        let stack = Stack::start().await;
        let first = stack.master().await;
        let second = Signer::new(1, &first.account);
        first.call(&stack, "POST /v1/auth/master-keys", second.named()).await.created();
        if added_again {
            second.call(&stack, "POST /v1/auth/master-keys/remove", first.named()).await.ok();
            second.call(&stack, "POST /v1/auth/master-keys", first.named()).await.created();
            stack.as_admin(format!("DELETE /api/keys/{}?cascade=true", stack.admin.id)).await.ok();
            second.call(&stack, SESSIONS, json!({})).await.refused(401, "API_KEY_REVOKED");
            continue;
        }
        let mut removal = first.named();
        removal["cascade"] = true.into();
        let caller = if removes_itself { &first } else { &second };
        let reply = caller.call(&stack, "POST /v1/auth/master-keys/remove", removal).await;
        if removes_itself {
            reply.refused(409, "CONFLICT").says("last admin master key");
            second.call(&stack, SESSIONS, json!({})).await.ok();
            continue;
        }
        reply.ok();
        first.call(&stack, SESSIONS, json!({})).await.refused(401, "API_KEY_REVOKED");
        second.call(&stack, SESSIONS, json!({})).await.ok();
    }
}
