//! A write that arrives after the SDK has given up on it changes no count and undoes no revocation.
//!
//! The proxy drops or holds the first attempt. The test sends it again later, as if it had only been slow.

use std::collections::BTreeSet;

use keyward_store::Table;
use serde_json::json;

use crate::harness::{Call, Calls, Fault, Stack};

#[tokio::test]
async fn a_transaction_that_lands_after_its_retry_met_a_conflict_happens_once() {
    let stack = Stack::start().await;
    let key = stack.customer(json!([{ "name": "pack", "per": "total", "max": 100 }])).await;
    let next = |fault| stack.proxy.inject(Calls::to("TransactWriteItems").first(1), fault);
    let grant = stack.impatient_function().call(format!("POST /api/tenants/{}/grants", key.tenant));
    let grant = grant.key(&stack.admin).json(json!({ "limit": "pack", "amount": 20 }));
    stack.proxy.take_calls();
    // The SDK gives up on the first attempt, and its second is cancelled. The first arrives just ahead of the third.
    let [_, _, third] = [Fault::Hang, Fault::Conflict, Fault::Hang].map(next);
    let land_the_first = async {
        third.reached(1).await;
        let first = stack.proxy.take_first(|call| call.operation == "TransactWriteItems");
        assert_eq!(stack.items.status_of(&first).await, 200);
        third.lift();
    };
    let (reply, ()) = tokio::join!(grant.into_future(), land_the_first);
    assert_eq!(stack.limits(&key.tenant).await[0]["max"], 120, "{reply:?}");
}

#[tokio::test]
async fn conflicts_prove_nothing_about_an_attempt_that_was_never_answered() {
    let stack = Stack::start().await;
    let transactions = || Calls::to("TransactWriteItems");
    for (first, unanswered) in [(Fault::Refuse, true), (Fault::Throttle, false)] {
        stack.proxy.inject(transactions().first(1), first);
        let lasting = stack.proxy.inject(transactions(), Fault::Conflict);
        let reply = stack.as_admin("POST /api/keys/create").json(json!({})).await;
        reply.refused(503, "DEPENDENCY_UNAVAILABLE");
        assert_eq!(reply.json["details"]["mayHaveHappened"] == true, unanswered, "{reply:?}");
        lasting.lift();
    }
}

#[tokio::test]
async fn a_debit_that_arrives_after_its_retry_was_given_back_takes_nothing() {
    let stack = Stack::start().await;
    let (function, key) =
        (stack.impatient_function(), stack.key(json!({ "credits": { "remaining": 9 } })).await);
    function.me(&key).await.ok();
    stack.patch_tenant(&key.tenant, json!({ "disabled": true })).await;
    stack.proxy.take_calls();
    let held = stack.proxy.inject(Calls::writes().on(Table::Counters).first(1), Fault::Hang);
    function.me(&key).await.refused(403, "TENANT_DISABLED");
    let late = stack.proxy.take_first(Call::is_write);
    assert_eq!(
        (held.hits(), stack.items.status_of(&late).await, stack.credits(&key).await),
        (1, 400, 8)
    );
}

#[tokio::test]
async fn a_debit_that_arrives_after_the_functions_next_one_takes_nothing() {
    let stack = Stack::start().await;
    for fault in [Fault::Hang, Fault::Refuse] {
        let (function, key) = (
            stack.impatient_function(),
            stack.key(json!({ "credits": { "remaining": 10 } })).await,
        );
        function.me(&key).await.ok();
        stack.proxy.take_calls();
        stack.proxy.inject(Calls::writes().on(Table::Counters).first(1), fault);
        function.me(&key).await.ok();
        let late = stack.proxy.take_first(Call::is_write);
        function.me(&key).await.ok();
        assert_eq!(
            (stack.items.status_of(&late).await, stack.credits(&key).await),
            (400, 7),
            "{fault:?}"
        );
    }
}

