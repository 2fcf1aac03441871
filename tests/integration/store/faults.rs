//! Passing faults of a real DynamoDB change no count and lose no write.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use keyward_store::Table;
use serde_json::json;

use crate::harness::{Calls, Fault, HOME, Stack};

#[tokio::test]
async fn a_debit_that_the_sdk_retries_counts_once() {
    let stack = Stack::start().await;
    for fault in [Fault::LoseReply, Fault::Refuse, Fault::Throttle, Fault::Conflict] {
        let key = stack.key(json!({ "rateLimit": 3, "credits": { "remaining": 4 } })).await;
        // A first use, a warm one, the last of a minute, and the first of the next with the last credit.
        for (wait, remaining, credits) in [(0, 2, 3), (0, 1, 2), (0, 0, 1), (60, 2, 0)] {
            stack.advance(wait);
            let struck = stack.proxy.inject(Calls::writes().nth(1), fault);
            assert_eq!(stack.me(&key).await.has_status(200).remaining(), remaining, "{fault:?}");
            assert_eq!((struck.hits(), stack.credits(&key).await), (1, credits), "{fault:?}");
        }
    }
}

#[tokio::test]
async fn a_lost_reply_counts_once_though_others_debit_before_the_retry() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 10 } })).await;
    stack.me(&key).await.ok();
    stack.proxy.inject(Calls::writes().nth(1), Fault::LoseReply);
    let retry = stack.proxy.inject(Calls::writes().nth(1), Fault::Hang);
    let unlucky = tokio::spawn(stack.me(&key).into_future());
    retry.reached(1).await;
    for _ in 0..3 {
        stack.function().me(&key).await.ok();
    }
    retry.lift();
    unlucky.await.unwrap().ok();
    assert_eq!(stack.credits(&key).await, 5);
}

#[tokio::test]
async fn a_refund_whose_reply_is_lost_is_given_once() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 10 } })).await;
    stack.me(&key).await.ok();
    stack.me(&key).await.ok();
    stack.patch_tenant(&key.tenant, json!({ "disabled": true })).await;
    let lost = stack.proxy.inject(Calls::writes().nth(2), Fault::LoseReply);
    stack.me(&key).await.refused(403, "TENANT_DISABLED");
    assert_eq!((lost.hits(), stack.credits(&key).await), (1, 8));
}

#[tokio::test]
async fn a_failure_whose_reply_is_lost_counts_once() {
    let stack = Stack::start().await;
    let lost = stack.proxy.inject(Calls::writes().nth(1), Fault::LoseReply);
    stack.fail(9, HOME).await;
    stack.me(&stack.admin).await.ok();
    assert_eq!(lost.hits(), 1);
}

#[tokio::test]
async fn a_creation_or_revocation_that_is_retried_happens_once() {
    let stack = Stack::start().await;
    for fault in [Fault::LoseReply, Fault::Refuse, Fault::Throttle, Fault::Conflict] {
        let before = stack.items.all(Table::Keys).await.len();
        let creation = stack.proxy.inject(Calls::writes().on(Table::Keys).nth(1), fault);
        let key = stack.key(json!({})).await;
        stack.me(&key).await.ok();
        assert_eq!(
            stack.items.all(Table::Keys).await.len(),
            before + 4,
            "one key, its prefix, its tenant and the link from its maker, after {fault:?}"
        );

        let revocation = stack.proxy.inject(Calls::writes().on(Table::Keys).nth(1), fault);
        stack.revoke(&key).await;
        stack.me(&key).await.refused(401, "API_KEY_REVOKED");
        assert_eq!((creation.hits(), revocation.hits()), (1, 1));
    }
}

#[tokio::test]
async fn a_revocation_that_cannot_be_written_is_not_acknowledged() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    for fault in [Fault::Refuse, Fault::Throttle, Fault::Conflict] {
        let lasting = stack.proxy.inject(Calls::writes().on(Table::Keys), fault);
        let reply = stack.as_admin(format!("DELETE /api/keys/{}", key.id)).await;
        reply.refused(503, "DEPENDENCY_UNAVAILABLE");
        // Only a cancellation proves that none of the attempts was applied.
        let unknown = reply.json["details"]["mayHaveHappened"] == true;
        assert_eq!(unknown, !matches!(fault, Fault::Conflict), "{reply:?}");
        lasting.lift();
    }
    stack.me(&key).await.ok();
}

