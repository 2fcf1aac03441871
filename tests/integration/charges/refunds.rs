//! Refunds, by receipt and by id.

use serde_json::{Value, json};

use super::{HOUR, ID, billed, customer, each};
use crate::harness::{Calls, Fault, Key, Stack, WRONG_KEY, kill_when};

async fn receipt(stack: &Stack, key: &Key, cost: u32) -> Value {
    stack.verdict(key, json!({ "cost": cost, "chargeId": ID })).await["receipt"].take()
}

fn by_id(key: &Key, seconds_ago: u64) -> Value {
    json!({ "chargeId": ID, "secondsAgo": seconds_ago, "key": key.secret, "status": 503 })
}

#[tokio::test]
async fn a_receipt_refunds_once_and_the_request_stays_counted_against_short_limits() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    stack.verdict(&key, json!({ "cost": 3 })).await;
    stack.advance(1);
    let asked = json!({ "receipt": receipt(&stack, &key, 40).await, "status": 502 });
    for reply in stack.race(6, |function| stack.refund_on(function, asked.clone())).await {
        assert_eq!(reply.ok(), json!({ "chargeId": ID, "credits": 40 }));
    }
    assert_eq!(stack.used(&key.tenant).await, [2, 1, 3]);
    stack.refund(json!({ "receipt": asked["receipt"], "status": 500 })).await.ok();
    stack.refund(by_id(&key, 0)).await.data(202);
    assert_eq!(billed(&stack, &key).await, [1, 3]);
    let records = stack.charges(&key.tenant, "").await;
    let shown = ["credits", "refunded", "status"].map(|field| each(&records, field));
    assert_eq!(shown, [json!([0, 3]), json!([true, false]), json!([502, null])]);
}

#[tokio::test]
async fn a_refund_returns_the_settled_cost_and_a_settlement_after_a_refund_is_a_409() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    let (settled, refunded) = (stack.estimate(&key, 400).await, stack.estimate(&key, 100).await);
    stack.settle(&settled, 30).await.ok();
    for (receipt, credits) in [(&settled, 30), (&refunded, 100)] {
        assert_eq!(stack.refund(json!({ "receipt": receipt })).await.ok()["credits"], credits);
        stack.settle(receipt, 30).await.refused(409, "CONFLICT").says("has been refunded");
    }
    let fixed = receipt(&stack, &key, 5).await;
    stack.settle(fixed.as_str().unwrap(), 1).await.refused(409, "CONFLICT").says("not an estimate");
    assert_eq!(billed(&stack, &key).await, [1, 5]);
}

#[tokio::test]
async fn a_refund_outlives_its_key_and_goes_to_the_day_that_admitted_it() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    stack.advance(12 * HOUR - 1);
    let first = receipt(&stack, &key, 40).await;
    let second = json!({ "cost": 7, "chargeId": "another-charge-id-012" });
    stack.verdict(&key, second).await;
    let successor = stack.rotate(&key, json!({})).await;
    stack.revoke(&key).await;
    stack.advance(HOUR);
    stack.refund(json!({ "receipt": first })).await.ok();
    let late =
        json!({ "chargeId": "another-charge-id-012", "secondsAgo": 3_600, "key": key.secret });
    stack.refund(late).await.data(202);
    assert_eq!(billed(&stack, &successor).await, [0, 0]);
    let first_day = stack.history(&key.tenant, "from=2030-01-15&to=2030-01-15").await;
    assert_eq!(first_day["total"]["credits"], 0);
}

#[tokio::test]
async fn a_refund_by_id_finds_one_charge_of_that_key_near_that_time() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    let sibling = stack.sibling(&key, json!({})).await;
    for cost in [1, 20, 300] {
        receipt(&stack, &key, cost).await;
        stack.advance(4);
    }
    stack.advance(100);
    for missing in [by_id(&sibling, 108), by_id(&key, 93), by_id(&key, 123)] {
        assert_eq!(
            stack.refund(missing).await.data(202),
            json!({ "chargeId": ID, "credits": null })
        );
    }
    assert_eq!(billed(&stack, &key).await, [3, 321]);
    for seconds_ago in [108, 108, 105] {
        stack.refund(by_id(&key, seconds_ago)).await.data(202);
        assert_eq!(billed(&stack, &key).await, [2, 301]);
    }
    assert_eq!(each(&stack.charges(&key.tenant, "").await, "status"), json!([null, 503, null]));
}

