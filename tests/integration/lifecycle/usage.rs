//! `GET /v1/account/usage`. That it adds no write to the hot path is pinned in `store::round_trips`.

use serde_json::{Value, json};

use crate::harness::{Key, Stack};

async fn usage(stack: &Stack, caller: &Key, of: &Key) -> Value {
    stack.call(format!("GET /v1/account/usage?keyId={}", of.id)).key(caller).await.ok()
}

#[tokio::test]
async fn it_counts_requests_failures_and_rejections_by_the_clock_hour() {
    let stack = Stack::start().await;
    let caller = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    let key = stack.key(json!({ "tenantId": caller.tenant, "rateLimit": 2 })).await;
    let start = stack.now();
    for status in [200, 200, 429] {
        stack.me(&key).await.has_status(status);
    }
    stack.advance(3_600);
    stack.me(&key).await.ok();
    stack.call("GET /api/keys").key(&key).await.has_status(403);

    let now = usage(&stack, &caller, &key).await;
    assert_eq!(
        (&now["requests"]["1h"], &now["requests"]["24h"], &now["lastUsedAt"]),
        (&json!(1), &json!(3), &json!(stack.now()))
    );
    assert_eq!(now["auth"]["24h"], json!({ "failures": 1, "rateLimitRejections": 1 }));
    assert_eq!(
        now["requests"]["hourly"][22],
        json!({ "hour": start, "requests": 2, "failures": 0, "rateLimitRejections": 1 })
    );

    stack.advance(23 * 3_600);
    let later = usage(&stack, &caller, &key).await;
    assert_eq!((&later["requests"]["1h"], &later["requests"]["24h"]), (&json!(0), &json!(1)));
    assert_eq!(later["auth"]["24h"]["rateLimitRejections"], 0);
}

#[tokio::test]
async fn it_shows_when_the_old_key_of_a_pair_has_gone_quiet() {
    let stack = Stack::start().await;
    let old = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    stack.me(&old).await.ok();
    let new = stack.rotate(&old, json!({})).await;
    stack.advance(3_600);
    let (quiet, own) =
        (usage(&stack, &new, &old).await, stack.call("GET /v1/account/usage").key(&new).await.ok());
    assert_eq!(
        (&quiet["requests"]["1h"], &quiet["lastUsedAt"]),
        (&json!(0), &json!(stack.now() - 3_600_000))
    );
    assert_eq!((&own["apiKeyId"], &own["requests"]["24h"]), (&json!(new.id), &json!(2)));
}

#[tokio::test]
async fn another_tenants_key_is_a_404() {
    let stack = Stack::start().await;
    let caller = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    stack
        .call(format!("GET /v1/account/usage?keyId={}", stack.admin.id))
        .key(&caller)
        .await
        .refused(404, "NOT_FOUND");
}
