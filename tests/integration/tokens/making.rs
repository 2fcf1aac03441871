//! Who can make a token, what it holds, and what making it leaves behind.

use keyward_store::Table;
use serde_json::{Value, json};

use crate::harness::tokens::PAGE;
use crate::harness::{Calls, Fault, HOME, Key, Stack, portal};

#[tokio::test]
async fn a_token_stands_for_its_key_and_its_subject_tags_its_charges() {
    let stack = Stack::with_stream(&[]).await;
    let key = stack.key(json!({ "scopes": ["a:b", "c:d", "auth:manage"] })).await;
    let token = stack.token(&key, json!({ "subject": "zoë, 100%" })).await;
    assert!(token.secret.starts_with("kwt_"));
    assert_eq!(token.record["expiresAt"], stack.now() + 900_000);
    let verdict = stack.verdict(&token, json!({})).await;
    assert_eq!((&verdict["keyId"], &verdict["scopes"]), (&json!(key.id), &json!(["a:b", "c:d"])));
    assert_eq!(
        verdict["token"],
        json!({ "expiresAt": stack.now() + 900_000, "subject": "zoë, 100%" })
    );
    assert_eq!(
        stack.verdict(&token, json!({ "scopes": ["auth:manage"] })).await["token"],
        verdict["token"]
    );
    stack.advance(1);
    stack.verdict(&token, json!({ "tag": "given" })).await;
    stack.advance(1);
    assert!(stack.verdict(&key, json!({})).await.get("token").is_none());
    stack.catch_up().await;
    let tags: Vec<_> =
        stack.charges(&key.tenant, "").await.iter().map(|it| it["tag"].clone()).collect();
    assert_eq!(tags, [Value::Null, json!("given"), json!("zoë, 100%")]);

    for (sent, subject) in [(&token, "zo%C3%AB%2C%20100%25"), (&key, "")] {
        let check = stack
            .call("GET /v1/auth/check")
            .header("x-keyward-verifier", &stack.admin)
            .bearer(sent);
        assert_eq!(check.await.has_status(200).header("x-keyward-subject"), subject);
    }
    let found =
        stack.as_admin("POST /api/keys/find").json(json!({ "key": token.secret })).await.ok();
    assert_eq!(found["id"], key.id);
    let named = |id: &str| Key { secret: format!("{id}:{}", token.secret), ..key.clone() };
    assert_eq!(stack.code_of(&named(&key.id), json!({})).await, "VALID");
    assert_eq!(stack.code_of(&named(&stack.admin.id), json!({})).await, "API_KEY_INVALID");
}

#[tokio::test]
async fn making_one_counts_against_the_rate_limit_and_nothing_else() {
    let stack = Stack::with_stream(&[]).await;
    let first = stack.customer(json!([{ "name": "monthly", "per": "month", "max": 0 }])).await;
    let fields = json!({ "rateLimit": 3, "credits": { "remaining": 0 }, "webhookUrl": "http://127.0.0.1:9/" });
    let key = stack.sibling(&first, fields).await;
    let (audit, events) =
        (stack.items.all(Table::Audit).await, stack.items.all(Table::Webhooks).await);
    stack.token(&key, json!({})).await;
    let keys = stack.items.all(Table::Keys).await;
    let repeat =
        || stack.ask_for_token(&key, json!({ "credits": 5 })).header("idempotency-key", "same");
    assert_ne!(repeat().await.created()["token"], repeat().await.created()["token"]);
    assert_eq!(stack.items.all(Table::Keys).await, keys);
    assert_eq!(
        (stack.items.all(Table::Audit).await, stack.items.all(Table::Webhooks).await),
        (audit, events)
    );
    repeat().await.refused(429, "RATE_LIMIT_EXCEEDED");
    stack.catch_up().await;
    assert_eq!(
        (stack.used(&key.tenant).await, stack.charges(&key.tenant, "").await),
        (vec![0], vec![])
    );
    assert!(!stack.items.dump().await.contains("kwt_"));
}