#[tokio::test]
async fn a_refund_by_id_undoes_whichever_debits_a_dead_function_made_even_after_the_call() {
    for (meter, fault) in
        [0, 1].into_iter().flat_map(|it| [(it, Fault::Hang), (it, Fault::HangAfter)])
    {
        let stack = Stack::with_stream(&[]).await;
        let key = customer(&stack).await;
        let name = format!("METER#{}", [&key.id, &key.tenant][meter]);
        let debit = Calls::writes().matching(move |call| call.body.to_string().contains(&name));
        let death = stack.proxy.inject(debit.first(1), fault);
        let check = stack.verify_on(&stack.function(), &key, json!({ "cost": 9, "chargeId": ID }));
        kill_when(death.reached(1), check).await;
        let last = stack.proxy.take_calls().pop().unwrap();
        stack.refund(by_id(&key, 0)).await.data(202);
        stack.catch_up().await;
        stack.items.status_of(&last).await;
        assert_eq!(billed(&stack, &key).await, [0, 0], "{meter} {fault:?}");
    }
}

#[tokio::test]
async fn the_worker_finishes_a_refund_whose_function_died() {
    for write in 1..=4 {
        let stack = Stack::with_stream(&[]).await;
        let key = customer(&stack).await;
        let asked = json!({ "receipt": receipt(&stack, &key, 40).await });
        let death = stack.proxy.inject(Calls::writes().nth(write), Fault::HangAfter);
        death.kill(stack.refund_on(&stack.function(), asked)).await;
        assert_eq!(billed(&stack, &key).await, [0, 0], "{write}");
    }
}

#[tokio::test]
async fn a_bad_refund_names_its_cause_and_changes_nothing() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    let receipt = receipt(&stack, &key, 40).await;
    let with = |field: &str, value: Value| {
        let mut body = by_id(&key, 0);
        body[field] = value;
        stack.refund(body)
    };
    for (field, value, why) in [
        ("chargeId", json!("short"), "chargeId: must be 16 to 36"),
        ("chargeId", json!(null), "chargeId: give it, or a receipt"),
        ("secondsAgo", json!(null), "secondsAgo: give the seconds"),
        ("secondsAgo", json!(-1), "secondsAgo: give the seconds"),
        ("key", json!(null), "either key or keyId"),
        ("keyId", json!(key.id), "either key or keyId"),
        ("status", json!(600), "status: must be an HTTP status"),
        ("receipt", receipt.clone(), "leave out chargeId"),
    ] {
        with(field, value).await.invalid(why);
    }
    with("key", json!(WRONG_KEY)).await.refused(404, "NOT_FOUND");
    for seconds in [3_600.5, 1e300] {
        with("secondsAgo", json!(seconds)).await.refused(409, "CONFLICT").says("an adjustment");
    }
    let text = receipt.as_str().unwrap();
    for forged in [&text[..text.len() - 4], &text.replacen('W', "X", 1), "", &key.secret] {
        stack
            .refund(json!({ "receipt": forged }))
            .await
            .invalid("was not issued by this deployment");
    }
    let by_the_customer = stack.call("POST /api/keys/refund").key(&key);
    by_the_customer.json(json!({ "receipt": receipt })).await.refused(403, "INSUFFICIENT_SCOPE");
    stack.advance(HOUR + 1);
    stack
        .refund(json!({ "receipt": receipt }))
        .await
        .refused(409, "CONFLICT")
        .says("an adjustment");
    assert_eq!(billed(&stack, &key).await, [1, 40]);
}
