//! The three renderings of every error. `INSTA_UPDATE=always` rewrites the snapshots.

use std::fmt::Write;

use keyward_core::error::Code;
use keyward_store::Table;
use serde_json::json;

use crate::harness::{Calls, Fault, Reply, Stack, WRONG_KEY};

#[tokio::test]
async fn each_style_renders_every_error_as_its_snapshot_shows() {
    let mut codes: Vec<String> = Vec::new();
    for (style, content_type) in [
        ("problem", "application/problem+json"),
        ("error", "application/json"),
        ("errors", "application/json"),
    ] {
        let replies = one_of_each(&Stack::with(&[("KEYWARD_ERROR_STYLE", style)]).await).await;
        let mut snapshot = String::new();
        if style == "problem" {
            codes = replies.iter().flat_map(Reply::code).map(str::to_owned).collect();
        }
        for code in Code::ALL {
            let at = codes.iter().position(|earned| earned == code.as_str());
            let reply = &replies[at.unwrap_or_else(|| panic!("no request earns {code:?}"))];
            assert_eq!(reply.header("content-type"), content_type);
            let body =
                format!("{:#}", reply.json).replace(reply.header("x-request-id"), "[request id]");
            writeln!(snapshot, "# {} {}\n{body}\n", reply.status, code.as_str()).unwrap();
        }
        insta::assert_snapshot!(style, snapshot);
    }
}

/// A request that earns each code.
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
    let token = stack.token(&spent, json!({ "expiresIn": 10 })).await;
    let public = stack.key(json!({ "allowedOrigins": ["https://app.example.com"] })).await;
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
        stack.call("PUT /v1/health").await,
        stack.as_admin("POST /api/tenants").body(*b"\x1f\x8b\x08\x00").await,
        stack
            .as_admin(format!("PATCH /api/keys/{}", revoked.id))
            .json(json!({ "name": "Back" }))
            .await,
        stack.as_admin("POST /api/keys/create").body(" ".repeat(300_000)).await,
        stack.me(&key).from("203.0.113.66").await,
        stack.me(&key).await,
        stack.me(&spent).await,
        stack.me(&corrupt).await,
        stack.call("GET /v1/markets").key(&token).await,
        stack.call("GET /v1/markets").key(&public).await,
    ];
    let unpaid = stack.key(json!({})).await;
    stack.patch_tenant(&unpaid.tenant, json!({ "paymentRequired": true })).await;
    replies.push(stack.call("GET /v1/markets").key(&unpaid).await);
    let manager = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    replies.push(
        stack.call("POST /v1/auth/api-keys").key(&manager).json(json!({ "tier": "pro" })).await,
    );
    let once = |name| {
        stack
            .as_admin("POST /api/tenants")
            .header("idempotency-key", "k")
            .json(json!({ "name": name }))
    };
    stack
        .proxy
        .inject(Calls::writes().on(Table::Idempotency).nth(1), Fault::HangAfter)
        .kill(once("One"))
        .await;
    replies.extend([once("One").await, once("Two").await]);
    replies.push(stack.call("POST /test/once").key(&manager).await);
    let hooked = stack
        .key(json!({ "scopes": ["webhooks:manage"], "webhookUrl": "https://unknown.example" }))
        .await;
    let event = stack.publish(&hooked, json!({})).await;
    stack.work(0).await;
    for _ in 0..6 {
        let reply =
            stack.call(format!("POST /v1/webhooks/events/{event}/redeliver")).key(&hooked).await;
        replies.extend(Some(reply).filter(|reply| reply.status != 202));
    }
    replies.push(stack.call("POST /v1/provider-webhooks/bank").await);
    let market = json!({ "title": "Rain?", "outcomes": ["Yes", "No"], "liquidity": "100" });
    let market = stack.as_admin("POST /api/markets").json(market).await.created();
    let order =
        json!({ "marketId": market["id"], "outcomeIndex": 0, "side": "buy", "amount": "1" });
    replies.push(stack.as_admin("POST /v1/trades").json(order).await);
    let (master, line) = (stack.master().await, "GET /v1/auth/sessions");
    let signed = |age: i64| master.seal(&master.payload(line, json!({}), stack.now() - age));
    let envelope = signed(0);
    stack.call(line).json(envelope.clone()).await.ok();
    replies.extend([
        stack.call(line).json(envelope).await,
        stack.call(line).json(signed(200_000)).await,
        stack.as_admin(line).await,
    ]);
    replies.push(stack.call("GET /v1/auth/check").await);
    let stray = json!({ "attempt": "a", "code": "b", "state": "c" });
    replies.push(stack.call("POST /v1/console/sso/session").json(stray).await);
    stack
        .tier("empty", json!({ "scopes": ["markets:read"], "limits": crate::plans::monthly(0) }))
        .await;
    replies
        .push(stack.call("GET /v1/markets").key(stack.key(json!({ "tier": "empty" })).await).await);
    stack.patch_key(&manager, json!({ "disabled": true })).await;
    replies.push(stack.me(&manager).await);
    stack.proxy.inject(Calls::all(), Fault::Refuse);
    replies.push(stack.me(&key).await);
    replies
}