#[tokio::test]
async fn a_settlement_that_arrives_after_the_functions_next_one_changes_nothing() {
    let stack = Stack::start().await;
    let sets_a_marker = |call: &Call| {
        call.operation == "UpdateItem"
            && call.body["ExpressionAttributeNames"].to_string().contains("\"=")
    };
    for fault in [Fault::Hang, Fault::Refuse] {
        let (function, key) = (
            stack.impatient_function(),
            stack.key(json!({ "credits": { "remaining": 1000 } })).await,
        );
        let (first, second) = (stack.estimate(&key, 100).await, stack.estimate(&key, 1).await);
        stack.proxy.take_calls();
        stack.proxy.inject(Calls::all().matching(sets_a_marker).first(1), fault);
        stack.settle_on(&function, &first, 400).await.ok();
        let late = stack.proxy.take_first(sets_a_marker);
        stack.settle_on(&function, &second, 2).await.ok();
        assert_eq!(
            (stack.items.status_of(&late).await, stack.credits(&key).await),
            (400, 598),
            "{fault:?}"
        );
    }
}

/// The debit's retry finds the balance spent. Room then returns, before or after the refusal is made safe.
#[tokio::test]
async fn a_debit_that_arrives_after_its_retry_was_refused_is_charged_only_if_it_is_served() {
    let stack = Stack::start().await;
    for (arrives_first, expected) in [(false, (429, 400, 10)), (true, (200, 400, 9))] {
        let (function, key) =
            (stack.function(), stack.key(json!({ "credits": { "remaining": 10 } })).await);
        let receipt = stack.estimate(&key, 10).await;
        stack.proxy.take_calls();
        let writes = || Calls::writes().on(Table::Counters);
        stack.proxy.inject(writes().first(1), Fault::Refuse);
        let after_the_retry = stack.proxy.inject(writes().nth(2), Fault::Hang);
        let (reply, late) = tokio::join!(function.me(&key).into_future(), async {
            after_the_retry.reached(1).await;
            let late = stack.proxy.take_first(Call::is_write);
            if arrives_first {
                stack.settle(&receipt, 0).await.ok();
                assert_eq!(stack.items.status_of(&late).await, 200);
            }
            after_the_retry.lift();
            late
        });
        stack.settle(&receipt, 0).await.ok();
        assert_eq!(
            (reply.status, stack.items.status_of(&late).await, stack.credits(&key).await),
            expected,
            "{reply:?}"
        );
    }
}

#[tokio::test]
async fn a_fences_closing_that_arrives_after_a_revocation_lets_the_key_mint_nothing() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    let id = key.id.parse().unwrap();
    let is_fence = |call: &Call| {
        call.operation == "UpdateItem" && call.body["Key"].to_string().contains("FENCE#")
    };
    // Until all 16 exist, so that it does not matter which the request takes.
    let mut slots = BTreeSet::new();
    stack.proxy.take_calls();
    while slots.len() < 16 {
        stack.services.store.open_fence(&id, stack.services.clock.now()).await.unwrap();
        slots.extend(
            stack
                .proxy
                .take_calls()
                .into_iter()
                .filter(is_fence)
                .map(|call| call.body["Key"].to_string()),
        );
    }
    stack.as_admin(format!("PATCH /api/keys/{id}")).json(json!({ "rateLimit": 77 })).await.ok();
    let of_the_key = |call: &Call| is_fence(call) && call.body["Key"].to_string().contains(&key.id);
    let closings: Vec<_> = stack.proxy.take_calls().into_iter().filter(of_the_key).collect();
    assert_eq!(closings.len(), 16);

    let held = stack.proxy.inject(Calls::to("TransactWriteItems").first(1), Fault::Hang);
    let mint = stack.function().call("POST /v1/auth/api-keys").key(&key).json(json!({}));
    let (reply, ()) = tokio::join!(mint.into_future(), async {
        held.reached(1).await;
        stack.revoke(&key).await;
        for late in &closings {
            stack.items.status_of(late).await;
        }
        held.lift();
    });
    reply.refused(401, "API_KEY_REVOKED");
}
