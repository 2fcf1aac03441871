//! The schedule of retries, and redelivery.

use serde_json::json;

use super::{hooked, newest};
use crate::harness::{Answer, Key, Receiver, Stack};

/// Milliseconds until the next attempt.
async fn wait(stack: &Stack, key: &Key) -> Option<i64> {
    newest(stack, key, "events").await["nextAttemptAt"].as_i64().map(|at| at - stack.now())
}

async fn after_one_attempt(answer: Answer) -> (Stack, Receiver, Key, String) {
    let (stack, receiver) =
        (Stack::with_webhooks().await, Receiver::start(move |_| answer.clone()).await);
    let key = hooked(&stack, &receiver.url).await;
    let id = stack.publish(&key, json!({})).await;
    stack.work(0).await;
    (stack, receiver, key, id)
}

#[tokio::test]
async fn ten_attempts_follow_the_schedule_under_one_id_each_signed_afresh() {
    let (stack, receiver, key, id) = after_one_attempt(Answer::Status(500)).await;
    for (done, seconds) in (1..).zip([5, 30, 120, 480, 1_800, 7_200, 21_600, 28_800, 28_800]) {
        let wait = wait(&stack, &key).await.unwrap();
        assert!(
            (seconds * 1_000..=seconds * 1_200).contains(&wait),
            "{wait} ms after attempt {done}"
        );
        stack.work((wait as u64 - 1) / 1_000).await;
        assert_eq!(receiver.hooks().len(), done);
        stack.work(1).await;
        assert_eq!(
            receiver.hooks()[done].headers["webhook-timestamp"],
            (stack.now() / 1_000).to_string()
        );
    }
    assert_eq!((wait(&stack, &key).await, receiver.each("id")), (None, vec![id; 10]));
    let count = async |status| {
        stack.call(format!("GET /v1/webhooks/events?status={status}")).key(&key).await.ok()["events"].as_array().unwrap().len()
    };
    assert_eq!((count("pending,failed").await, count("retrying").await), (1, 0));
    stack.call("GET /v1/webhooks/events?status=lost").key(&key).await.invalid("status");
}

#[tokio::test]
async fn retry_after_is_honoured_up_to_an_hour_and_410_ends_it() {
    let asking = |value: &str| Answer::WithHeader(429, "retry-after", value.to_owned());
    for (answer, expected) in [
        (asking("90"), Some(90_000)),
        (asking("86400"), Some(3_600_000)),
        (asking("Tue, 15 Jan 2030 12:10:00 GMT"), Some(600_000)),
        (Answer::Status(410), None),
    ] {
        let (stack, _receiver, key, _) = after_one_attempt(answer).await;
        assert_eq!(wait(&stack, &key).await, expected);
    }
}

#[tokio::test]
async fn an_event_is_redelivered_five_times_at_most_and_only_by_its_own_key() {
    let (stack, receiver, key, id) = after_one_attempt(Answer::Status(410)).await;
    let redeliver =
        |key: &Key| stack.call(format!("POST /v1/webhooks/events/{id}/redeliver")).key(key);
    redeliver(&hooked(&stack, &receiver.url).await).await.refused(404, "NOT_FOUND");
    stack.work(1).await;
    assert_eq!(receiver.hooks().len(), 1);
    for _ in 0..5 {
        assert_eq!(redeliver(&key).await.data(202)["status"], "pending");
        stack.work(1).await;
    }
    redeliver(&key).await.refused(429, "REDELIVERY_LIMIT_EXCEEDED");
    assert_eq!(
        (receiver.each("id"), &newest(&stack, &key, "logs").await["attempt"]),
        (vec![id.clone(); 6], &json!(6))
    );
}

#[tokio::test]
async fn a_disabled_tenant_is_sent_nothing_and_loses_nothing() {
    let (stack, receiver) = (Stack::with_webhooks().await, Receiver::accepting().await);
    let key = hooked(&stack, &receiver.url).await;
    stack.patch_tenant(&key.tenant, json!({ "disabled": true })).await;
    let id = stack.publish(&key, json!({})).await;
    stack.work(0).await;
    assert!(receiver.hooks().is_empty());
    stack.patch_tenant(&key.tenant, json!({ "disabled": false })).await;
    stack.work(6).await;
    assert_eq!(receiver.each("id"), [id]);
}