#[tokio::test]
async fn only_a_customers_stored_secret_key_makes_one() {
    let stack = Stack::with(&[
        ("API_KEYS", "a-static-key-0001"),
        ("ADMIN_API_KEYS", "a-static-admin-0001"),
    ])
    .await;
    let key = stack.key(json!({})).await;
    for (secret, words) in [
        (stack.admin.secret.clone(), "An admin key"),
        ("a-static-admin-0001".to_owned(), "An admin key"),
        ("a-static-key-0001".to_owned(), "A static key"),
        (stack.verifier().await.secret, "keys:verify"),
        (stack.key(json!({ "allowedOrigins": [PAGE] })).await.secret, "A public key"),
        (stack.token(&key, json!({})).await.secret, "A token"),
        (portal::session(&stack, &stack.admin, &key.tenant).await, "A portal session"),
    ] {
        stack
            .ask_for_token(secret, json!({}))
            .header("origin", PAGE)
            .await
            .refused(403, "WRONG_CREDENTIAL")
            .says(words);
    }
}

#[tokio::test]
async fn bad_terms_are_refused_by_name() {
    let stack = Stack::start().await;
    let many: Vec<_> = (0..20).map(|n| format!("resource-number-{n}:read")).collect();
    let key =
        stack.key(json!({ "scopes": ([&many[..], &["auth:manage".to_owned()]].concat()) })).await;
    let origins: Vec<_> = (0..20).map(|n| format!("https://tenant-{n}.example.com")).collect();
    for (terms, words) in [
        (json!({ "expiresIn": 9 }), "expiresIn: must be 10 to 3600"),
        (json!({ "expiresIn": 3_601 }), "expiresIn: must be 10 to 3600"),
        (json!({ "expiresIn": -60 }), "expiresIn: must be 10 to 3600"),
        (json!({ "subject": "é".repeat(33) }), "subject: must be 1 to 64 bytes"),
        (json!({ "subject": "" }), "subject"),
        (json!({ "subject": "a\u{0}b" }), "control characters"),
        (json!({ "credits": -1 }), "credits"),
        (json!({ "allowedOrigins": [] }), "allowedOrigins: must hold 1 to 20"),
        (json!({ "allowedOrigins": ["https://example.com/"] }), "no slash"),
        (json!({ "allowedOrigins": origins }), "512 is the most"),
        (json!({ "scopes": many }), "512 is the most"),
        (json!({ "ipAllowlist": [HOME] }), "ipAllowlist"),
    ] {
        stack.ask_for_token(&key, terms).await.invalid(words);
    }
    for scope in ["a:b", "auth:manage"] {
        stack
            .ask_for_token(&key, json!({ "scopes": [scope] }))
            .await
            .refused(403, "REACH_EXCEEDED")
            .says(scope);
    }
    let full = json!({ "scopes": many[..5], "allowedOrigins": origins[..3], "subject": "s".repeat(64), "credits": 1_000_000, "expiresIn": 3_600 });
    stack.token(&key, full).await;
}

#[tokio::test]
async fn an_edit_that_began_before_the_first_token_does_not_lose_it() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let held = stack.proxy.inject(Calls::to("TransactWriteItems").first(1), Fault::Hang);
    let (_, token) = tokio::join!(stack.patch_key(&key, json!({ "name": "Edited" })), async {
        held.reached(1).await;
        let token = stack.token(&key, json!({})).await;
        held.lift();
        token
    });
    assert_eq!(stack.code_of(&token, json!({})).await, "VALID");
    assert_eq!(stack.record(&key).await["name"], "Edited");
}

#[tokio::test]
async fn a_replay_reaches_only_the_same_key_and_subject() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "scopes": ["payments:write"] })).await;
    let public = stack
        .sibling(&key, json!({ "scopes": ["payments:write"], "allowedOrigins": [PAGE] }))
        .await;
    let is_replay = async |key: &Key| {
        let request = stack
            .call("POST /v1/payments")
            .key(key)
            .header("origin", PAGE)
            .header("idempotency-key", "order-1");
        let reply = request.json(json!({ "amount": 0 })).await;
        reply.has_status(400).headers.contains_key("idempotent-replay")
    };
    let of = async |subject| stack.token(&key, json!({ "subject": subject })).await;
    let mut replays = Vec::new();
    for sender in [&key, &public, &of("ann").await, &of("bob").await, &of("ann").await, &key] {
        replays.push(is_replay(sender).await);
    }
    assert_eq!(replays, [false, false, false, false, true, true]);
}
