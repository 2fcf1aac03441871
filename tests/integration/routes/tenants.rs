//! `/api/tenants`.

use serde_json::json;

use crate::harness::Stack;

#[tokio::test]
async fn a_new_tenant_is_basic_and_may_grant_its_tiers_scopes() {
    let stack = Stack::start().await;
    let tenant =
        stack.as_admin("POST /api/tenants").json(json!({ "name": "Acme" })).await.created();
    let expected = json!({
        "name": "Acme", "tier": "basic", "ipAllowlist": [], "disabled": false, "createdAt": stack.now(),
        "grantableScopes": ["markets:read", "markets:quote", "portfolio:read"],
    });
    assert!(
        expected.as_object().unwrap().iter().all(|(field, value)| tenant[field] == *value),
        "{tenant}"
    );
    assert_eq!(
        stack.as_admin(format!("GET /api/tenants/{}", tenant["id"].as_str().unwrap())).await.ok(),
        tenant
    );
}

#[tokio::test]
async fn patch_keeps_what_is_absent_and_clears_what_is_null() {
    let stack = Stack::start().await;
    let id = stack.tenant(json!({ "name": "Acme", "tier": "mm", "ipAllowlist": "203.0.113.1,", "grantableScopes": ["a:b"] })).await;
    let mut expected = stack.as_admin(format!("GET /api/tenants/{id}")).await.ok();
    assert_eq!(
        (&expected["ipAllowlist"], &expected["grantableScopes"]),
        (&json!(["203.0.113.1"]), &json!(["a:b"]))
    );
    expected["name"] = json!("Acme Ltd");
    assert_eq!(stack.patch_tenant(&id, json!({ "name": "Acme Ltd" })).await, expected);
    expected["ipAllowlist"] = json!([]);
    expected["grantableScopes"] =
        json!(["markets:read", "markets:quote", "portfolio:read", "trades:read", "trades:write"]);
    assert_eq!(
        stack.patch_tenant(&id, json!({ "ipAllowlist": null, "grantableScopes": null })).await,
        expected
    );
}

#[tokio::test]
async fn tenants_are_listed_newest_first() {
    let stack = Stack::start().await;
    for name in ["First", "Second", "Third"] {
        stack.tenant(json!({ "name": name })).await;
        stack.advance(1);
    }
    let pages = stack
        .pages("tenants", |cursor| stack.as_admin(format!("GET /api/tenants?limit=2&{cursor}")))
        .await;
    assert_eq!(pages[0].len(), 2);
    assert!(
        pages.concat().iter().map(|tenant| &tenant["name"]).eq(["Third", "Second", "First"].iter()),
        "{pages:?}"
    );
}

#[tokio::test]
async fn disabling_a_tenant_stops_all_its_keys_and_no_others() {
    let stack = Stack::start().await;
    let (first, stranger) = (stack.key(json!({})).await, stack.key(json!({})).await);
    let second = stack.key(json!({ "tenantId": first.tenant })).await;
    stack.patch_tenant(&first.tenant, json!({ "disabled": true })).await;
    stack.me(&first).await.refused(403, "TENANT_DISABLED");
    stack.me(&second).await.refused(403, "TENANT_DISABLED");
    stack.me(&stranger).await.ok();
}

#[tokio::test]
async fn the_admins_tenant_cannot_be_disabled() {
    let stack = Stack::start().await;
    let reply = stack
        .as_admin(format!("PATCH /api/tenants/{}", stack.admin.tenant))
        .json(json!({ "disabled": true }))
        .await;
    assert!(matches!(reply.status, 404 | 409), "{reply:?}");
    stack.me(&stack.admin).await.ok();
}

#[tokio::test]
async fn a_bad_field_is_named() {
    let stack = Stack::start().await;
    let id = stack.tenant(json!({ "name": "Acme" })).await;
    stack.as_admin("POST /api/tenants").json(json!({})).await.invalid("name");
    for (field, value) in [
        ("name", " "),
        ("tier", "gold"),
        ("ipAllowlist", "nowhere"),
        ("disabled", "yes"),
        ("id", "ten_admin"),
    ] {
        let mut body = json!({ "name": "Acme" });
        body[field] = value.into();
        stack.as_admin("POST /api/tenants").json(body.clone()).await.invalid(field);
        stack.as_admin(format!("PATCH /api/tenants/{id}")).json(body).await.invalid(field);
    }
}

#[tokio::test]
async fn an_unknown_tenant_is_not_found() {
    let stack = Stack::start().await;
    for id in ["ten_unknown", &stack.admin.id, "%23"] {
        stack.as_admin(format!("GET /api/tenants/{id}")).await.refused(404, "NOT_FOUND");
        stack
            .as_admin(format!("PATCH /api/tenants/{id}"))
            .json(json!({}))
            .await
            .refused(404, "NOT_FOUND");
    }
}
