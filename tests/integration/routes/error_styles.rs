//! The three renderings of every error. `INSTA_UPDATE=always` rewrites the snapshots.

use std::fmt::Write;

use keyward_core::error::Code;
use keyward_store::Table;
use serde_json::json;

use crate::harness::{Calls, Fault, Reply, Stack, WRONG_KEY};

#[tokio::test]
async fn each_style_renders_every_error_as_its_snapshot_shows() {
    for (style, content_type) in [
        ("problem", "application/problem+json"),
        ("error", "application/json"),
        ("errors", "application/json"),
    ] {
        let replies = one_of_each(&Stack::with(&[("KEYWARD_ERROR_STYLE", style)]).await).await;
        if style == "problem" {
            assert_eq!(
                replies.iter().flat_map(Reply::code).collect::<Vec<_>>(),
                Code::ALL.iter().map(|code| code.as_str()).collect::<Vec<_>>()
            );
        }
        let mut snapshot = String::new();
        for (code, reply) in Code::ALL.iter().zip(replies) {
            assert_eq!(reply.header("content-type"), content_type);
            let body =
                format!("{:#}", reply.json).replace(reply.header("x-request-id"), "[request id]");
            writeln!(snapshot, "# {} {}\n{body}\n", reply.status, code.as_str()).unwrap();
        }
        insta::assert_snapshot!(style, snapshot);
    }
}

/// A request that earns each code, in the order of [`Code::ALL`].
async fn one_of_each(stack: &Stack) -> Vec<Reply> {
    let key = stack
        .key(json!({ "tier": "free", "rateLimit": 1, "ipAllowlist": [crate::harness::HOME] }))
        .await;
    let expired = stack.key(json!({ "expiresAt": stack.now() + 1 })).await;
    let spent = stack.key(json!({ "credits": { "remaining": 0 } })).await;
    let (revoked, disabled, corrupt) =
        (stack.key(json!({})).await, stack.key(json!({})).await, stack.key(json!({})).await);
    stack.revoke(&revoked).await;
    stack.patch_tenant(&disabled.tenant, json!({ "disabled": true })).await;
    stack.items.set(Table::Keys, &corrupt.id, "ipAllowlist", json!({ "N": "1" })).await;
    stack.fail(10, "203.0.113.66").await;
    stack.advance(15);
    stack.me(&key).await.ok();
    let mut replies = vec![
        stack.as_admin("POST /api/keys/create").json(json!({ "rateLimit": 0 })).await,
        stack.call("GET /api/keys").await,
        stack.me(WRONG_KEY).await,
        stack.me(&revoked).await,
        stack.me(&expired).await,
        stack.call("GET /test/scoped").key(&key).await,
        stack.me(&key).from("203.0.113.9").await,
        stack.call("GET /api/keys").key(&key).await,
        stack.call("GET /test/ai").key(&key).await,
        stack.me(&disabled).await,
        stack.call("GET /nowhere").await,
        stack
            .as_admin(format!("PATCH /api/keys/{}", revoked.id))
            .json(json!({ "name": "Back" }))
            .await,
        stack.as_admin("POST /api/keys/create").body(" ".repeat(300_000)).await,
        stack.me(&key).from("203.0.113.66").await,
        stack.me(&key).await,
        stack.me(&spent).await,
        stack.me(&corrupt).await,
    ];
    stack.proxy.inject(Calls::all(), Fault::Refuse);
    replies.push(stack.me(&key).await);
    replies
}
