//! Erasure, shown by search.

use std::collections::BTreeSet;

use keyward_core::credentials::admin::AdminRole;
use keyward_store::kinds::Erasure;
use keyward_store::{ItemKind, Table};
use serde_json::{Value, json};

use super::everything::{self, Customer};
use crate::harness::{Answer, Calls, Fault, Receiver, Stack};

async fn tenant(stack: &Stack, id: &str) -> Value {
    stack.as_admin(format!("GET /api/tenants/{id}")).await.ok()
}

async fn ada(stack: &Stack, receiver: &Receiver) -> Customer {
    Customer::of(stack, receiver, "lovelace", "203.0.113.").await
}

#[tokio::test]
async fn nothing_is_left_although_traffic_settlements_and_deliveries_go_on() {
    let (stack, receiver) = everything::stack().await;
    let (ada, neighbour) = (
        ada(&stack, &receiver).await,
        Customer::of(&stack, &receiver, "babbage", "192.0.2.").await,
    );
    let before = ada.traffic(&stack).await;
    assert_eq!(
        before.iter().filter(|code| *code != "VALID").collect::<Vec<_>>(),
        ["WRONG_CREDENTIAL"]
    );
    // So that the search cannot pass by finding nothing: each kind that an erasure changes has been marked.
    let marked: Vec<_> = ada.traces(&stack).await.into_iter().map(|(kind, _)| kind).collect();
    let unmarked = ItemKind::ALL.iter().filter(|kind| !marked.contains(kind));
    let unmarked: Vec<_> = unmarked
        .filter(|it| !matches!(it.rules().erasure, Erasure::Keep | Erasure::Lapses))
        .collect();
    use ItemKind::{Cascade, Delivery, ExternalId, Hook, Pairing, Roster};
    assert_eq!(
        unmarked,
        [&Cascade, &ExternalId, &Pairing, &Roster, &Hook, &Delivery],
        "these hold only ids and digests"
    );

    // The stream is behind, and a debit is on its way.
    let late_records = stack.take_changes();
    let slow = stack.proxy.inject(Calls::writes().on(Table::Counters).first(1), Fault::Hang);
    let check = json!({ "ip": "203.0.113.11", "tag": ada.mark, "cost": 3 });
    let late_debit =
        tokio::spawn(stack.verify_on(&stack.function(), &ada.key, check).into_future());
    slow.reached(1).await;
    let neighbours = neighbour.traces(&stack).await;

    assert_eq!(stack.erase(&ada.tenant).await.data(202)["erasure"], "erasing");
    let is_dead = async || {
        ada.traffic(&stack).await.iter().all(|code| code == "API_KEY_REVOKED")
            && !ada.can_refresh(&stack).await
    };
    assert!(is_dead().await);
    stack.try_erasures().await.unwrap();
    assert_eq!(tenant(&stack, &ada.tenant).await["erasure"], "erasing");
    stack.finish_erasures().await;
    assert_eq!(tenant(&stack, &ada.tenant).await["erasure"], "erased");
    assert_eq!(ada.traces(&stack).await, []);
    assert_eq!(neighbour.traces(&stack).await, neighbours);

    slow.lift();
    assert_eq!(late_debit.await.unwrap().ok()["code"], "VALID");
    stack.feed(&late_records).await;
    stack.catch_up().await;
    stack.settle(&ada.receipt, 7).await.ok();
    let sent = receiver.hooks().len();
    for _ in 0..3 {
        assert!(is_dead().await);
    }
    stack.catch_up().await;
    stack.work(3_600).await;
    assert_eq!(ada.traces(&stack).await, []);
    let about_ada =
        receiver.hooks().split_off(sent).into_iter().filter(|it| it.body.contains(&ada.tenant));
    assert_eq!(about_ada.map(|it| it.json["type"].clone()).collect::<Vec<_>>(), ["tenant.erased"]);
    assert!(neighbour.can_refresh(&stack).await);
    assert_eq!(stack.code_of(&neighbour.key, json!({ "ip": "192.0.2.1" })).await, "VALID");

    // The payment, the profile and the token; the settled estimate; six checks; the late debit; and the adjustment.
    let (records, history) =
        (stack.charges(&ada.tenant, "").await, stack.history(&ada.tenant, "").await);
    let credits: i64 = records.iter().map(|it| it["credits"].as_i64().unwrap()).sum();
    assert_eq!((credits, history["total"]["credits"].as_i64()), (3 + 7 + 6 + 3, Some(credits - 1)));
}

