//! What has been ended or narrowed since a backup stays so.

use keyward_backup::{Options, Outcome, Snapshot};
use keyward_manage::Operator;
use keyward_store::{ItemKind, Table};
use serde_json::{Value, json};
use tokio::sync::Notify;

use super::{code, lose};
use crate::harness::{Answer, Receiver, START, Stack, webhooks};

const URL: &str = "http://127.0.0.1:9/hook";

#[tokio::test]
async fn a_key_comes_back_as_it_was_unless_it_has_changed_since() {
    let stack = Stack::start().await;
    let mut keys = Vec::new();
    for _ in 0..6 {
        keys.push(stack.key(json!({ "scopes": ["a:read", "auth:manage"] })).await);
    }
    let [same, revoked, narrowed, rotated, resecreted, kept] = &keys[..] else { panic!() };
    // In the backup's own millisecond, so that only revisions can tell these from the changes after it.
    stack.patch_key(same, json!({ "name": "Edited before" })).await;
    let file = stack.backup().await;
    stack.revoke(revoked).await;
    let slow_clock = keyward_core::time::Clock::stopped(START - keyward_core::time::HOUR);
    let narrow = stack.function_on(slow_clock).call(format!("PATCH /api/keys/{}", narrowed.id));
    narrow.key(&stack.admin).json(json!({ "scopes": ["a:read"] })).await.ok();
    stack.rotate(rotated, json!({ "graceSeconds": 0 })).await;
    webhooks::rotate_secret(&stack, resecreted, json!({ "overlapSeconds": 0 })).await.ok();
    let edited = stack.patch_key(kept, json!({ "name": "Still here" })).await;
    lose(&stack, &[&same.id, &revoked.id, &narrowed.id, &rotated.id, &resecreted.id]).await;

    let restored = stack.restore(&file).await;
    let disabled = (Some(Outcome::Disabled), "KEY_DISABLED");
    let expected = [
        (None, "VALID"),
        (Some(Outcome::Revoked), "API_KEY_REVOKED"),
        disabled,
        (Some(Outcome::Revoked), "API_KEY_REVOKED"),
        disabled,
        (None, "VALID"),
    ];
    for (key, expected) in keys.iter().zip(expected) {
        assert_eq!((restored.outcome(&key.id), &*code(&stack, key).await), expected);
    }
    assert_eq!(stack.record(kept).await["name"], edited["name"]);
    assert_eq!(stack.patch_key(narrowed, json!({ "disabled": false })).await["status"], "active");

    // A change to a restored key counts against the same backup.
    stack.patch_key(same, json!({ "scopes": [] })).await;
    lose(&stack, &[&same.id]).await;
    assert_eq!(stack.restore(&file).await.outcome(&same.id), Some(Outcome::Disabled));
}

#[tokio::test]
async fn a_change_by_an_earlier_release_is_told_by_its_time() {
    let stack = Stack::start().await;
    let (before, after) = (stack.key(json!({})).await, stack.key(json!({})).await);
    stack.patch_key(&before, json!({ "rateLimit": 5 })).await;
    stack.advance(3_600);
    let file = stack.backup().await;
    stack.patch_key(&after, json!({ "rateLimit": 5 })).await;
    stack.patch_tenant(&after.tenant, json!({ "ipAllowlist": ["192.0.2.1"] })).await;
    for mut entry in stack.items.all(Table::Audit).await {
        entry.as_object_mut().unwrap().remove("revised").unwrap();
        stack.items.put(Table::Audit, entry).await;
    }
    let ids = [&before.id, &before.tenant, &after.id, &after.tenant].map(String::as_str);
    lose(&stack, &ids).await;
    let restored = stack.restore(&file).await;
    assert_eq!(
        ids.map(|id| restored.outcome(id)),
        [None, None, Some(Outcome::Disabled), Some(Outcome::Disabled)]
    );
}

