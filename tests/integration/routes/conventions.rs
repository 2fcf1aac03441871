//! What holds for every route: request ids, the 404, and the limits on a body.

use serde_json::json;

use crate::harness::{Stack, WRONG_KEY};

const CREATE: &str = "POST /api/keys/create";

#[tokio::test]
async fn an_unknown_path_is_a_404_in_our_format_that_echoes_nothing() {
    let stack = Stack::start().await;
    for line in ["GET /nowhere/", &format!("GET /nowhere/{WRONG_KEY}?api_key={WRONG_KEY}")] {
        assert!(!stack.call(line).await.refused(404, "NOT_FOUND").text.contains(WRONG_KEY));
    }
    assert!(stack.proxy.take_calls().is_empty());
}

#[tokio::test]
async fn an_error_names_the_routes_template_and_a_request_id_that_the_client_cannot_choose() {
    let stack = Stack::start().await;
    let call =
        || stack.as_admin(format!("DELETE /api/keys/{WRONG_KEY}")).header("x-request-id", "chosen");
    let (first, second) = (call().await, call().await);
    assert_eq!(first.json["instance"], "/api/keys/{key}");
    assert_eq!(first.json["requestId"], first.header("x-request-id"));
    assert_ne!(first.header("x-request-id"), second.header("x-request-id"));
}

#[tokio::test]
async fn a_body_may_be_256_kib_and_no_more() {
    let stack = Stack::start().await;
    let padded = |bytes: usize| format!("{{}}{}", " ".repeat(bytes - 2));
    stack.as_admin(CREATE).body(padded(256 * 1_024)).await.created();
    stack.as_admin(CREATE).body(padded(256 * 1_024 + 1)).await.refused(413, "PAYLOAD_TOO_LARGE");
}

#[tokio::test]
async fn a_body_may_nest_32_deep_and_no_deeper() {
    let stack = Stack::start().await;
    let nested = |depth: usize| {
        format!(r#"{{"metadata":{{"a":{}{}}}}}"#, "[".repeat(depth - 2), "]".repeat(depth - 2))
    };
    stack.as_admin(CREATE).body(nested(32)).await.created();
    stack.as_admin(CREATE).body(nested(33)).await.invalid("32");
    stack.as_admin(CREATE).body(nested(100_000)).await.invalid("32");
    stack.key(json!({ "name": format!("\\\"{}", "[{".repeat(40)) })).await;
}

#[tokio::test]
async fn a_body_that_is_not_one_json_object_is_a_400() {
    let stack = Stack::start().await;
    let bodies: [&[u8]; 8] = [
        b"{",
        b"[]",
        b"null",
        b"7",
        b"{} {}",
        b"name=form",
        b"{\"name\":\"\xff\"}",
        br#"{"rateLimit":1,"rateLimit":2}"#,
    ];
    for body in bodies {
        stack.as_admin(CREATE).body(body).await.refused(400, "VALIDATION_FAILED");
    }
    assert_eq!(stack.as_admin("GET /api/keys").await.ok()["total"], 1);
}

#[tokio::test]
async fn the_gate_runs_before_the_body_is_read() {
    Stack::start().await.call(CREATE).body("{").await.refused(401, "API_KEY_MISSING");
}
