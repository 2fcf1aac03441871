//! Step 4: the tenant, then the key's and the tenant's allowlists.

use keyward_store::Table;
use serde_json::json;

use crate::harness::{HOME, Stack};

#[tokio::test]
async fn a_range_admits_its_first_and_last_address_and_no_neighbour() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "ipAllowlist": " 203.0.113.16/28 , 2001:db8:a::/48," })).await;
    assert_eq!(key.record["ipAllowlist"], json!(["203.0.113.16/28", "2001:db8:a::/48"]));
    for inside in ["203.0.113.16", "203.0.113.31", "2001:db8:a:ffff::1"] {
        stack.me(&key).from(inside).await.ok();
    }
    for outside in ["203.0.113.15", "203.0.113.32", "2001:db8:b::"] {
        stack.me(&key).from(outside).await.refused(403, "IP_NOT_ALLOWED");
    }
}

#[tokio::test]
async fn where_key_and_tenant_both_have_a_list_both_must_pass() {
    let stack = Stack::start().await;
    let tenant = stack
        .tenant(json!({ "name": "Acme", "ipAllowlist": ["203.0.113.1", "203.0.113.2"] }))
        .await;
    let key = stack
        .key(json!({ "tenantId": tenant, "ipAllowlist": ["203.0.113.2", "203.0.113.3"] }))
        .await;
    stack.me(&key).from("203.0.113.2").await.ok();
    stack.me(&key).from("203.0.113.1").await.refused(403, "IP_NOT_ALLOWED");
    stack.me(&key).from("203.0.113.3").await.refused(403, "IP_NOT_ALLOWED");
}

#[tokio::test]
async fn refusals_come_in_the_gates_order() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "ipAllowlist": ["203.0.113.1"], "credits": { "remaining": 0 }, "expiresAt": stack.now() + 1 })).await;
    stack.patch_tenant(&key.tenant, json!({ "disabled": true })).await;
    stack.advance(1);
    let call = || stack.call("GET /test/scoped").key(&key);
    call().await.refused(401, "API_KEY_EXPIRED");
    stack.patch_key(&key, json!({ "expiresAt": null })).await;
    call().await.refused(403, "TENANT_DISABLED");
    stack.patch_tenant(&key.tenant, json!({ "disabled": false })).await;
    call().await.refused(403, "IP_NOT_ALLOWED");
    stack.patch_key(&key, json!({ "ipAllowlist": null })).await;
    call().await.refused(403, "INSUFFICIENT_SCOPE");
    stack.patch_key(&key, json!({ "scopes": ["orders:read", "orders:write"] })).await;
    call().await.refused(429, "CREDITS_EXHAUSTED");
}

#[tokio::test]
async fn a_corrupt_stored_rule_refuses_rather_than_opens() {
    let stack = Stack::start().await;
    let corruptions = [
        ("ipAllowlist", json!({ "L": [{ "S": "203.0.113.0/33" }] })),
        ("ipAllowlist", json!({ "L": [{ "S": HOME }, { "S": "junk" }] })),
        ("ipAllowlist", json!({ "L": [{ "S": "" }] })),
        ("ipAllowlist", json!({ "NULL": true })),
        ("tier", json!({ "N": "7" })),
        ("v", json!({ "N": "999" })),
    ];
    for (attribute, value) in corruptions {
        for on_tenant in [false, true] {
            let key = stack.key(json!({})).await;
            stack.me(&key).await.ok();
            stack
                .items
                .set(
                    Table::Keys,
                    if on_tenant { &key.tenant } else { &key.id },
                    attribute,
                    value.clone(),
                )
                .await;
            let reply = stack.me(&key).await;
            assert!(
                reply.status >= 500 && !reply.text.contains("junk"),
                "{attribute} = {value}: {reply:?}"
            );
        }
    }
}

#[tokio::test]
async fn a_key_whose_tenant_is_missing_is_refused() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.me(&key).await.ok();
    stack.items.delete(Table::Keys, &stack.items.find(Table::Keys, &key.tenant).await).await;
    for function in [&stack, &stack.function()] {
        function.me(&key).await.refused(500, "INTERNAL_ERROR");
    }
}