#[tokio::test]
async fn a_worker_that_dies_at_any_write_is_followed_by_one_that_finishes() {
    let (stack, receiver) = everything::stack().await;
    let ada = ada(&stack, &receiver).await;
    stack.erase(&ada.tenant).await.data(202);
    stack.advance(120);
    let mut deaths = 0;
    loop {
        // The first may repeat the last one's. Of the two kinds of death, one leaves its write applied.
        let fault = if deaths % 2 == 0 { Fault::HangAfter } else { Fault::Hang };
        let death = stack.proxy.inject(Calls::to("TransactWriteItems").nth(2), fault);
        tokio::select! {
            () = death.reached(1) => deaths += 1,
            done = stack.try_erasures() => break done.unwrap(),
        }
    }
    assert!(deaths > 10, "{deaths}");
    assert_eq!(tenant(&stack, &ada.tenant).await["erasure"], "erased");
    assert_eq!(ada.traces(&stack).await, []);
    assert_eq!(stack.holding("\\\"type\\\":\\\"tenant.erased").await.len(), 1);
}

#[tokio::test]
async fn a_request_that_is_refused_names_the_cause_and_changes_nothing() {
    let stack = Stack::with(&[("API_KEYS", "a-static-key-0123456789")]).await;
    let (key, support) = (stack.key(json!({})).await, stack.staff_key(AdminRole::Support).await);
    let of_static =
        stack.me("a-static-key-0123456789").await.ok()["tenantId"].as_str().unwrap().to_owned();
    let lasting = async || {
        stack
            .stored()
            .await
            .into_iter()
            .filter(|it| [Table::Keys, Table::Audit, Table::Webhooks].contains(&it.0.table))
            .collect::<Vec<_>>()
    };
    let (before, path) = (lasting().await, format!("DELETE /api/tenants/{}", key.tenant));
    stack.as_admin(&path).await.invalid("confirm: is missing");
    stack
        .as_admin(format!("{path}?confirm=true"))
        .await
        .invalid("confirm: is not the id of this tenant");
    stack.erase("ten_admin").await.refused(409, "CONFLICT").says("admin tenant");
    stack.erase(&of_static).await.refused(409, "CONFLICT").says("static key");
    stack.erase("ten_nobody").await.refused(404, "NOT_FOUND");
    stack
        .call(format!("{path}?confirm={}", key.tenant))
        .key(&support)
        .await
        .refused(403, "ADMIN_REQUIRED");
    assert_eq!(lasting().await, before);
    stack.me(&key).await.ok();
}

#[tokio::test]
async fn an_erased_tenant_takes_nothing_more_and_its_keys_cannot_be_imported_again() {
    let stack = Stack::with_webhooks().await;
    let (secret, backend) =
        ("an-imported-key-0123456789", stack.staff_key(AdminRole::Backend).await);
    let import = || {
        stack
            .as_admin("POST /api/keys/import")
            .json(json!({ "keys": [{ "key": secret, "externalId": "cus_1" }] }))
    };
    let once = || import().header("idempotency-key", "first");
    let imported = once().await.ok()["results"][0].take();
    let [id, key] = ["tenantId", "id"].map(|it| imported[it].as_str().unwrap());
    let erase = || stack.call(format!("DELETE /api/tenants/{id}?confirm={id}")).key(&backend);
    erase().await.data(202);
    for status in ["erasing", "erased"] {
        assert_eq!(erase().await.data(202)["erasure"], status);
        for (line, body) in [
            (format!("PATCH /api/tenants/{id}"), json!({ "disabled": false })),
            (format!("POST /api/tenants/{id}/portal-link"), json!({})),
            (format!("POST /api/tenants/{id}/packs"), json!({ "credits": 1, "reference": "a" })),
            (
                format!("POST /api/tenants/{id}/adjustments"),
                json!({ "credits": 1, "reason": "a", "reference": "a" }),
            ),
            ("POST /api/keys/create".into(), json!({ "tenantId": id })),
            (format!("POST /api/keys/{key}/rotate"), json!({})),
            (format!("POST /api/keys/{key}/webhook-secret/rotate"), json!({})),
            (format!("PATCH /api/keys/{key}"), json!({ "name": "Lovelace" })),
            ("POST /api/events".into(), json!({ "tenantId": id, "type": "a.b", "data": 1 })),
            (
                "POST /v1/webhooks/endpoints".into(),
                json!({ "tenantId": id, "url": "http://127.0.0.1:9/" }),
            ),
        ] {
            stack.as_admin(line).json(body).await.refused(409, "CONFLICT").says("has been erased");
        }
        stack.finish_erasures().await;
    }
    once().await.refused(409, "CONFLICT").says("erased together with its tenant");
    let again =
        stack.as_admin("POST /api/keys/import").json(json!({ "keys": [{ "key": secret }] })).await;
    assert_eq!(again.ok()["results"][0]["status"], "revoked");
    stack.me(secret).await.refused(401, "API_KEY_REVOKED").says("erased");
    stack.tenant(json!({ "name": "Back again", "externalId": "cus_1" })).await;
    let entries = stack.as_admin("GET /api/audit?type=tenant.erased").await.ok();
    assert_eq!(
        entries["entries"].as_array().unwrap().iter().map(|it| &it["actor"]).collect::<Vec<_>>(),
        [&json!(backend.id)]
    );
}

