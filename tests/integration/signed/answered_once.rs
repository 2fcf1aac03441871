//! A signed request that was refused does not run when the same bytes are sent again.

use serde_json::json;

use super::SESSIONS;
use crate::harness::signer::{AUDIENCE, request_id};
use crate::harness::{HOME, Stack};

const WITHDRAW: &str = "POST /v1/cash/withdraw";

#[tokio::test]
async fn whatever_refused_a_withdrawal_its_bytes_are_spent() {
    for cause in ["limit", "disabled", "allowlist", "lockout", "ahead"] {
        let stack = Stack::start().await;
        let session = stack.session(&stack.master().await, json!({})).await;
        let tenant = async |patch| stack.patch_tenant(&session.account, patch).await;
        stack.advance(55);
        match cause {
            "limit" => {
                tenant(json!({ "tier": "free" })).await;
                while session.call(&stack, SESSIONS, json!({})).await.status == 200 {}
            }
            "disabled" => _ = tenant(json!({ "disabled": true })).await,
            "allowlist" => _ = tenant(json!({ "ipAllowlist": "203.0.113.1" })).await,
            "lockout" => stack.fail(10, HOME).await,
            _ => {}
        }
        let body = r#"{"amount":"1"}"#;
        let at = stack.now() + if cause == "ahead" { 8_000 } else { 0 };
        let signed = session.triple(AUDIENCE, WITHDRAW, body, &request_id(at));
        let send = || stack.call(WITHDRAW).headers(signed.clone()).body(body);
        assert!(matches!(send().await.status, 400 | 403 | 429), "{cause}");
        if cause == "limit" {
            send().await.refused(409, "DUPLICATE_REQUEST_ID");
        }
        stack.advance(5);
        tenant(json!({ "disabled": false, "ipAllowlist": null })).await;
        send().from("203.0.113.1").await.refused(409, "DUPLICATE_REQUEST_ID");
    }
}
