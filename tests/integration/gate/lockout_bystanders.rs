//! A lockout does not hurt the wrong party.

use serde_json::json;

use crate::harness::signer::{Signer, b64};
use crate::harness::{HOME, Stack, WRONG_KEY};
use crate::signed::connect;

const LOCKED: (u16, &str) = (429, "AUTH_RATE_LIMITED");

#[tokio::test]
async fn only_an_admin_or_verifier_key_that_keyward_generated_passes_a_lock() {
    // Each has the form of a generated key.
    let (configured, imported) =
        ("sk_test_Static0123456789Static0123456789", "sk_test_Import0123456789Import0123456789");
    let stack = Stack::with(&[("ADMIN_API_KEYS", configured)]).await;
    let verifier = async || stack.key(json!({ "scopes": ["keys:verify"] })).await;
    let (first, second, revoked) = (verifier().await, verifier().await, verifier().await);
    stack.revoke(&revoked).await;
    let entry = json!({ "key": imported, "scopes": ["keys:verify"] });
    stack.as_admin("POST /api/keys/import").json(json!({ "keys": [entry] })).await.ok();
    let ordinary = stack.key(json!({})).await;
    for _ in 0..10 {
        let verify = stack.call("POST /api/keys/verify").key(&first).from("192.0.2.1");
        verify.json(json!({ "key": WRONG_KEY, "ip": HOME })).await.ok();
    }
    for function in [&*stack, &stack.function()] {
        for key in [configured, imported, &ordinary.secret, &revoked.secret, WRONG_KEY] {
            function.me(key).await.refused(LOCKED.0, LOCKED.1);
        }
        let verify = function.call("POST /api/keys/verify").key(&second);
        let verdict =
            verify.json(json!({ "key": ordinary.secret, "ip": "203.0.113.1" })).await.ok();
        assert_eq!(verdict["valid"], true);
        function.call("GET /api/keys").key(&stack.admin).await.ok();
        function.call("GET /api/keys").key(&second).await.refused(403, "ADMIN_REQUIRED");
    }
}

#[tokio::test]
async fn nothing_that_a_web_page_can_make_its_visitor_send_locks_the_visitor_out() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let fenced = stack.master().await;
    stack.patch_tenant(&fenced.account, json!({ "ipAllowlist": "203.0.113.1" })).await;
    let line = "POST /v1/auth/sessions";
    for _ in 0..10 {
        Signer::new(1, "ten_nobody").call(&stack, line, json!({})).await.has_status(401);
        fenced.call(&stack, line, json!({})).await.refused(403, "IP_NOT_ALLOWED");
        stack.call("POST /v1/provider-webhooks/bank").body("{}").await.has_status(401);
        stack.call("POST /v1/console/session").key(b64([7; 32])).await.has_status(401);
        for ticket in [b64([7; 32]), "not base64".to_owned()] {
            assert_eq!(connect(&stack, "visitor", &ticket).await, 401);
        }
    }
    stack.me(&key).await.ok();

    // The route that takes a portal link is no place to guess keys for free.
    for _ in 0..10 {
        stack.call("POST /v1/console/session").key(WRONG_KEY).await.has_status(401);
    }
    stack.me(&key).await.refused(LOCKED.0, LOCKED.1);
}

#[tokio::test]
async fn failures_in_the_query_lock_only_the_query_and_those_in_a_header_lock_both() {
    let stack = Stack::with(&[("KEYWARD_QUERY_KEYS", "true")]).await;
    let key = stack.key(json!({})).await;
    let in_query = |key: &str| stack.call(format!("GET /v1/auth/api-keys/me?api_key={key}"));
    for _ in 0..10 {
        in_query(WRONG_KEY).await.has_status(401);
    }
    in_query(&key.secret).await.refused(LOCKED.0, LOCKED.1);
    stack.me(&key).await.ok();
    stack.fail(10, "203.0.113.1").await;
    in_query(&key.secret).from("203.0.113.1").await.refused(LOCKED.0, LOCKED.1);
}

#[tokio::test]
async fn a_route_that_counts_no_failure_reveals_no_key() {
    let stack = Stack::start().await;
    let [right, wrong] = [1, 2].map(|n| crate::harness::signer::b64([n; 32]));
    stack.as_admin("POST /api/keys/import").json(json!({ "keys": [{ "key": right }] })).await.ok();
    let mut answers = Vec::new();
    for guess in [&right, &wrong] {
        let mut reply = stack.call("POST /v1/console/session").key(guess).await;
        reply.refused(401, "API_KEY_INVALID");
        answers.push((reply.json["detail"].take(), reply.headers.len()));
    }
    assert_eq!(answers[0], answers[1]);
    stack.me(&right).await.ok();
}
