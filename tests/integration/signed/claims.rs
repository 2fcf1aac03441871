//! Whose a public key is, when two accounts have named it.

use serde_json::{Value, json};

use super::SESSIONS;
use crate::harness::signer::Signer;
use crate::harness::{Request, Stack};

fn register(stack: &Stack, wallet: &Signer) -> Request {
    stack.as_admin(format!("POST /api/tenants/{}/master-keys", wallet.account)).json(wallet.named())
}

async fn in_new_account(stack: &Stack, wallet: &Signer) -> Signer {
    let mut moved = wallet.clone();
    moved.account = stack.tenant(json!({ "name": "Owner" })).await;
    moved
}

fn remove(stack: &Stack, by: &Signer, key: &Signer, cascade: bool) -> Request {
    let mut removal = key.named();
    removal["cascade"] = cascade.into();
    by.call(stack, "POST /v1/auth/master-keys/remove", removal)
}

#[tokio::test]
async fn an_operators_registration_wins_over_a_claim_that_never_signed() {
    let stack = Stack::start().await;
    let keeper = stack.master().await;
    let squatter = stack.added_master(&keeper).await.0;
    let claimed = stack.added_master(&squatter).await.0;
    let owner = in_new_account(&stack, &claimed).await;
    let rival = stack.master().await;
    rival.call(&stack, "POST /v1/auth/master-keys", owner.named()).await.refused(409, "CONFLICT");

    register(&stack, &owner).await.created();
    claimed.call(&stack, SESSIONS, Value::Null).await.refused(401, "REQUEST_SIGNATURE_INVALID");
    remove(&stack, &squatter, &claimed, false).await.refused(404, "NOT_FOUND");
    remove(&stack, &keeper, &squatter, true).await.ok();
    owner.call(&stack, SESSIONS, Value::Null).await.ok();
    register(&stack, &in_new_account(&stack, &owner).await).await.refused(409, "CONFLICT");
}

#[tokio::test]
async fn a_removed_key_starts_afresh_in_its_new_account_and_each_cascade_keeps_to_its_own() {
    let stack = Stack::start().await;
    let keeper = stack.master().await;
    let adder = stack.added_master(&keeper).await.0;
    let (wallet, id) = stack.added_master(&adder).await;
    let old_session = stack.session(&wallet, json!({})).await;
    let old_reader = stack.read_only(&old_session).await;
    remove(&stack, &keeper, &wallet, false).await.ok();

    let owner = in_new_account(&stack, &wallet).await;
    register(&stack, &owner).await.created();
    let new_reader = stack.read_only(&stack.session(&owner, json!({})).await).await;
    old_session.call(&stack, SESSIONS, Value::Null).await.refused(401, "API_KEY_REVOKED");
    let statuses = async || {
        let old = old_reader.call(&stack, SESSIONS, Value::Null).await.status;
        [old, new_reader.call(&stack, SESSIONS, Value::Null).await.status]
    };
    stack.as_admin(format!("DELETE /api/keys/{id}?cascade=true")).await.ok();
    assert_eq!(statuses().await, [200, 401]);
    register(&stack, &owner).await.created();
    remove(&stack, &keeper, &adder, true).await.ok();
    assert_eq!(statuses().await, [401, 401]);
    owner.call(&stack, SESSIONS, Value::Null).await.ok();
}

#[tokio::test]
async fn a_forgotten_session_key_that_is_registered_again_inherits_nothing() {
    let stack = Stack::start().await;
    let (master, stranger) = (stack.master().await, stack.master().await);
    for deleted in [false, true] {
        let session = stack.session(&master, json!({})).await;
        let reader = stack.read_only(&session).await;
        let named = json!({ "public_key": session.public_key(), "cascade": false });
        master.call(&stack, "POST /v1/auth/sessions/revoke", named).await.ok();
        let terms = json!({ "public_key": session.public_key(), "valid_until": u64::MAX });
        let again = || stranger.call(&stack, "POST /v1/auth/sessions", terms.clone());
        again().await.refused(409, "CONFLICT");
        stack.advance(30 * 86_400 + 5);
        if deleted {
            stack.items.delete_expired(stack.clock.now()).await;
        }
        again().await.created();
        let named = json!({ "public_key": session.public_key(), "cascade": true });
        stranger.call(&stack, "POST /v1/auth/sessions/revoke", named).await.ok();
        reader.call(&stack, SESSIONS, Value::Null).await.ok();
    }
}
