//! Callers with no key, on routes marked public.

use serde_json::json;

use crate::harness::{HOME, Stack, WRONG_KEY};

const PUBLIC: &str = "GET /test/public";
const ON: [(&str, &str); 1] = [("KEYWARD_PUBLIC_TIER", "true")];

#[tokio::test]
async fn it_is_off_by_default() {
    Stack::start().await.call(PUBLIC).await.refused(401, "API_KEY_MISSING");
}

#[tokio::test]
async fn it_opens_only_routes_marked_public() {
    let stack = Stack::with(&ON).await;
    for (route, line) in crate::harness::guarded_routes(&stack.admin) {
        let public = matches!(route.access(), keyward_api::Access::Key { public: true, .. });
        assert_eq!(stack.call(&line).await.code() == Some("API_KEY_MISSING"), !public, "{line}");
    }
}

#[tokio::test]
async fn each_address_gets_thirty_a_minute() {
    let stack = Stack::with(&ON).await;
    let replies = stack.race(33, |function| function.call(PUBLIC)).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 200).count(), 30);
    let wait = stack.call(PUBLIC).await.refused(429, "RATE_LIMIT_EXCEEDED").retry_after();
    stack.call(PUBLIC).from("203.0.113.9").await.ok();
    assert_eq!(stack.call(PUBLIC).key(stack.key(json!({})).await).await.remaining(), 199);
    stack.advance(wait);
    stack.call(PUBLIC).await.ok();
}

#[tokio::test]
async fn buckets_are_an_ipv4_address_or_an_ipv6_64() {
    let stack = Stack::with(&ON).await;
    let callers = [
        ("::ffff:203.0.113.1", 29),
        ("::ffff:203.0.113.2", 29),
        ("203.0.113.1", 28),
        ("2001:db8::1", 29),
        ("2001:db8::2", 28),
        ("2001:db8:0:1::1", 29),
    ];
    for (address, remaining) in callers {
        assert_eq!(stack.call(PUBLIC).from(address).await.remaining(), remaining, "{address}");
    }
}

#[tokio::test]
async fn ai_is_limited_to_five_within_the_thirty() {
    let stack = Stack::with(&ON).await;
    let replies = stack.race(8, |function| function.call("GET /test/ai")).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 200).count(), 5);
    assert_eq!(
        stack.call("GET /test/ai").await.refused(429, "RATE_LIMIT_EXCEEDED").json["details"]["limit"],
        5
    );
    assert_eq!(stack.call(PUBLIC).await.has_status(200).remaining(), 24);
    stack.advance(60);
    stack.call(PUBLIC).await.ok();
    stack.call("GET /test/ai").await.ok();
}

#[tokio::test]
async fn a_wrong_key_does_not_fall_back_to_it_and_a_locked_address_does_not_get_it() {
    let stack = Stack::with(&ON).await;
    stack.call(PUBLIC).await.ok();
    stack.call(PUBLIC).key(WRONG_KEY).await.refused(401, "API_KEY_INVALID");
    stack.fail(9, HOME).await;
    stack.call(PUBLIC).await.refused(429, "AUTH_RATE_LIMITED");
}