#[tokio::test]
async fn a_key_that_was_missing_when_its_rotation_chain_was_suspended_is_suspended_too() {
    let stack = Stack::start().await;
    let old = stack.key(json!({})).await;
    let new = stack.rotate(&old, json!({})).await;
    let file = stack.backup().await;
    lose(&stack, &[&old.id]).await;
    stack.patch_key(&new, json!({ "disabled": true })).await;
    stack.restore(&file).await;
    assert_eq!(code(&stack, &old).await, "KEY_DISABLED");
}

#[tokio::test]
async fn a_rotated_key_gets_no_more_grace_than_it_had_and_none_if_it_was_narrowed() {
    let stack = Stack::start().await;
    let (plain, narrowed) = (stack.key(json!({})).await, stack.key(json!({})).await);
    let file = stack.backup().await;
    let grace = json!({ "graceSeconds": 60 });
    let successors =
        [stack.rotate(&plain, grace.clone()).await, stack.rotate(&narrowed, grace).await];
    stack.patch_key(&narrowed, json!({ "ipAllowlist": ["192.0.2.1"] })).await;
    lose(&stack, &[&plain.id, &narrowed.id]).await;
    stack.restore(&file).await;
    assert_eq!(code(&stack, &plain).await, "KEY_DISABLED");
    for successor in &successors {
        stack.patch_key(successor, json!({ "disabled": false })).await;
    }
    assert_eq!(
        [code(&stack, &plain).await, code(&stack, &narrowed).await],
        ["VALID", "API_KEY_REVOKED"]
    );
    stack.advance(60);
    assert_eq!(code(&stack, &plain).await, "API_KEY_EXPIRED");
}

#[tokio::test]
async fn a_lost_key_that_was_imported_again_by_its_hash_does_not_override_that_copy() {
    let (stack, secret) = (Stack::start().await, "an-imported-key-0123456789");
    let import = async |row: Value| {
        let done =
            stack.as_admin("POST /api/keys/import").json(json!({ "keys": [row] })).await.ok();
        done["results"][0]["id"].as_str().unwrap().to_owned()
    };
    let whole = import(json!({ "key": secret })).await;
    let file = stack.backup().await;
    lose(&stack, &[&whole]).await;
    let hash = keyward_core::text::digest(secret);
    let twin =
        import(json!({ "keyHash": hash, "hashScheme": "sha256", "ipAllowlist": ["192.0.2.1"] }))
            .await;
    assert_eq!(stack.restore(&file).await.outcome(&whole), Some(Outcome::LeftOut));
    stack.me(secret).await.refused(403, "IP_NOT_ALLOWED");
    lose(&stack, &[&twin]).await;
    assert_eq!(stack.restore(&file).await.outcome(&whole), Some(Outcome::Revoked));
    stack.me(secret).await.refused(401, "API_KEY_REVOKED");
}

#[tokio::test]
async fn a_tenant_whose_external_id_has_been_taken_comes_back_disabled_and_without_it() {
    let stack = Stack::start().await;
    let new = async |id| stack.tenant(json!({ "name": "Acme", "externalId": id })).await;
    let (old, alone) = (new("cus_1").await, new("cus_2").await);
    let file = stack.backup().await;
    lose(&stack, &[&old, &alone]).await;
    new("cus_1").await;
    let restored = stack.restore(&file).await;
    assert_eq!([restored.outcome(&old), restored.outcome(&alone)], [Some(Outcome::Disabled), None]);
    let record = stack.as_admin(format!("GET /api/tenants/{old}")).await.ok();
    assert_eq!(json!([record["disabled"], record["externalId"]]), json!([true, null]));
}

