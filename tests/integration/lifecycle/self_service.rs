//! `/v1/auth/api-keys`.

use serde_json::{Value, json};

use crate::harness::{Calls, Fault, HOME, Key, Stack};

const CREATE: &str = "POST /v1/auth/api-keys";

async fn manager(stack: &Stack, mut extra: Value) -> Key {
    extra["scopes"] = json!(["auth:manage", "markets:read"]);
    stack.key(extra).await
}

#[tokio::test]
async fn what_is_left_out_is_narrowed_to_the_caller() {
    let stack = Stack::start().await;
    let end = stack.now() + 60_000;
    let caller = manager(
        &stack,
        json!({ "rateLimit": 10, "ipAllowlist": "198.51.100.0/24", "expiresAt": end }),
    )
    .await;
    let child = stack.mint(&caller, json!({})).await;
    let expected = json!({
        "tier": "free", "scopes": ["markets:read"], "rateLimit": 10, "ipAllowlist": ["198.51.100.0/24"],
        "expiresAt": end, "tenantId": caller.tenant, "createdBy": caller.id,
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&stack.me(&child).await.ok()[field], value, "{field}");
    }
    let on_pro = manager(&stack, json!({ "tier": "pro" })).await;
    assert_eq!(stack.mint(&on_pro, json!({})).await.record["tier"], "developer");
}

#[tokio::test]
async fn what_is_asked_beyond_the_caller_is_a_403() {
    let stack = Stack::start().await;
    let caller =
        manager(&stack, json!({ "ipAllowlist": HOME, "expiresAt": stack.now() + 60_000 })).await;
    let child = stack.mint(&caller, json!({})).await;
    for (body, code) in [
        (json!({ "scopes": ["trades:write"] }), "REACH_EXCEEDED"),
        (json!({ "tier": "developer" }), "REACH_EXCEEDED"),
        (json!({ "ipAllowlist": [] }), "REACH_EXCEEDED"),
        (json!({ "ipAllowlist": "198.51.100.0/24" }), "REACH_EXCEEDED"),
        (json!({ "expiresAt": stack.now() + 60_001 }), "REACH_EXCEEDED"),
        (json!({ "rateLimit": 1 }), "ADMIN_REQUIRED"),
        (json!({ "credits": { "remaining": 1 } }), "ADMIN_REQUIRED"),
    ] {
        for line in [
            CREATE.to_owned(),
            format!("PATCH /v1/auth/api-keys/{}", child.id),
            format!("PATCH /v1/auth/api-keys/{}", caller.id),
        ] {
            stack.call(line).key(&caller).json(body.clone()).await.refused(403, code);
        }
    }
}

#[tokio::test]
async fn only_an_admin_grants_keys_verify() {
    let stack = Stack::start().await;
    let caller = stack.key(json!({ "scopes": ["auth:manage", "keys:verify"] })).await;
    stack
        .call(CREATE)
        .key(&caller)
        .json(json!({ "scopes": ["keys:verify"] }))
        .await
        .refused(403, "ADMIN_REQUIRED");
}

#[tokio::test]
async fn a_wider_key_is_beyond_reach_and_another_tenants_does_not_exist() {
    let stack = Stack::start().await;
    let caller = manager(&stack, json!({})).await;
    let wider = stack.key(json!({ "tenantId": caller.tenant, "scopes": ["trades:write"] })).await;
    let foreign = stack.key(json!({ "scopes": [] })).await;
    for method in ["PATCH", "DELETE"] {
        let call = |key: &Key| {
            stack
                .call(format!("{method} /v1/auth/api-keys/{}", key.id))
                .key(&caller)
                .json(json!({ "scopes": [] }))
        };
        call(&wider).await.refused(403, "REACH_EXCEEDED");
        call(&foreign).await.refused(404, "NOT_FOUND");
    }
    assert_eq!(stack.call("GET /v1/auth/api-keys").key(&caller).await.ok()["total"], 2);
}

#[tokio::test]
async fn a_key_with_credits_a_rotated_key_and_an_admin_key_mint_nothing_here() {
    let stack = Stack::start().await;
    let (metered, rotated) = (
        manager(&stack, json!({ "credits": { "remaining": 9 } })).await,
        manager(&stack, json!({})).await,
    );
    stack.rotate(&rotated, json!({})).await;
    for caller in [&metered, &rotated, &stack.admin] {
        stack.call(CREATE).key(caller).await.refused(403, "REACH_EXCEEDED");
    }
}

#[tokio::test]
async fn five_are_active_at_most_however_many_race() {
    let stack = Stack::start().await;
    let caller = manager(&stack, json!({})).await;
    let replies = stack.race(9, |function| function.call(CREATE).key(&caller)).await;
    let (made, refused): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply.status == 201);
    assert_eq!(made.len(), 5);
    refused.iter().for_each(|reply| _ = reply.refused(409, "CONFLICT"));

    let successor = stack.rotate(&made[0].created().into(), json!({ "graceSeconds": 0 })).await;
    stack.call(CREATE).key(&caller).await.refused(409, "CONFLICT");
    stack.call("DELETE /v1/auth/api-keys/me").key(&successor).await.ok();
    stack.me(&successor).await.refused(401, "API_KEY_REVOKED");
    stack.mint(&caller, json!({})).await;
}

#[tokio::test]
async fn twenty_are_made_in_an_hour_at_most() {
    let stack = Stack::start().await;
    let caller = manager(&stack, json!({})).await;
    for _ in 0..20 {
        let key = stack.mint(&caller, json!({})).await;
        stack.call(format!("DELETE /v1/auth/api-keys/{}", key.id)).key(&caller).await.ok();
        stack.advance(1);
    }
    let retry = || stack.call(CREATE).key(&caller).header("idempotency-key", "again");
    stack.advance(retry().await.refused(429, "RATE_LIMIT_EXCEEDED").retry_after() - 1);
    retry().await.has_status(429);
    stack.advance(1);
    retry().await.created();
}

#[tokio::test]
async fn a_caller_that_is_narrowed_or_revoked_in_mid_request_mints_nothing() {
    let stack = Stack::start().await;
    for (revoke, status) in [(false, 403), (true, 401)] {
        let caller = manager(&stack, json!({})).await;
        let pause = stack.proxy.inject(Calls::to("TransactWriteItems").nth(1), Fault::Hang);
        let request = stack.call(CREATE).key(&caller).json(json!({ "scopes": ["markets:read"] }));
        let (reply, ()) = tokio::join!(request.into_future(), async {
            pause.reached(1).await;
            match revoke {
                true => stack.revoke(&caller).await,
                false => drop(stack.patch_key(&caller, json!({ "scopes": ["auth:manage"] })).await),
            }
            pause.lift();
        });
        reply.has_status(status);
    }
}
