//! A cascade cannot reach an item that is missing. A restore must not let it escape.

use keyward_backup::{Options, Outcome};
use keyward_store::Table;
use serde_json::{Value, json};

use super::{code, lose};
use crate::harness::revocation::cascade;
use crate::harness::signer::SESSIONS;
use crate::harness::{Calls, Fault, Key, Stack, portal};

const STATIC: &str = "a-static-admin-key-0123456789";

fn manager() -> Value {
    json!({ "scopes": ["auth:manage", "webhooks:manage"] })
}

#[tokio::test]
async fn what_a_cascade_passed_over_comes_back_disabled_at_any_depth() {
    let stack = Stack::with_webhooks().await;
    let root = stack.key(manager()).await;
    let child = stack.mint(&root, manager()).await;
    let grandchild = stack.mint(&child, manager()).await;
    let successor = stack.rotate(&grandchild, json!({})).await;
    let endpoint = stack.endpoint(&child, "http://127.0.0.1:9/", json!({})).await;
    let (redirected, bystander) = (
        stack.sibling(&root, json!({ "scopes": [], "tier": child.record["tier"] })).await,
        stack.sibling(&root, json!({})).await,
    );
    let redirect = stack.call(format!("PATCH /v1/auth/api-keys/{}", redirected.id)).key(&child);
    redirect.json(json!({ "webhookUrl": "http://127.0.0.1:9/" })).await.ok();
    let file = stack.backup().await;
    let reached = [&child.id, &grandchild.id, &successor.id, &endpoint.id, &redirected.id]
        .map(String::as_str);
    lose(&stack, &[&reached[..], &[&bystander.id]].concat()).await;
    cascade(&stack, &root.id).await.ok();

    let restored = stack.restore(&file).await;
    assert_eq!(reached.map(|id| restored.outcome(id)), [Some(Outcome::Disabled); 5]);
    assert_eq!(
        [code(&stack, &successor).await, code(&stack, &bystander).await],
        ["KEY_DISABLED", "VALID"]
    );
    assert_eq!(stack.endpoint_record(&endpoint).await["status"], "disabled");
}

#[tokio::test]
async fn a_cascade_from_a_static_key_counts_and_a_portal_that_was_signed_out_does_not() {
    let stack = Stack::with(&[("ADMIN_API_KEYS", STATIC)]).await;
    let made: Key =
        stack.call("POST /api/keys/create").key(STATIC).json(json!({})).await.created().into();
    let session = portal::session(&stack, &stack.admin, &made.tenant).await;
    let by_portal: Key =
        stack.call("POST /v1/auth/api-keys").key(&session).json(json!({})).await.created().into();
    let file = stack.backup().await;
    lose(&stack, &[&made.id, &by_portal.id]).await;
    stack.call("DELETE /v1/console/session").key(&session).await.ok();
    cascade(&stack, made.record["createdBy"].as_str().unwrap()).await.ok();
    stack.restore(&file).await;
    assert_eq!(
        [code(&stack, &made).await, code(&stack, &by_portal).await],
        ["KEY_DISABLED", "VALID"]
    );
}

#[tokio::test]
async fn what_had_outlived_its_maker_is_spared_only_when_asked_and_never_after_a_cascade() {
    let stack = Stack::start().await;
    let maker = stack.key(manager()).await;
    let survivor = stack.mint(&maker, manager()).await;
    let (below, old) = (stack.mint(&survivor, json!({})).await, stack.key(manager()).await);
    let rotate = stack.call(format!("POST /v1/auth/api-keys/{}/rotate", old.id)).key(&old);
    let successor: Key = rotate.json(json!({})).await.created().into();
    stack.revoke(&maker).await;
    stack.revoke(&old).await;
    let file = stack.backup().await;
    let outcome = async |key: &Key, spare_survivors| {
        lose(&stack, &[&key.id]).await;
        stack
            .try_restore(&file, Options { spare_survivors, ..Options::default() })
            .await
            .unwrap()
            .outcome(&key.id)
    };
    assert_eq!([outcome(&below, false).await, outcome(&successor, false).await], [None, None]);
    assert_eq!(
        [outcome(&survivor, false).await, outcome(&survivor, true).await],
        [Some(Outcome::Disabled), None]
    );

    lose(&stack, &[&survivor.id, &successor.id]).await;
    cascade(&stack, &maker.id).await.ok();
    stack.as_admin(format!("DELETE /api/keys/{}?successors=true", old.id)).await.ok();
    assert_eq!(
        [outcome(&survivor, true).await, outcome(&successor, true).await],
        [Some(Outcome::Disabled); 2]
    );
}

#[tokio::test]
async fn a_cascade_that_runs_beside_the_restore_is_not_escaped() {
    let stack = Stack::with(&[("ADMIN_API_KEYS", STATIC)]).await;
    let child: Key =
        stack.call("POST /api/keys/create").key(STATIC).json(json!({})).await.created().into();
    let (file, item) = (stack.backup().await, format!("KEY#{}", child.id));
    lose(&stack, &[&child.id]).await;
    let puts_it = move |call: &crate::harness::Call| {
        call.body["TransactItems"][0]["Put"]["Item"]["pk"]["S"] == item
    };
    let slow =
        stack.proxy.inject(Calls::writes().on(Table::Keys).matching(puts_it).first(1), Fault::Hang);
    let overtake = async {
        slow.reached(1).await;
        cascade(&stack, child.record["createdBy"].as_str().unwrap()).await.ok();
        slow.lift();
    };
    tokio::join!(stack.restore(&file), overtake);
    assert_eq!(code(&stack, &child).await, "KEY_DISABLED");
}

#[tokio::test]
async fn a_master_key_stays_removed_and_one_that_it_added_can_be_enabled() {
    let stack = Stack::start().await;
    let first = stack.master().await;
    let (second, id) = stack.added_master(&first).await;
    let file = stack.backup().await;
    crate::harness::signer::remove(&stack, &second, &first, false).await.ok();
    stack.lose(|item| item.table == Table::Keys).await;
    stack.restore(&file).await;
    first.call(&stack, SESSIONS, Value::Null).await.refused(401, "API_KEY_REVOKED");
    second.call(&stack, SESSIONS, Value::Null).await.refused(403, "KEY_DISABLED");
    stack.as_admin(format!("PATCH /api/keys/{id}")).json(json!({ "disabled": false })).await.ok();
    second.call(&stack, SESSIONS, Value::Null).await.ok();
}

#[tokio::test]
async fn keys_with_more_makers_than_one_transaction_can_check_all_come_back() {
    let stack = Stack::start().await;
    let (manager, mut leaves) = (|| json!({ "scopes": ["auth:manage"] }), Vec::new());
    for _ in 0..20 {
        let mut key = stack.key(manager()).await;
        for _ in 0..3 {
            key = stack.mint(&key, manager()).await;
        }
        leaves.push(key);
    }
    let file = stack.backup().await;
    stack.lose(|key| key.table == keyward_store::Table::Keys).await;
    stack.restore(&file).await;
    for key in &leaves {
        assert_eq!(code(&stack, key).await, "VALID");
    }
}