#[tokio::test]
async fn a_pack_that_came_back_with_its_tenant_can_be_withdrawn_again() {
    let stack = Stack::start().await;
    let key = stack.prepaid_customer(0).await;
    let pack = stack.pack(&key.tenant, 9, None).await;
    let file = stack.backup().await;
    stack.withdraw(&key.tenant, &pack).await.ok();
    stack.lose(|item| item.partition.ends_with(&key.tenant) && item.sort == "-").await;
    stack.restore(&file).await;
    assert_eq!(stack.withdraw(&key.tenant, &pack).await.ok()["withdrawn"], 9);
    stack.patch_tenant(&key.tenant, json!({ "disabled": false })).await;
    assert_eq!(code(&stack, &key).await, "QUOTA_EXCEEDED");
}

#[tokio::test]
async fn an_endpoint_that_its_failures_disabled_stays_disabled() {
    let (stack, gone) =
        (Stack::with_webhooks().await, Receiver::start(|_| Answer::Status(410)).await);
    let key = stack.endpoint_manager(&[]).await;
    let endpoint = stack.endpoint(&key, &gone.url, json!({})).await;
    let file = stack.backup().await;
    stack.publish(&key, json!({})).await;
    stack.work(0).await;
    lose(&stack, &[&endpoint.id]).await;
    assert_eq!(stack.restore(&file).await.outcome(&endpoint.id), Some(Outcome::Disabled));
}

#[tokio::test]
async fn a_tenant_that_has_changed_or_lost_a_pack_comes_back_disabled() {
    let stack = Stack::start().await;
    let same = stack.prepaid_customer(5).await;
    let (unpaid, refunded) =
        (stack.key(json!({ "tier": "plan" })).await, stack.key(json!({ "tier": "plan" })).await);
    let pack = stack.pack(&refunded.tenant, 9, None).await;
    let file = stack.backup().await;
    stack
        .adjust(&same.tenant, json!({ "credits": 1, "reason": "a", "reference": "a" }))
        .await
        .created();
    stack.patch_tenant(&unpaid.tenant, json!({ "paymentRequired": true })).await;
    stack.withdraw(&refunded.tenant, &pack).await.ok();
    lose(&stack, &[&same.tenant, &unpaid.tenant, &refunded.tenant]).await;
    let restored = stack.restore(&file).await;
    for (key, expected) in
        [(same, "VALID"), (unpaid, "TENANT_DISABLED"), (refunded, "TENANT_DISABLED")]
    {
        assert_eq!(
            (&*code(&stack, &key).await, restored.outcome(&key.tenant).is_none()),
            (expected, expected == "VALID")
        );
    }
}

#[tokio::test]
async fn a_deleted_endpoint_stays_away_and_a_changed_one_is_disabled() {
    let stack = Stack::with_webhooks().await;
    let key = stack.endpoint_manager(&[]).await;
    let new = async || stack.endpoint(&key, URL, json!({})).await;
    let [same, moved, deleted] = [new().await, new().await, new().await];
    let file = stack.backup().await;
    stack.on_endpoint(&moved, &key, "PATCH").json(json!({ "url": format!("{URL}2") })).await.ok();
    stack.on_endpoint(&deleted, &key, "DELETE").await.ok();
    stack.lose(|item| item.table == Table::Webhooks).await;
    let newer = new().await;
    assert_eq!(stack.restore(&file).await.outcome(&deleted.id), Some(Outcome::LeftOut));
    let listed = stack.call("GET /v1/webhooks/endpoints").key(&key).await.ok()["endpoints"].take();
    let status = |id: &str| {
        listed.as_array().unwrap().iter().find(|it| it["id"] == id).map(|it| it["status"].clone())
    };
    assert_eq!(
        json!([same, moved, deleted, newer].map(|it| status(&it.id))),
        json!(["active", "disabled", null, "active"])
    );
}