#[tokio::test]
async fn a_transaction_in_progress_is_asked_about_again_after_five_seconds_under_the_same_token() {
    let stack = Stack::start().await;
    let transactions = || Calls::to("TransactWriteItems");
    let create = || stack.as_admin("POST /api/keys/create").json(json!({}));
    let tokens = || -> BTreeSet<_> {
        let calls = stack.proxy.take_calls().into_iter();
        calls
            .filter_map(|call| Some(call.body["ClientRequestToken"].as_str()?.to_owned()))
            .collect()
    };
    let brief = stack.proxy.inject(transactions().first(3), Fault::InProgress);
    create().await.created();
    assert_eq!((brief.hits(), tokens().len()), (3, 1));

    stack.proxy.inject(transactions(), Fault::InProgress);
    let started = tokio::time::Instant::now();
    let reply = create().await;
    reply.refused(503, "DEPENDENCY_UNAVAILABLE");
    assert!(started.elapsed().as_secs() >= 5 && tokens().len() == 1);
    assert!(reply.json["detail"].as_str().unwrap().contains("may or may not"), "{reply:?}");
}

#[tokio::test]
async fn a_key_in_use_flat_out_is_revoked() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "tier": "mm" })).await;
    let busy = stack.proxy.inject(Calls::writes().on(Table::Counters).nth(12), Fault::Conflict);
    stack.proxy.inject(Calls::writes().on(Table::Keys).first(2), Fault::Conflict);
    let flood = join_all((0..4).map(async |_| {
        let function = stack.function();
        loop {
            let reply = function.me(&key).await;
            if reply.status != 200 {
                return reply;
            }
        }
    }));
    let (endings, ()) = tokio::join!(flood, async {
        busy.reached(1).await;
        stack.revoke(&key).await;
    });
    for ending in endings {
        ending.refused(401, "API_KEY_REVOKED");
    }
}

#[tokio::test]
async fn an_edit_that_loses_a_race_keeps_the_winners_change_and_never_revives_a_key() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let held_edit = async |name: &str| {
        let held = stack.proxy.inject(Calls::writes().on(Table::Keys).nth(1), Fault::Hang);
        let edit = tokio::spawn(
            stack
                .as_admin(format!("PATCH /api/keys/{}", key.id))
                .json(json!({ "name": name }))
                .into_future(),
        );
        held.reached(1).await;
        (held, edit)
    };

    let (held, edit) = held_edit("Slow").await;
    stack.patch_key(&key, json!({ "rateLimit": 7 })).await;
    held.lift();
    edit.await.unwrap().ok();
    let record = stack.record(&key).await;
    assert_eq!((&record["name"], &record["rateLimit"]), (&json!("Slow"), &json!(7)));

    let (held, edit) = held_edit("Too late").await;
    stack.revoke(&key).await;
    held.lift();
    edit.await.unwrap().refused(409, "CONFLICT");
    stack.me(&key).await.refused(401, "API_KEY_REVOKED");
}

#[tokio::test]
async fn a_function_that_dies_while_creating_leaves_all_or_nothing() {
    let stack = Stack::start().await;
    let before = stack.items.all(Table::Keys).await.len();
    for (fault, added) in [(Fault::Hang, 0), (Fault::HangAfter, 4)] {
        let death = stack.proxy.inject(Calls::writes().on(Table::Keys).nth(1), fault);
        death.kill(stack.as_admin("POST /api/keys/create").json(json!({}))).await;
        assert_eq!(stack.items.all(Table::Keys).await.len(), before + added);
    }
}

#[tokio::test]
async fn an_item_left_unread_by_a_batch_is_read_again_and_never_taken_for_absent() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.fail(10, "203.0.113.9").await;
    for table in [Table::Keys, Table::Counters] {
        let reads = || Calls::to("BatchGetItem").on(table);
        let once = stack.proxy.inject(reads().nth(1), Fault::Unprocessed(table));
        stack.function().me(&stack.admin).await.ok();
        let again = stack.proxy.inject(reads().nth(1), Fault::Unprocessed(table));
        stack.function().me(&key).from("203.0.113.9").await.refused(429, "AUTH_RATE_LIMITED");
        assert_eq!((once.hits(), again.hits()), (1, 1));

        let lasting = stack.proxy.inject(reads(), Fault::Unprocessed(table));
        stack.function().me(&stack.admin).await.refused(503, "DEPENDENCY_UNAVAILABLE");
        lasting.lift();
    }
}

#[tokio::test]
async fn a_listing_goes_on_past_an_empty_page() {
    let stack = Stack::start().await;
    for _ in 0..5 {
        stack.key(json!({})).await;
    }
    for plural in ["keys", "tenants"] {
        let list = async || {
            stack
                .pages(plural, |cursor| {
                    stack.as_admin(format!("GET /api/{plural}?limit=2&{cursor}"))
                })
                .await
                .concat()
        };
        let whole = list().await;
        assert!(whole.len() >= 5);
        for nth in 1..=3 {
            let empty = stack.proxy.inject(Calls::to("Query").nth(nth), Fault::EmptyPage);
            assert_eq!((list().await, empty.hits()), (whole.clone(), 1));
        }
    }
    stack.proxy.inject(Calls::to("Query").first(3), Fault::EmptyPage);
    assert_eq!(stack.as_admin("GET /api/keys").await.ok()["total"], 6);
}