#[tokio::test]
async fn the_period_of_the_erasure_gets_the_last_statement_and_one_that_is_waiting_is_still_sent() {
    let stack = Stack::with_stream(&[]).await;
    let receiver =
        Receiver::start(|count| Answer::Status(if count == 0 { 500 } else { 200 })).await;
    stack.endpoint(&stack.admin, &receiver.url, json!({ "eventTypes": ["statement.final"] })).await;
    let key = stack.customer(json!([{ "name": "monthly", "per": "month", "max": 9 }])).await;
    stack.patch_tenant(&key.tenant, json!({ "externalId": "lovelace" })).await;
    let pass = async |days: u64| {
        stack.advance(days * 86_400);
        stack.run_schedules().await;
        stack.work(0).await;
    };
    pass(20).await;
    assert_eq!(stack.admitted(&key, 4).await, 4);
    // A period has ended that the worker has not come to.
    stack.advance(25 * 86_400);
    stack.erase(&key.tenant).await.data(202);
    stack.finish_erasures().await;
    for days in [0, 3, 35, 35] {
        pass(days).await;
    }
    let used: Vec<_> = stack
        .statements(&key.tenant)
        .await
        .iter()
        .map(|it| it["limits"][0]["used"].clone())
        .collect();
    assert_eq!(used, [0, 4, 0]);
    let accepted = receiver
        .hooks()
        .into_iter()
        .filter(|it| it.accepted && it.json["data"]["externalId"].is_null());
    assert_eq!(
        accepted.map(|it| it.json["data"]["id"].to_string()).collect::<BTreeSet<_>>().len(),
        3
    );
    assert_eq!(stack.holding("lovelace").await, []);
}

#[tokio::test]
async fn attempts_that_an_earlier_release_logged_without_a_tenant_are_found() {
    let (stack, receiver) = everything::stack().await;
    let (ada, neighbour) = (
        ada(&stack, &receiver).await,
        Customer::of(&stack, &receiver, "babbage", "192.0.2.").await,
    );
    for mut item in stack.items.all(Table::Webhooks).await {
        if item["sk"]["S"].as_str().unwrap().starts_with("ATTEMPT#") {
            item.as_object_mut().unwrap().remove("tenantId").unwrap();
            stack.items.put(Table::Webhooks, item).await;
        }
    }
    // Its delivery expires a little before it does.
    let delivery = stack
        .holding(&ada.tenant)
        .await
        .into_iter()
        .find(|(kind, it)| *kind == ItemKind::Delivery && it.contains("isOperators"));
    let delivery = delivery.unwrap().1;
    stack
        .lose(|key| {
            delivery.contains(&key.partition) && key.sort.len() > 9 && delivery.contains(&key.sort)
        })
        .await;
    let neighbours = neighbour.traces(&stack).await;
    stack.erase(&ada.tenant).await.data(202);
    stack.finish_erasures().await;
    assert_eq!((ada.traces(&stack).await, neighbour.traces(&stack).await), (vec![], neighbours));
}

