//! Who is sent what.

use keyward_store::Table;
use serde_json::json;

use super::{hooked, newest};
use crate::harness::{Answer, Calls, Fault, Receiver, Stack};

#[tokio::test]
async fn an_event_arrives_as_it_was_published() {
    let (stack, receiver) = (Stack::with_webhooks().await, Receiver::accepting().await);
    let key = hooked(&stack, &receiver.url).await;
    let data = r#"{"big": 123456789012345678901234567890}"#;
    let body = format!(r#"{{"tenantId":"{}","type":"order.shipped","data":{data}}}"#, key.tenant);
    let id = stack.as_admin("POST /api/events").body(body).await.data(202)["id"].clone();
    stack.work(0).await;
    stack.work(3_600).await;
    let bodies: Vec<_> = receiver.hooks().into_iter().map(|hook| hook.body).collect();
    assert_eq!(
        bodies,
        [format!(
            r#"{{"id":{id},"type":"order.shipped","createdAt":{},"data":{data}}}"#,
            stack.now() - 3_600_000
        )]
    );
    let (event, log) = (newest(&stack, &key, "events").await, newest(&stack, &key, "logs").await);
    assert_eq!(
        (&event["id"], &event["status"], &event["attempts"]),
        (&id, &json!("delivered"), &json!(1))
    );
    assert_eq!(
        (&log["status"], &log["response"], &log["error"]),
        (&json!(200), &json!("noted"), &json!(null))
    );

    stack.advance(30 * 86_400);
    assert_eq!(newest(&stack, &key, "events").await, json!(null));
}

#[tokio::test]
async fn filters_choose_among_a_tenants_usable_keys() {
    let stack = Stack::with_webhooks().await;
    let [plain, scoped, revoked, foreign] = [(); 4].map(|()| Receiver::accepting());
    let (plain, scoped, revoked, foreign) = tokio::join!(plain, scoped, revoked, foreign);
    let key = hooked(&stack, &plain.url).await;
    let other = hooked(&stack, &foreign.url).await;
    let late = stack.key(json!({ "tenantId": key.tenant, "scopes": ["orders:read"] })).await;
    stack.patch_key(&late, json!({ "webhookUrl": scoped.url })).await;
    stack
        .revoke(&stack.key(json!({ "tenantId": key.tenant, "webhookUrl": revoked.url })).await)
        .await;

    let mut ids = Vec::new();
    for filter in [json!({}), json!({ "keyId": key.id }), json!({ "scope": "orders:read" })] {
        ids.push(stack.publish(&key, filter).await);
        stack.work(1).await;
    }
    assert_eq!(
        (plain.each("id"), scoped.each("id")),
        (ids[..2].to_vec(), vec![ids[0].clone(), ids[2].clone()])
    );
    assert!(revoked.hooks().is_empty() && foreign.hooks().is_empty());
    let across = json!({ "tenantId": key.tenant, "keyId": other.id, "type": "a", "data": 1 });
    stack.as_admin("POST /api/events").json(across).await.refused(404, "NOT_FOUND");
}

#[tokio::test]
async fn key_events_go_to_managers_once_for_a_rotated_pair_and_hold_no_secret() {
    let (stack, receiver) = (Stack::with_webhooks().await, Receiver::accepting().await);
    let manager = stack.key(json!({ "webhookUrl": receiver.url, "scopes": ["auth:manage"] })).await;
    stack.work(1).await;
    let successor = stack.rotate(&manager, json!({})).await;
    stack.work(1).await;
    let other = stack.key(json!({ "tenantId": manager.tenant, "webhookUrl": receiver.url })).await;
    stack.work(1).await;
    stack.revoke(&other).await;
    stack.work(1).await;
    assert_eq!(receiver.each("type"), ["key.created", "key.rotated", "key.created", "key.revoked"]);
    assert_eq!(receiver.hooks()[1].json["data"]["successorId"], successor.id);
    assert!(
        ![manager, successor, other]
            .iter()
            .any(|key| format!("{:?}", receiver.hooks()).contains(&key.secret[17..29]))
    );
}

#[tokio::test]
async fn a_change_and_its_event_commit_together() {
    let stack = Stack::with_webhooks().await;
    stack.proxy.take_calls();
    stack.key(json!({})).await;
    let calls = stack.proxy.take_calls();
    let writes: Vec<_> =
        calls.iter().filter(|call| call.is_write() && call.tables != [Table::Counters]).collect();
    assert!(
        writes.len() == 1
            && writes[0].tables == [Table::Keys, Table::Counters, Table::Audit, Table::Webhooks],
        "{writes:?}"
    );

    stack.proxy.inject(Calls::writes().on(Table::Webhooks), Fault::Refuse);
    let event = json!({ "tenantId": "ten_admin", "type": "a", "data": 1 });
    stack.as_admin("POST /api/events").json(event).await.refused(503, "DEPENDENCY_UNAVAILABLE");
}

#[tokio::test]
async fn a_retry_stops_when_its_key_is_revoked_and_follows_a_rotation() {
    let (stack, receiver) =
        (Stack::with_webhooks().await, Receiver::start(|_| Answer::Status(500)).await);
    let key = hooked(&stack, &receiver.url).await;
    stack.publish(&key, json!({})).await;
    stack.work(0).await;
    let successor = stack.rotate(&key, json!({ "graceSeconds": 0 })).await;
    stack.work(6).await;
    assert_eq!(newest(&stack, &successor, "events").await["attempts"], 2);
    stack.revoke(&successor).await;
    stack.work(3_600).await;
    assert_eq!(receiver.hooks().len(), 2);
}

#[tokio::test]
async fn an_imported_key_and_one_edited_by_its_tenant_get_webhooks_too() {
    let (stack, receiver) = (Stack::with_webhooks().await, Receiver::accepting().await);
    let manager = stack.key(json!({ "tier": "pro", "scopes": ["auth:manage"] })).await;
    let imported = json!({ "key": "an-imported-key-0123456789", "tenantId": manager.tenant, "webhookUrl": receiver.url });
    stack.as_admin("POST /api/keys/import").json(json!({ "keys": [imported] })).await.ok();
    let path =
        format!("/v1/auth/api-keys/{}", stack.mint(&manager, json!({ "scopes": [] })).await.id);
    stack
        .call(format!("PATCH {path}"))
        .key(&manager)
        .json(json!({ "webhookUrl": receiver.url }))
        .await
        .ok();
    let rotated = stack
        .call(format!("POST {path}/webhook-secret/rotate"))
        .key(&manager)
        .json(json!({}))
        .await
        .ok();

    let id = stack.publish(&manager, json!({})).await;
    stack.work(0).await;
    assert_eq!(receiver.each("id"), [&*id; 2]);
    let secret = [rotated["secret"].as_str().unwrap().parse().unwrap()];
    let verifies = |hook: &&crate::harness::Hook| {
        let header = hook.headers["x-kash-signature"].to_str().unwrap();
        keyward_auth::signature::verify(&secret, header, hook.body.as_bytes(), stack.clock.now())
            .is_ok()
    };
    assert_eq!(receiver.hooks().iter().filter(verifies).count(), 1);
}
