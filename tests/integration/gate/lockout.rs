//! Step 2: ten failures in five minutes lock an address for five.

use keyward_store::Table;
use serde_json::json;

use crate::harness::{Call, HOME, Stack, WRONG_KEY};

const ELSEWHERE: &str = "203.0.113.9";
const LOCKED: &str = "AUTH_RATE_LIMITED";

#[tokio::test]
async fn the_tenth_failure_locks_out_valid_keys_too_for_five_minutes() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.fail(9, HOME).await;
    stack.me(&key).await.ok();
    stack.fail(1, HOME).await;
    assert_eq!(stack.me(&key).await.refused(429, LOCKED).retry_after(), 300);
    stack.function().me(&key).await.refused(429, LOCKED);
    stack.advance(299);
    assert_eq!(stack.me(&key).await.refused(429, LOCKED).retry_after(), 1);
    stack.advance(1);
    stack.me(&key).await.ok();
}

#[tokio::test]
async fn failures_count_within_any_five_minutes_and_no_longer() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.advance(200);
    stack.fail(9, HOME).await;
    stack.fail(9, ELSEWHERE).await;
    stack.advance(299);
    stack.fail(1, HOME).await;
    stack.advance(1);
    stack.fail(1, ELSEWHERE).await;
    assert_eq!(stack.me(&key).await.refused(429, LOCKED).retry_after(), 299);
    stack.me(&key).from(ELSEWHERE).await.ok();
}

#[tokio::test]
async fn attempts_during_a_lock_neither_write_nor_extend_it() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.me(&key).await.ok();
    stack.fail(10, HOME).await;
    stack.advance(100);
    stack.proxy.take_calls();
    for function in [&stack, &stack.function()] {
        function.me(&key).await.refused(429, LOCKED);
        function.me(WRONG_KEY).await.refused(429, LOCKED);
        function.me("short").await.refused(429, LOCKED);
        function.call("GET /api/keys").await.refused(429, LOCKED);
    }
    let calls = stack.proxy.take_calls();
    assert!(!calls.iter().any(Call::is_write), "{calls:?}");
    stack.advance(200);
    stack.me(&key).await.ok();
}

#[tokio::test]
async fn a_lock_earned_on_another_function_spends_nothing_and_soon_stops_writes() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 5 } })).await;
    let warm = stack.function();
    warm.me(&key).await.ok();
    stack.fail(10, HOME).await;
    warm.me(&key).await.refused(429, LOCKED);
    stack.proxy.take_calls();
    warm.me(&key).await.refused(429, LOCKED);
    assert!(!stack.proxy.take_calls().iter().any(Call::is_write));
    assert_eq!(stack.credits(&key).await, 4);
}

#[tokio::test]
async fn a_lock_that_ttl_has_not_removed_is_gone_and_the_count_starts_again() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.fail(10, HOME).await;
    let lock = stack.items.find(Table::Counters, HOME).await;
    let ttl: i64 = lock["ttl"]["N"].as_str().unwrap().parse().unwrap();
    assert!(
        (300..=86_400).contains(&(ttl - stack.now() / 1_000)),
        "TTL is in seconds and outlasts the lock: {lock}"
    );
    stack.advance(2 * 86_400);
    stack.fail(9, HOME).await;
    stack.me(&key).await.ok();
    stack.fail(1, HOME).await;
    stack.me(&key).await.refused(429, LOCKED);
}

#[tokio::test]
async fn slow_guessing_does_not_grow_the_item() {
    let stack = Stack::start().await;
    for _ in 0..100 {
        stack.fail(1, HOME).await;
        stack.advance(40);
    }
    let item = stack.items.find(Table::Counters, HOME).await;
    assert!(crate::harness::item_size(&item) < 1_024, "{item}");
}

#[tokio::test]
async fn a_stranger_who_knows_a_keys_id_cannot_lock_its_owner_out() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    for _ in 0..10 {
        let guess =
            stack.call("GET /v1/auth/api-keys/me").bearer(format!("{}:{WRONG_KEY}", key.id));
        guess.from(ELSEWHERE).await.refused(401, "API_KEY_INVALID");
    }
    stack.me(&key).from(ELSEWHERE).await.refused(429, LOCKED);
    assert_eq!(stack.me(&key).await.has_status(200).remaining(), 199);
}

#[tokio::test]
async fn revoked_expired_malformed_and_misplaced_keys_are_failures() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let revoked = stack.key(json!({})).await;
    let expired = stack.key(json!({ "expiresAt": stack.now() + 1 })).await;
    let misplaced = stack.key(json!({ "ipAllowlist": [ELSEWHERE] })).await;
    stack.revoke(&revoked).await;
    stack.advance(1);
    stack.fail(6, HOME).await;
    stack.me(&revoked).await.refused(401, "API_KEY_REVOKED");
    stack.me(&expired).await.refused(401, "API_KEY_EXPIRED");
    stack.me("x".repeat(513)).await.refused(401, "API_KEY_INVALID");
    stack.me(&misplaced).await.refused(403, "IP_NOT_ALLOWED");
    stack.me(&key).await.refused(429, LOCKED);
}

#[tokio::test]
async fn other_refusals_are_not_failures() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let spent = stack.key(json!({ "credits": { "remaining": 0 } })).await;
    let disabled = stack.key(json!({})).await;
    stack.patch_tenant(&disabled.tenant, json!({ "disabled": true })).await;
    stack.fail(9, HOME).await;
    stack.call("GET /api/keys").await.refused(401, "API_KEY_MISSING");
    stack.call("GET /api/keys").key(&spent).await.refused(403, "ADMIN_REQUIRED");
    stack.call("GET /test/scoped").key(&spent).await.refused(403, "INSUFFICIENT_SCOPE");
    stack.me(&disabled).await.refused(403, "TENANT_DISABLED");
    stack.me(&spent).await.refused(429, "CREDITS_EXHAUSTED");
    stack.me(&key).await.ok();
}

#[tokio::test]
async fn failures_on_several_functions_at_once_all_count() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    for reply in stack.race(10, |function| function.me(WRONG_KEY)).await {
        reply.refused(401, "API_KEY_INVALID");
    }
    stack.me(&key).await.refused(429, LOCKED);
}

#[tokio::test]
async fn ipv6_is_locked_by_the_64() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    for host in 0..10 {
        stack.fail(1, &format!("2001:db8:1:2:{host}::1")).await;
    }
    stack.me(&key).from("2001:db8:1:2:ffff::9").await.refused(429, LOCKED);
    stack.me(&key).from("2001:db8:1:3::1").await.ok();
}

#[tokio::test]
async fn two_ipv4_mapped_clients_are_two_buckets() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.fail(10, "::ffff:203.0.113.9").await;
    stack.me(&key).from("203.0.113.9").await.refused(429, LOCKED);
    stack.me(&key).from("::ffff:203.0.113.10").await.ok();
}

#[tokio::test]
async fn an_exempt_range_is_never_locked() {
    let stack = Stack::with(&[("KEYWARD_LOCKOUT_EXEMPT", "203.0.113.0/24")]).await;
    let key = stack.key(json!({})).await;
    stack.fail(12, ELSEWHERE).await;
    stack.me(&key).from(ELSEWHERE).await.ok();
    stack.fail(10, HOME).await;
    stack.me(&key).await.refused(429, LOCKED);
}
