//! Shared limits stay exact when functions race, lose replies and die.

use std::pin::pin;

use futures_util::future::join_all;
use keyward_store::Table;
use serde_json::json;

use super::{limit, monthly};
use crate::harness::{Call, Calls, Fault, Key, Stack, kill_when};

fn on_meter(of: &str) -> Calls {
    let meter = format!("METER#{of}");
    Calls::writes()
        .on(Table::Counters)
        .matching(move |call: &Call| call.body["Key"]["pk"]["S"] == *meter)
}

#[tokio::test]
async fn racing_keys_fill_a_limit_exactly_although_one_keeps_hitting_its_own() {
    let stack = Stack::start().await;
    let wide =
        stack.customer(json!([limit("burst", "second", 99), limit("monthly", "month", 30)])).await;
    let narrow =
        stack.sibling(&wide, json!({ "rateLimit": 12, "credits": { "remaining": 99 } })).await;
    let functions: Vec<_> = (0..4).map(|_| stack.function()).collect();
    // Each function believes that both keys have room to spare.
    for (function, key) in functions.iter().flat_map(|it| [(it, &narrow), (it, &wide)]) {
        stack.verify_on(function, key, json!({})).await.ok();
    }
    let flood = |key: &Key, count| {
        let requests = functions.iter().cycle().take(count);
        join_all(
            requests
                .map(|function| stack.verify_on(function, key, json!({})).into_future())
                .collect::<Vec<_>>(),
        )
    };
    let (narrows, wides) = tokio::join!(flood(&narrow, 40), flood(&wide, 14));
    let [narrows, wides] = [narrows, wides]
        .map(|replies| replies.iter().filter(|it| it.ok()["valid"] == true).count());
    assert_eq!((narrows, wides), (8, 14));
    assert_eq!((stack.used(&wide.tenant).await, stack.credits(&narrow).await), (vec![30, 30], 87));

    stack.grant(&wide.tenant, "monthly", 7).await.ok();
    let replies = flood(&wide, 30).await;
    assert_eq!(replies.iter().filter(|it| it.ok()["valid"] == true).count(), 7);
    let usage = stack.as_admin(format!("GET /api/keys/{}/usage", wide.id)).await.ok();
    assert_eq!(
        (stack.used(&wide.tenant).await, &usage["requests"]["24h"]),
        (vec![37, 37], &json!(25))
    );
}

#[tokio::test]
async fn a_revoked_keys_early_debit_on_the_last_place_refuses_no_sibling() {
    let stack = Stack::start().await;
    let key = stack.customer(monthly(8)).await;
    let (sibling, stale) = (stack.sibling(&key, json!({})).await, stack.function());
    stack.verify_on(&stale, &key, json!({})).await.ok();
    assert_eq!(stack.admitted(&sibling, 6).await, 6);
    stack.revoke(&key).await;

    let gives_back = |call: &Call| call.body.to_string().contains("\"-1\"");
    let refund =
        stack.proxy.inject(on_meter(&key.tenant).matching(gives_back).first(1), Fault::Hang);
    let revoked = tokio::spawn(stack.verify_on(&stale, &key, json!({})).into_future());
    refund.reached(1).await;
    assert_eq!(stack.used(&key.tenant).await, [8]);
    // The sibling's debit fails, and its next look at the meter waits here until the place is free.
    let meter = format!("METER#{}", key.tenant);
    let looks =
        Calls::to("BatchGetItem").matching(move |call| call.body.to_string().contains(&meter));
    let look = stack.proxy.inject(looks.first(1), Fault::Hang);
    let fits = tokio::spawn(stack.verify_on(&stack, &sibling, json!({})).into_future());
    look.reached(1).await;
    refund.lift();
    assert_eq!(revoked.await.unwrap().ok()["code"], "API_KEY_REVOKED");
    look.lift();
    assert_eq!(fits.await.unwrap().ok()["code"], "VALID");
    assert_eq!(stack.used(&key.tenant).await, [8]);
}

