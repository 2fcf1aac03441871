//! Step 7: credits, and their refills.

use serde_json::json;

use crate::harness::Stack;

const EXHAUSTED: &str = "CREDITS_EXHAUSTED";
const DAY: u64 = 86_400;

#[tokio::test]
async fn each_request_costs_one_and_without_a_refill_the_end_is_final() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 2 } })).await;
    assert_eq!(stack.me(&key).await.ok()["credits"], json!({ "remaining": 1 }));
    stack.advance(400 * DAY);
    assert_eq!(stack.me(&key).await.ok()["credits"], json!({ "remaining": 0 }));
    assert!(!stack.me(&key).await.refused(429, EXHAUSTED).headers.contains_key("retry-after"));
}

#[tokio::test]
async fn racing_functions_spend_exactly_the_balance() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 7, "refill": { "amount": 4, "interval": "daily" } } })).await;
    for balance in [7, 4] {
        let replies = stack.race(24, |function| function.me(&key)).await;
        let count = |code| replies.iter().filter(|reply| reply.code() == code).count();
        assert_eq!((count(None), count(Some(EXHAUSTED))), (balance, 24 - balance));
        assert_eq!(stack.credits(&key).await, 0);
        stack.advance(DAY);
    }
}

#[tokio::test]
async fn a_request_refused_by_the_rate_limit_spends_no_credit() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 1, "credits": { "remaining": 5 } })).await;
    stack.me(&key).await.ok();
    for function in [&stack, &stack.function()] {
        function.me(&key).await.refused(429, "RATE_LIMIT_EXCEEDED");
    }
    assert_eq!(stack.credits(&key).await, 4);
}

#[tokio::test]
async fn a_request_refused_for_credits_spends_none_of_the_rate_limit() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 3, "credits": { "remaining": 1 } })).await;
    stack.me(&key).await.ok();
    for function in [&stack, &stack.function()] {
        assert_eq!(function.me(&key).await.refused(429, EXHAUSTED).remaining(), 2);
    }
    stack.patch_key(&key, json!({ "credits": null })).await;
    assert_eq!(stack.me(&key).await.has_status(200).remaining(), 1);
}

#[tokio::test]
async fn a_refill_falls_on_the_utc_boundary_that_retry_after_names() {
    // From noon on 15 January: midnight, or the first of February; then a day, or February's 28.
    for (interval, waits) in
        [("daily", [DAY / 2, DAY]), ("monthly", [16 * DAY + DAY / 2, 28 * DAY])]
    {
        let stack = Stack::start().await;
        let key = stack.key(json!({ "credits": { "remaining": 0, "refill": { "amount": 1, "interval": interval } } })).await;
        for wait in waits {
            assert_eq!(stack.me(&key).await.refused(429, EXHAUSTED).retry_after(), wait);
            stack.advance(wait - 1);
            stack.me(&key).await.refused(429, EXHAUSTED);
            stack.advance(1);
            stack.me(&key).await.ok();
        }
    }
}

#[tokio::test]
async fn with_both_limits_reached_retry_after_is_long_enough_for_both() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 1, "credits": { "remaining": 1, "refill": { "amount": 1, "interval": "daily" } } })).await;
    stack.me(&key).await.ok();
    stack.advance(stack.me(&key).await.has_status(429).retry_after());
    stack.me(&key).await.ok();
}

#[tokio::test]
async fn a_refill_sets_the_balance_and_does_not_add_up() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 100, "refill": { "amount": 3, "interval": "daily" } } })).await;
    stack.me(&key).await.ok();
    stack.advance(5 * DAY);
    assert_eq!(stack.credits(&key).await, 3);
    assert_eq!(stack.me(&key).await.ok()["credits"]["remaining"], 2);
}

#[tokio::test]
async fn setting_credits_replaces_the_balance_and_other_edits_leave_it() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 2 } })).await;
    for _ in 0..3 {
        assert_eq!(stack.me(&key).await.ok()["credits"]["remaining"], 1);
        assert_eq!(
            stack.patch_key(&key, json!({ "name": "Renamed" })).await["credits"]["remaining"],
            1
        );
        assert_eq!(
            stack.patch_key(&key, json!({ "credits": { "remaining": 2 } })).await["credits"]["remaining"],
            2
        );
    }
}

#[tokio::test]
async fn ttl_never_hands_spent_credits_back() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.me(&key).await.ok();
    stack.patch_key(&key, json!({ "credits": { "remaining": 1 } })).await;
    stack.me(&key).await.ok();
    stack.advance(3_650 * DAY);
    stack.items.delete_expired(stack.clock.now()).await;
    stack.function().me(&key).await.refused(429, EXHAUSTED);
}
