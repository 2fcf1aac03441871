//! Step 7: fixed clock minutes, counted exactly.

use std::time::Duration;

use keyward_core::time::Clock;
use serde_json::json;

use crate::harness::{Calls, Fault, START, Stack};

const EXCEEDED: &str = "RATE_LIMIT_EXCEEDED";

#[tokio::test]
async fn each_tier_has_its_limit_and_default_scopes() {
    let stack = Stack::start().await;
    let read = ["markets:read", "markets:quote", "portfolio:read"];
    let trade = [&read[..], &["trades:read", "trades:write"]].concat();
    let tiers = [
        ("free", 60, &read[..]),
        ("basic", 200, &read),
        ("developer", 300, &read),
        ("pro", 2_000, &read),
        ("enterprise", 10_000, &trade),
        ("mm", 30_000, &trade),
    ];
    for (tier, limit, scopes) in tiers {
        let reply = stack.me(stack.key(json!({ "tier": tier })).await).await;
        assert_eq!(
            (reply.header("x-ratelimit-limit"), &reply.ok()["scopes"]),
            (&*limit.to_string(), &json!(scopes)),
            "{tier}"
        );
    }
}

#[tokio::test]
async fn fifty_calls_at_once_against_a_limit_of_five_admit_exactly_five() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 5 })).await;
    // The first round races to create the meter, the second to turn its minute over.
    for _ in 0..2 {
        let (passed, refused): (Vec<_>, Vec<_>) = stack
            .race(50, |function| function.me(&key))
            .await
            .into_iter()
            .partition(|reply| reply.status == 200);
        let mut remaining: Vec<_> = passed.iter().map(|reply| reply.remaining()).collect();
        remaining.sort_unstable();
        assert_eq!(remaining, [0, 1, 2, 3, 4]);
        assert!(refused.iter().all(|reply| reply.refused(429, EXCEEDED).remaining() == 0));
        stack.advance(60);
    }
}

#[tokio::test]
async fn racing_within_the_limit_refuses_nobody() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 24 })).await;
    for reply in stack.race(24, |function| function.me(&key)).await {
        reply.ok();
    }
    stack.me(&key).await.refused(429, EXCEEDED);
}

#[tokio::test]
async fn headers_give_the_limit_what_is_left_and_when_it_resets() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 3 })).await;
    stack.advance(20);
    let reply = stack.me(&key).await;
    let names = [
        "x-ratelimit-limit",
        "x-ratelimit-remaining",
        "x-ratelimit-reset",
        "ratelimit-policy",
        "ratelimit",
    ];
    let reset = (START.seconds() + 60).to_string();
    assert_eq!(
        names.map(|name| reply.header(name)),
        ["3", "2", &reset, r#""default";q=3;w=60"#, r#""default";r=2;t=40"#]
    );
}

#[tokio::test]
async fn errors_to_an_identified_caller_carry_the_headers_too() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 3, "ipAllowlist": [crate::harness::HOME] })).await;
    stack.me(&key).await.ok();
    for function in [&stack, &stack.function()] {
        assert_eq!(function.call("GET /api/keys").key(&key).await.has_status(403).remaining(), 2);
        assert_eq!(
            function.call("GET /test/scoped").key(&key).await.has_status(403).remaining(),
            2
        );
        assert_eq!(function.me(&key).from("203.0.113.9").await.has_status(403).remaining(), 2);
    }
    assert_eq!(
        stack.as_admin("GET /api/keys/key_unknown").await.has_status(404).remaining(),
        9_998
    );
    assert_eq!(
        stack.as_admin("POST /api/keys/create").body("{").await.has_status(400).remaining(),
        9_997
    );
}

#[tokio::test]
async fn a_client_that_waits_retry_after_gets_in_and_not_a_second_sooner() {
    let stack = Stack::start().await;
    for (into_minute, wait) in [(0, 60), (1, 60), (20_500, 40), (59_999, 1)] {
        stack.clock.advance(Duration::from_millis(
            60_000 - stack.now().unsigned_abs() % 60_000 + into_minute,
        ));
        let key = stack.key(json!({ "rateLimit": 1 })).await;
        stack.me(&key).await.ok();
        let reply = stack.me(&key).await;
        assert_eq!(reply.refused(429, EXCEEDED).retry_after(), wait);
        assert_eq!(
            reply.json["details"],
            json!({ "limit": 1, "windowSeconds": 60, "retryAfter": wait })
        );
        stack.advance(wait - 1);
        stack.me(&key).await.refused(429, EXCEEDED);
        stack.advance(1);
        stack.me(&key).await.ok();
    }
}

#[tokio::test]
async fn keys_of_one_tenant_are_limited_apart_and_one_key_across_routes_and_addresses() {
    let stack = Stack::start().await;
    let first = stack.key(json!({ "rateLimit": 1 })).await;
    let second = stack.key(json!({ "rateLimit": 1, "tenantId": first.tenant })).await;
    stack.me(&first).await.ok();
    stack.call("GET /test/public").key(&first).from("203.0.113.9").await.refused(429, EXCEEDED);
    stack.me(&second).await.ok();
}

#[tokio::test]
async fn a_function_whose_clock_lags_cannot_reopen_a_minute() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 2 })).await;
    let lagging = stack.function_on(Clock::stopped(START + Duration::from_secs(59)));
    stack.advance(59);
    lagging.me(&key).await.ok();
    lagging.me(&key).await.ok();
    stack.advance(1);
    let mut passed = 0;
    for function in [&stack, &lagging].repeat(4) {
        passed += usize::from(function.me(&key).await.status == 200);
    }
    assert_eq!(passed, 2);
}

#[tokio::test]
async fn a_debit_delayed_past_the_minutes_end_does_not_wipe_the_new_count() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 2 })).await;
    let held = stack.proxy.inject(Calls::writes().nth(1), Fault::Hang);
    let late = tokio::spawn(stack.function().me(&key).into_future());
    held.reached(1).await;
    stack.advance(60);
    stack.me(&key).await.ok();
    stack.me(&key).await.ok();
    held.lift();
    assert!(matches!(late.await.unwrap().status, 200 | 429));
    stack.me(&key).await.refused(429, EXCEEDED);
}

#[tokio::test]
async fn a_request_that_a_revocation_overtakes_holds_its_place_and_then_spends_nothing() {
    for (rate_limit, credits, refusal) in [(2, 10, EXCEEDED), (10, 2, "CREDITS_EXHAUSTED")] {
        let stack = Stack::start().await;
        let limits = json!({ "rateLimit": rate_limit, "credits": { "remaining": credits } });
        let key = stack.key(limits).await;
        stack.me(&key).await.ok();
        let read = stack.proxy.inject(Calls::to("BatchGetItem").first(1), Fault::Hang);
        let debit = stack.proxy.inject(Calls::writes().first(1), Fault::HangAfter);
        let (overtaken, ()) = tokio::join!(stack.me(&key), async {
            read.reached(1).await;
            debit.reached(1).await;
            debit.lift();
            stack.me(&key).await.refused(429, refusal);
            stack.revoke(&key).await;
            read.lift();
        });
        overtaken.refused(401, "API_KEY_REVOKED");
        assert_eq!(stack.credits(&key).await, credits - 1);
    }
}
