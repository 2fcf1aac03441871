//! `Idempotency-Key`, when nothing dies.

use keyward_api::Idempotency;
use keyward_cli::catalog;
use serde_json::json;

use crate::harness::{Calls, Fault, Function, Key, Request, Stack};

fn create(function: &Function, admin: &Key, name: &str) -> Request {
    function
        .call("POST /api/keys/create")
        .key(admin)
        .header("idempotency-key", "k1")
        .json(json!({ "name": name, "metadata": { "key": "kept" } }))
}

async fn key_count(stack: &Stack) -> u64 {
    stack.as_admin("GET /api/keys").await.ok()["total"].as_u64().unwrap() - 1
}

#[test]
fn every_post_and_put_that_takes_an_api_key_honours_the_header() {
    for (_, route) in catalog::routes() {
        let takes_keys =
            matches!(route.access(), keyward_api::Access::Admin | keyward_api::Access::Key { .. });
        // Verify changes nothing but a meter, and a replayed verdict would outlive a revocation. A charge is settled
        // or refunded once anyway. Find and explain only read.
        if takes_keys
            && ![
                "VerifyKey",
                "VerifyBatch",
                "SettleEstimate",
                "RefundCharge",
                "FindKey",
                "ExplainKey",
            ]
            .contains(&route.name())
            && route.method().is_some_and(|method| method == "POST" || method == "PUT")
        {
            assert_ne!(route.idempotency(), Idempotency::Ignored, "{}", route.name());
        }
    }
}

#[tokio::test]
async fn a_repeat_gets_the_first_response_without_its_secrets() {
    let stack = Stack::start().await;
    let first = create(&stack, &stack.admin, "One").await;
    let again = create(&stack.function(), &stack.admin, "One").await;
    assert_eq!(
        (first.headers.get("idempotent-replay"), again.header("idempotent-replay")),
        (None, "true")
    );
    let mut expected = first.created();
    let stored = stack.items.dump().await;
    for secret in ["key", "webhookSecret"] {
        assert!(
            !stored.contains(&expected[secret].take().as_str().unwrap()[17..29]),
            "{secret} is in a table"
        );
    }
    assert_eq!((again.created(), key_count(&stack).await), (expected, 1));
}

#[tokio::test]
async fn another_body_path_or_minting_key_is_a_422() {
    let stack = Stack::start().await;
    create(&stack, &stack.admin, "One").await.created();
    create(&stack, &stack.admin, "Two").await.refused(422, "IDEMPOTENCY_CONFLICT");
    let other_admin = stack.admin_key().await;
    create(&stack, &other_admin, "One").await.refused(422, "IDEMPOTENCY_CONFLICT");

    let tenant = |key: &Key, name| {
        stack
            .call("POST /api/tenants")
            .key(key)
            .header("idempotency-key", name)
            .json(json!({ "name": "One" }))
    };
    tenant(&stack.admin, "k1").await.refused(422, "IDEMPOTENCY_CONFLICT");
    assert_eq!(
        tenant(&stack.admin, "k2").await.created(),
        tenant(&other_admin, "\"k2\"").await.created()
    );
}

#[tokio::test]
async fn tenants_do_not_share_idempotency_keys() {
    let stack = Stack::start().await;
    for _ in 0..2 {
        let caller = stack.key(json!({ "scopes": ["auth:manage"] })).await;
        let made = stack
            .call("POST /v1/auth/api-keys")
            .key(&caller)
            .header("idempotency-key", "same")
            .await
            .created();
        assert_eq!(made["tenantId"], caller.tenant);
    }
}

#[tokio::test]
async fn a_record_lasts_24_hours_whether_or_not_dynamodb_has_deleted_it() {
    let stack = Stack::start().await;
    create(&stack, &stack.admin, "One").await.created();
    stack.advance(86_399);
    create(&stack, &stack.admin, "Two").await.has_status(422);
    stack.advance(1);
    assert!(create(&stack, &stack.admin, "Two").await.created()["key"].is_string());
}

#[tokio::test]
async fn a_client_error_is_replayed_and_never_stores_a_misplaced_secret() {
    let stack = Stack::start().await;
    let request = || {
        stack
            .as_admin("POST /api/keys/import")
            .header("idempotency-key", "k")
            .json(json!({ "keys": "a-misplaced-secret" }))
    };
    let (first, again) = (request().await, request().await);
    assert_eq!(
        (&first.invalid("keys").text, again.header("idempotent-replay")),
        (&again.text, "true")
    );
    assert_eq!(again.header("content-type"), "application/problem+json");
    assert!(!stack.items.dump().await.contains("misplaced"));
}

#[tokio::test]
async fn a_malformed_header_is_a_400() {
    let stack = Stack::start().await;
    for bad in ["", "a b", "a,b", "\"open", "é", &"x".repeat(256)] {
        stack
            .as_admin("POST /api/keys/create")
            .header("idempotency-key", bad)
            .await
            .invalid("Idempotency-Key");
    }
    assert_eq!(key_count(&stack).await, 0);
}

#[tokio::test]
async fn twenty_at_once_have_one_effect() {
    let stack = Stack::start().await;
    let replies = stack.race(20, |function| create(function, &stack.admin, "One")).await;
    assert_eq!(replies.iter().filter(|reply| reply.json["data"]["key"].is_string()).count(), 1);
    for reply in replies.iter().filter(|reply| reply.status != 201) {
        assert!(reply.refused(409, "IDEMPOTENCY_IN_PROGRESS").retry_after() > 0);
    }
    assert_eq!(key_count(&stack).await, 1);
}

#[tokio::test]
async fn a_replay_counts_against_the_limit_and_costs_no_credit_even_when_none_is_left() {
    let stack = Stack::start().await;
    let admin = stack.admin_key().await;
    stack.patch_key(&admin, json!({ "rateLimit": 10, "credits": { "remaining": 2 } })).await;
    create(&stack, &admin, "One").await.created();
    assert_eq!(
        (create(&stack, &admin, "One").await.remaining(), stack.credits(&admin).await),
        (8, 1)
    );
    stack.me(&admin).await.ok();
    assert_eq!(create(&stack, &admin, "One").await.has_status(201).remaining(), 6);

    let new = || stack.call("POST /api/keys/create").key(&admin).header("idempotency-key", "k2");
    assert_eq!(new().await.refused(429, "CREDITS_EXHAUSTED").remaining(), 6);
    assert_eq!(new().await.remaining(), 6);
}

#[tokio::test]
async fn a_lost_reply_to_either_write_still_gives_the_secret_once() {
    for write in 1..=2 {
        let stack = Stack::start().await;
        let lost = stack.proxy.inject(Calls::to("TransactWriteItems").nth(write), Fault::LoseReply);
        let key: Key = create(&stack, &stack.admin, "One").await.created().into();
        stack.me(&key).await.ok();
        assert_eq!((lost.hits(), key_count(&stack).await), (1, 1));
    }
}
