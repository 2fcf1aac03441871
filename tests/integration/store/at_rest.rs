//! What the tables hold.

use keyward_store::Table;
use serde_json::json;

use crate::harness::{Stack, WRONG_KEY, item_size};

#[tokio::test]
async fn no_secret_is_stored_or_even_sent_to_the_store() {
    let stack = Stack::with(&[
        ("API_KEYS", "static-key-QWERTYUIOPASDFGHJKLZXCVB"),
        ("KEYWARD_QUERY_KEYS", "true"),
    ])
    .await;
    let key = stack.key(json!({ "webhookUrl": "https://example.com/hook" })).await;
    stack.call(format!("GET /v1/auth/api-keys/me?api_key={}", key.secret)).await.ok();
    stack.me("static-key-QWERTYUIOPASDFGHJKLZXCVB").await.ok();
    stack.me(WRONG_KEY).await.has_status(401);
    stack.as_admin(format!("DELETE /api/keys/{}", key.secret)).await.ok();
    stack.me(&key).await.has_status(401);

    let seen = format!("{} {:?}", stack.items.dump().await, stack.proxy.take_calls());
    assert!(seen.contains(&key.id));
    let ring: serde_json::Value =
        serde_json::from_slice(&std::fs::read(stack.pepper_file()).unwrap()).unwrap();
    let others = [&key.record["webhookSecret"], &ring["index"], &ring["peppers"]["1"]]
        .map(|value| value.as_str().unwrap());
    for secret in
        [&key.secret, &stack.admin.secret, "static-key-QWERTYUIOPASDFGHJKLZXCVB", WRONG_KEY]
            .iter()
            .chain(&others)
    {
        // A record shows a key's first and last few characters, so look for the middle.
        assert!(!seen.contains(&secret[17..29]), "{secret} reached the store");
    }
}

#[tokio::test]
async fn a_meter_stays_within_one_write_unit_after_days_of_use() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 2, "credits": { "remaining": 900, "refill": { "amount": 900, "interval": "daily" } } })).await;
    let functions = [stack.function(), stack.function(), stack.function()];
    for hour in 0..80 {
        for (function, status) in functions.iter().zip([200, 200, 429]) {
            function.me(&key).await.has_status(status);
        }
        if hour % 4 == 0 {
            stack.patch_key(&key, json!({ "credits": key.record["credits"] })).await;
        }
        let meter = stack.items.find(Table::Counters, &format!("METER#{}", key.id)).await;
        assert!(item_size(&meter) < 1_024, "{} bytes in hour {hour}: {meter}", item_size(&meter));
        stack.advance(3_607);
    }
}

#[tokio::test]
async fn a_meter_stays_within_one_write_unit_in_a_busy_minute() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let functions: Vec<_> = (0..8).map(|_| stack.function()).collect();
    for function in functions.iter().cycle().take(120) {
        function.me(&key).await.ok();
    }
    let meter = stack.items.find(Table::Counters, &key.id).await;
    assert!(item_size(&meter) < 1_024, "{meter}");
}

#[tokio::test]
async fn a_meter_shrinks_again_after_a_burst_of_functions_that_never_come_back() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 100 } })).await;
    for _ in 0..80 {
        stack.function().me(&key).await.ok();
    }
    stack.advance(60);
    stack.me(&key).await.ok();
    let meter = stack.items.find(Table::Counters, &key.id).await;
    assert!(item_size(&meter) < 256, "{meter}");
    assert_eq!(stack.credits(&key).await, 19);
}

#[tokio::test]
async fn using_a_key_never_writes_to_the_item_that_a_revocation_needs() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 5 } })).await;
    let before = stack.items.all(Table::Keys).await;
    for _ in 0..3 {
        stack.me(&key).await.ok();
        stack.advance(86_400);
    }
    assert_eq!(stack.items.all(Table::Keys).await, before);
}

#[tokio::test]
async fn what_strangers_leave_behind_expires_and_keys_do_not() {
    let stack = Stack::with(&[("KEYWARD_PUBLIC_TIER", "true")]).await;
    let key = stack.key(json!({ "expiresAt": stack.now() + 1 })).await;
    stack.fail(1, "203.0.113.9").await;
    stack.call("GET /test/public").from("203.0.113.9").await.ok();
    assert!(stack.items.dump().await.contains("203.0.113.9"));
    stack.advance(100 * 86_400);
    stack.items.delete_expired(stack.clock.now()).await;
    assert!(!stack.items.dump().await.contains("203.0.113.9"));
    stack.me(&key).await.refused(401, "API_KEY_EXPIRED");
}
