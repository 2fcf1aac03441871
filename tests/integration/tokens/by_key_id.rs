//! Verify with `keyId`, and with `count: false`.

use keyward_core::credentials::admin::AdminRole;
use serde_json::{Value, json};

use crate::harness::tokens::PAGE;
use crate::harness::{HOME, Stack};

const VERIFY: &str = "POST /api/keys/verify";

#[tokio::test]
async fn only_a_backend_or_an_owner_may_name_a_key_and_nobody_else_spends_it() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 10 } })).await;
    let (backend, verifier) = (stack.staff_key(AdminRole::Backend).await, stack.verifier().await);
    let named = json!({ "keyId": key.id });
    // A query takes the checks past the gate's first pass.
    for line in [VERIFY, VERIFY, &format!("{VERIFY}?x=1")] {
        for allowed in [&stack.admin, &backend] {
            assert_eq!(
                stack.call(line).key(allowed).json(named.clone()).await.ok()["keyId"],
                key.id
            );
        }
        for refused in [&verifier, &stack.staff_key(AdminRole::Support).await] {
            stack.call(line).key(refused).json(named.clone()).await.refused(403, "ADMIN_REQUIRED");
        }
    }
    let batch = json!({ "checks": [named, { "key": key.secret }] });
    let verdicts = stack.call("POST /api/keys/verify-batch").key(&verifier).json(batch).await.ok()
        ["verdicts"]
        .take();
    assert_eq!(
        (&verdicts[0]["error"]["code"], &verdicts[1]["code"]),
        (&json!("ADMIN_REQUIRED"), &json!("VALID"))
    );
    assert_eq!(stack.credits(&key).await, 3);
    stack.verify_on(&stack, &key, named).await.invalid("keyId: cannot be given beside key");
}

#[tokio::test]
async fn an_id_is_judged_as_its_key_and_names_nothing_but_a_customers_api_key() {
    let stack = Stack::start().await;
    let (key, revoked) =
        (stack.key(json!({ "ipAllowlist": [HOME] })).await, stack.key(json!({})).await);
    let public = stack.key(json!({ "allowedOrigins": [PAGE] })).await;
    let master = stack.added_master(&stack.master().await).await.1;
    stack.revoke(&revoked).await;
    let code = async |asked: Value| stack.as_admin(VERIFY).json(asked).await.ok()["code"].take();
    for _ in 0..4 {
        for id in [&*stack.admin.id, &master, &stack.verifier().await.id, "key_unknown"] {
            assert_eq!(code(json!({ "keyId": id, "ip": HOME })).await, "API_KEY_INVALID");
        }
    }
    stack.me(&key).await.ok();
    assert_eq!(code(json!({ "keyId": key.id })).await, "IP_NOT_ALLOWED");
    assert_eq!(code(json!({ "keyId": revoked.id })).await, "API_KEY_REVOKED");
    assert_eq!(code(json!({ "keyId": public.id })).await, "ORIGIN_NOT_ALLOWED");
    stack.fail(10, HOME).await;
    assert_eq!(code(json!({ "keyId": key.id, "ip": HOME })).await, "VALID");
}

#[tokio::test]
async fn an_uncharged_check_meets_only_the_keys_rate_limit() {
    let stack = Stack::with_stream(&[]).await;
    let first = stack.customer(json!([{ "name": "monthly", "per": "month", "max": 1 }])).await;
    let key = stack.sibling(&first, json!({ "rateLimit": 4, "credits": { "remaining": 1 } })).await;
    let token = stack.token(&key, json!({ "credits": 1 })).await;
    let free = || json!({ "count": false, "cost": 5, "chargeId": "an-id-made-at-random" });
    let verdict = stack.verdict(&token, free()).await;
    assert!(
        verdict["valid"] == true && verdict.get("chargeId").or(verdict.get("receipt")).is_none(),
        "{verdict}"
    );
    assert_eq!(
        (&verdict["limits"][0]["remaining"], &verdict["credits"]["remaining"]),
        (&json!(1), &json!(1))
    );
    assert_eq!(stack.admitted(&token, 2).await, 1);
    assert_eq!(
        stack.code_of(&key, json!({ "count": false, "scopes": ["a:b"] })).await,
        "INSUFFICIENT_SCOPE"
    );
    assert_eq!(stack.code_of(&token, free()).await, "VALID");
    assert_eq!(stack.code_of(&token, free()).await, "RATE_LIMIT_EXCEEDED");
    stack
        .verify_on(&stack, &key, json!({ "count": false, "estimate": true }))
        .await
        .invalid("estimate");
    stack.catch_up().await;
    assert_eq!(
        (stack.used(&key.tenant).await, stack.charges(&key.tenant, "").await.len()),
        (vec![1], 1)
    );
    assert_eq!(
        stack.history(&key.tenant, "").await["total"],
        json!({ "requests": 1, "credits": 1 })
    );
}