#[tokio::test]
async fn an_erased_tenant_comes_back_from_an_older_backup_only_as_ids_and_usage() {
    let (stack, receiver) = everything::stack().await;
    let ada = ada(&stack, &receiver).await;
    let (file, usage) =
        (stack.backup().await, stack.history(&ada.tenant, "").await["total"].clone());
    stack.erase(&ada.tenant).await.data(202);
    stack.finish_erasures().await;
    let after = stack.backup().await;
    for (file, lost) in [
        (&file, &[][..]),
        (&file, &[Table::Keys, Table::Usage, Table::Webhooks, Table::Reference]),
        (&after, &[Table::Keys]),
    ] {
        stack.lose(|key| lost.contains(&key.table)).await;
        stack.restore(file).await;
        assert_eq!(ada.traces(&stack).await, []);
        assert_eq!(stack.history(&ada.tenant, "").await["total"], usage);
        stack.me(&ada.imported).await.refused(401, "API_KEY_REVOKED");
        stack.finish_erasures().await;
        assert_eq!(tenant(&stack, &ada.tenant).await["erasure"], "erased");
    }
}

#[tokio::test]
async fn what_a_sweep_missed_goes_when_its_key_is_restored_or_the_erasure_is_repeated() {
    let (stack, receiver) = everything::stack().await;
    let ada = ada(&stack, &receiver).await;
    let (file, before) = (stack.backup().await, stack.items.all(Table::Keys).await);
    stack
        .lose(|key| {
            ItemKind::of(key) == Some(ItemKind::Key)
                && key.partition != format!("KEY#{}", stack.admin.id)
        })
        .await;
    stack.erase(&ada.tenant).await.data(202);
    stack.finish_erasures().await;
    assert_ne!(ada.traces(&stack).await, []);
    stack.restore(&file).await;
    stack.finish_erasures().await;
    assert_eq!(ada.traces(&stack).await, []);

    let by_hand = before.into_iter().find(|it| it["id"]["S"] == ada.key.id).unwrap();
    stack.items.put(Table::Keys, by_hand).await;
    stack.erase(&ada.tenant).await.data(202);
    stack.finish_erasures().await;
    assert_eq!(ada.traces(&stack).await, []);
}

#[tokio::test]
async fn a_restore_that_an_erasure_overtakes_writes_nothing_personal() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "name": "Lovelace" })).await;
    let file = stack.backup().await;
    super::lose(&stack, &[&key.id]).await;
    let writes_the_key =
        Calls::writes().matching(|call| call.body.to_string().contains("Lovelace"));
    let slow = stack.proxy.inject(writes_the_key.first(1), Fault::Hang);
    let erase = async {
        slow.reached(1).await;
        stack.erase(&key.tenant).await.data(202);
        stack.finish_erasures().await;
        slow.lift();
    };
    tokio::join!(stack.restore(&file), erase);
    assert_eq!(stack.holding("lovelace").await, []);
}

#[tokio::test]
async fn a_neighbour_that_mentions_the_tenant_keeps_its_stored_response() {
    let stack = Stack::start().await;
    let (erased, neighbour) =
        (stack.key(json!({})).await, stack.key(json!({ "scopes": ["payments:write"] })).await);
    let payment =
        json!({ "amount": 9, "currency": "EUR", "reference": format!("for {}", erased.tenant) });
    let pay = || {
        stack
            .call("POST /v1/payments")
            .key(&neighbour)
            .header("idempotency-key", "once")
            .json(payment.clone())
    };
    let first = pay().await.created();
    stack.erase(&erased.tenant).await.data(202);
    stack.finish_erasures().await;
    assert_eq!(pay().await.created(), first);
}

#[tokio::test]
async fn a_revoked_keys_name_and_metadata_can_be_cleared_and_are_not_copied_into_the_log() {
    let stack = Stack::start().await;
    let tenant = stack.tenant(json!({ "name": "Acme" })).await;
    let key = stack
        .key(json!({ "tenantId": tenant, "name": "Lovelace", "metadata": { "who": "lovelace" } }))
        .await;
    stack.revoke(&key).await;
    let patch = |body| stack.as_admin(format!("PATCH /api/keys/{}", key.id)).json(body);
    patch(json!({ "name": "Another" })).await.refused(409, "CONFLICT");
    patch(json!({ "name": null, "disabled": false })).await.refused(409, "CONFLICT");
    let record = patch(json!({ "name": null, "metadata": null })).await.ok();
    assert_eq!(
        json!([record["name"], record["metadata"], record["status"]]),
        json!([null, null, "revoked"])
    );
    assert!(stack.holding("lovelace").await.iter().all(|(kind, _)| *kind == ItemKind::Event));
    stack.me(&key).await.refused(401, "API_KEY_REVOKED");
}