#[tokio::test]
async fn an_endpoint_that_is_deleted_during_a_restore_stays_away() {
    let stack = Stack::with_webhooks().await;
    let key = stack.endpoint_manager(&[]).await;
    let endpoint = stack.endpoint(&key, URL, json!({})).await;
    let file = stack.backup().await;
    let work = Operator::new(stack.services.clone()).work();
    let snapshot = Snapshot::of_file(&work, &file[..], |_| ()).await.unwrap();
    // The first report comes when the log has been read. The restore waits there, since nothing polls it.
    let reported = Notify::new();
    let restore =
        keyward_backup::restore(&work, snapshot, Options::default(), |_| reported.notify_one());
    let mut restore = Box::pin(restore);
    tokio::select! {
        _ = &mut restore => panic!("the restore never waited"),
        () = reported.notified() => {}
    }
    stack.on_endpoint(&endpoint, &key, "DELETE").await.ok();
    let summary = restore.await.unwrap();
    assert_eq!(
        (stack.on_endpoint(&endpoint, &key, "GET").await.status, summary.left_out),
        (404, 1)
    );
}

#[tokio::test]
async fn a_tier_gets_its_later_changes_and_a_changed_setting_is_left_out() {
    let stack = Stack::start().await;
    let plan = |max: u64, scopes: Value| json!({ "grantableScopes": scopes, "limits": [{ "name": "daily", "per": "day", "max": max }] });
    stack.tier("plan", plan(900, json!(["a:write"]))).await;
    stack.offer_connections(None).await;
    stack
        .as_admin("PATCH /api/settings")
        .json(json!({ "billingUrl": "https://example.com/pay" }))
        .await
        .ok();
    let file = stack.backup().await;
    stack.tier("plan", plan(90, json!([]))).await;
    let latest = stack.tier("plan", plan(9, json!([]))).await;
    stack.as_admin("PATCH /api/settings").json(json!({ "oauth": null })).await.ok();
    stack.lose(|item| item.table == Table::Keys).await;
    let restored = stack.restore(&file).await;
    assert_eq!(
        [restored.outcome("plan"), restored.outcome("OAUTH")],
        [Some(Outcome::Updated), Some(Outcome::LeftOut)]
    );
    assert_eq!(
        stack.as_admin("GET /api/tiers").await.ok()["tiers"].as_array().unwrap().last(),
        Some(&latest)
    );
    let settings = stack.as_admin("GET /api/settings").await.ok();
    assert_eq!(
        json!([settings["oauth"], settings["billingUrl"]]),
        json!([null, "https://example.com/pay"])
    );
}

#[tokio::test]
async fn a_missing_meter_is_listed_and_one_that_exists_keeps_what_was_spent() {
    let stack = Stack::start().await;
    let credited = async || stack.key(json!({ "credits": { "remaining": 10 } })).await;
    let [lost, kept] = [credited().await, credited().await];
    let spend = async || (stack.admitted(&lost, 2).await, stack.admitted(&kept, 2).await);
    spend().await;
    let file = stack.backup().await;
    spend().await;
    stack.lose(|item| item.partition == format!("METER#{}", lost.id)).await;
    let listed = stack.restore(&file).await.listed;
    assert_eq!(
        listed.iter().map(|it| (it.noun, &*it.id)).collect::<Vec<_>>(),
        [("meter", &*lost.id)]
    );
    assert_eq!((stack.credits(&lost).await, stack.credits(&kept).await), (8, 6));
}

#[tokio::test]
async fn a_restored_schedule_changes_no_statement_and_makes_a_lost_one_under_the_same_id() {
    let stack = Stack::start().await;
    let key = stack.customer(json!([{ "name": "monthly", "per": "month", "max": 9 }])).await;
    let file = stack.backup().await;
    stack.admitted(&key, 3).await;
    stack.advance(20 * 86_400);
    stack.run_schedules().await;
    let statements = stack.statements(&key.tenant).await;
    assert_eq!(statements[0]["limits"][0]["used"], 3);
    for lost in [&[ItemKind::Schedule, ItemKind::Statement], &[ItemKind::Schedule, ItemKind::Meter]]
    {
        stack.lose(|item| lost.contains(&ItemKind::of(item).unwrap())).await;
        stack.restore(&file).await;
        stack.run_schedules().await;
        assert_eq!(stack.statements(&key.tenant).await, statements);
    }
}