#[tokio::test]
async fn a_debit_or_a_refund_that_is_sent_twice_counts_once() {
    let stack = Stack::start().await;
    let key = stack.customer(monthly(1_000)).await;
    for (at, fault) in
        [Fault::LoseReply, Fault::Refuse, Fault::Throttle, Fault::Conflict].into_iter().enumerate()
    {
        let debit = stack.proxy.inject(on_meter(&key.tenant).nth(1), fault);
        assert_eq!(stack.admitted(&key, 1).await, 1);
        let doomed = stack.sibling(&key, json!({})).await;
        stack.admitted(&doomed, 1).await;
        stack.revoke(&doomed).await;
        let refund = stack.proxy.inject(on_meter(&key.tenant).nth(2), fault);
        assert_eq!(stack.admitted(&doomed, 1).await, 0);
        assert_eq!(
            (debit.hits(), refund.hits(), stack.used(&key.tenant).await),
            (1, 1, vec![2 * at as u64 + 2])
        );
    }
}

#[tokio::test]
async fn a_death_between_two_debits_costs_one_request_and_an_outage_of_one_meter_none() {
    let stack = Stack::start().await;
    let key = stack
        .sibling(&stack.customer(monthly(9)).await, json!({ "credits": { "remaining": 9 } }))
        .await;
    let request = || stack.verify_on(&stack.function(), &key, json!({ "cost": 2 }));
    let landed = stack.proxy.inject(on_meter(&key.id).first(1), Fault::HangAfter);
    let lost = stack.proxy.inject(on_meter(&key.tenant).first(1), Fault::Hang);
    kill_when(async { tokio::join!(landed.reached(1), lost.reached(1)) }, request()).await;
    assert_eq!((stack.credits(&key).await, stack.used(&key.tenant).await), (7, vec![0]));

    let outage = stack.proxy.inject(on_meter(&key.tenant), Fault::Throttle);
    request().await.refused(503, "DEPENDENCY_UNAVAILABLE");
    outage.lift();
    assert_eq!((stack.credits(&key).await, stack.used(&key.tenant).await), (7, vec![0]));
}

#[tokio::test]
async fn a_request_so_slow_that_its_second_has_been_forgotten_is_not_admitted() {
    let stack = Stack::start().await;
    let key = stack.customer(json!([limit("burst", "second", 1)])).await;
    let held = stack.proxy.inject(on_meter(&key.tenant).first(1), Fault::Hang);
    let slow = tokio::spawn(stack.verify_on(&stack.function(), &key, json!({})).into_future());
    held.reached(1).await;
    for seconds in [0, 4, 4] {
        stack.advance(seconds);
        assert_eq!(stack.admitted(&key, 1).await, 1);
    }
    held.lift();
    slow.await.unwrap().refused(503, "DEPENDENCY_UNAVAILABLE");
}

#[tokio::test]
async fn a_request_is_not_refused_by_a_debit_that_its_own_process_has_since_given_back() {
    let stack = Stack::start().await;
    let limits = json!([{ "name": "batches", "per": "total", "feature": "batch", "max": 1 }]);
    let (stranger, first) = (stack.customer(limits.clone()).await, stack.customer(limits).await);
    assert_eq!(stack.verdict(&first, json!({ "feature": "batch" })).await["valid"], true);
    let key = stack.sibling(&first, json!({ "credits": { "remaining": 10 } })).await;
    let function = stack.function();
    let verify = async |asked| stack.verify_on(&function, &key, asked).await.ok();
    // The function knows the tier, but not this tenant's meter.
    stack.verify_on(&function, &stranger, json!({})).await.ok();

    // The first request holds every credit until its tenant's limit refuses it.
    let refusal = stack.proxy.inject(on_meter(&key.tenant).nth(1), Fault::Hang);
    let mut doomed = pin!(verify(json!({ "cost": 10, "feature": "batch" })));
    tokio::select! {
        verdict = &mut doomed => panic!("{verdict}"),
        () = refusal.reached(1) => {}
    }
    let full = stack.proxy.inject(on_meter(&key.id).nth(1), Fault::HangAfter);
    let (fitting, ()) = tokio::join!(verify(json!({ "cost": 10 })), async {
        full.reached(1).await;
        refusal.lift();
        assert_eq!(doomed.await["code"], "QUOTA_EXCEEDED");
        full.lift();
    });
    assert_eq!(fitting["code"], "VALID");
    assert_eq!(stack.credits(&key).await, 0);
}
