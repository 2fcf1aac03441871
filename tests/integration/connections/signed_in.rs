//! A connection that is made through `loginUrl` and a consent link.

use keyward_core::credentials::admin::AdminRole;
use keyward_store::Table;
use serde_json::json;

use super::offering;
use crate::harness::connections::{LOGIN, query_of};
use crate::harness::signer::Credential;
use crate::harness::{Key, assert_reaches, pepper, portal};

#[tokio::test]
async fn it_is_limited_as_a_key_that_the_portal_made_and_follows_its_tenants_plan() {
    let (stack, key) = offering(Some(LOGIN)).await;
    stack.patch_tenant(&key.tenant, json!({ "name": "Ann's <shop>" })).await;
    let application = stack.register(json!({})).await;
    assert!(
        application
            .authorize(&stack, &[])
            .await
            .has_status(303)
            .header("location")
            .starts_with(&format!("{LOGIN}?challenge="))
    );
    let visit = application.begin(&stack, &[]).await;
    let link = stack.consent_link(&stack.admin, &key.tenant, &visit).await;
    pepper::rotate(&stack).await;
    let page = visit.open(&stack.function(), &link).await;
    assert!(page.page_says(200, "Ann's &lt;shop&gt;").text.contains("geo:read"));
    assert!(!page.text.contains("geo:write") && !page.text.contains(r#"name="key""#));

    let connected = stack.connect_tenant(&stack.admin, &key.tenant).await;
    let verdict = connected.verdict(&stack).await;
    assert_eq!(
        [&verdict["tenantId"], &verdict["tier"], &verdict["scopes"]],
        [&json!(key.tenant), &json!("plan"), &json!(["geo:read"])]
    );
    assert_eq!(verdict["keyId"], verdict["token"]["connectionId"]);
    stack.catch_up().await;
    assert_eq!(
        (stack.used(&key.tenant).await, &stack.charges(&key.tenant, "").await[0]["keyId"]),
        (vec![1], &verdict["keyId"])
    );
    for (scopes, held) in
        [(json!(["geo:read", "geo:write"]), json!(["geo:read"])), (json!([]), json!([]))]
    {
        let tier = format!("plan-{}", scopes.as_array().unwrap().len());
        stack.tier(&tier, json!({ "scopes": scopes })).await;
        stack.patch_tenant(&key.tenant, json!({ "tier": tier })).await;
        assert_eq!(connected.verdict(&stack).await["scopes"], held);
    }
    stack.patch_tenant(&key.tenant, json!({ "disabled": true })).await;
    assert_eq!(connected.code(&stack).await, "TENANT_DISABLED");
}

#[tokio::test]
async fn it_is_no_way_round_the_credits_that_an_admin_sells() {
    let (stack, _) = offering(Some(LOGIN)).await;
    let application = stack.register(json!({})).await;
    let tenant = stack
        .tenant(json!({ "name": "Acme", "tier": "pro", "grantableScopes": ["geo:read"] }))
        .await;
    assert_eq!(
        stack.connect_tenant(&stack.admin, &tenant).await.verdict(&stack).await["tier"],
        "developer"
    );
    stack.key(json!({ "tenantId": tenant, "credits": { "remaining": 5 } })).await;
    stack
        .signed_in(&application, &stack.admin, &tenant)
        .await
        .allow(&stack, "")
        .await
        .page_says(400, "credit limit, so you cannot connect");

    // A tenant of 0.1.0 has no marks, so its keys are searched.
    let old = stack.key(json!({ "credits": { "remaining": 5 } })).await;
    stack.patch_tenant(&old.tenant, json!({ "grantableScopes": ["geo:read"] })).await;
    for mut item in stack.items.all(Table::Keys).await {
        if item["sk"]["S"].as_str().unwrap().starts_with("CREDITS#") {
            stack.items.delete(Table::Keys, &item).await;
        } else if item.as_object_mut().unwrap().remove("creditsMarked").is_some() {
            stack.items.put(Table::Keys, item).await;
        }
    }
    let visit = stack.signed_in(&application, &stack.admin, &old.tenant).await;
    visit.allow(&stack, "").await.page_says(400, &old.id);
}

#[tokio::test]
async fn a_link_opens_one_consent_page_once_and_nothing_else() {
    let (stack, key) = offering(Some(LOGIN)).await;
    let application = stack.register(json!({})).await;
    let visit = stack.signed_in(&application, &stack.admin, &key.tenant).await;
    let again = application
        .authorize(&stack, &[("state", "another")])
        .header("cookie", &visit.cookie)
        .await;
    let other = &query_of(again.header("location"))["challenge"];
    let session = portal::session(&stack, &stack.admin, &key.tenant).await;
    for change in [
        ("challenge", &**other),
        ("link", &portal::link(&stack, &stack.admin, &key.tenant).await),
        ("link", &session),
        ("link", &key.secret),
    ] {
        visit.answer(&stack, &[("decision", "allow"), change]).await.has_status(400);
    }
    visit
        .answer(&stack, &[("decision", "allow"), ("link", ""), ("key", &key.secret)])
        .await
        .page_says(400, "must sign in");
    let as_key = Credential::Header("x-api-key", visit.fields["link"].clone());
    assert_reaches(&stack, "consent link", &as_key, &[]).await;
    assert_eq!(
        stack
            .code_of(&Key { secret: visit.fields["link"].clone(), ..key.clone() }, json!({}))
            .await,
        "WRONG_CREDENTIAL"
    );

    let replies = stack.race(6, |function| visit.allow(function, "")).await;
    assert_eq!(replies.iter().filter(|it| it.status == 303).count(), 1, "{replies:?}");
    assert_eq!(stack.connections(&key.tenant).await.len(), 1);

    let refused = stack.signed_in(&application, &stack.admin, &key.tenant).await;
    assert_eq!(
        query_of(refused.answer(&stack, &[("decision", "deny")]).await.header("location"))["error"],
        "access_denied"
    );
    refused.allow(&stack, "").await.page_says(400, "has been used");
}

#[tokio::test]
async fn a_link_ends_in_five_minutes_or_with_the_admin_key_that_made_it() {
    let (stack, key) = offering(Some(LOGIN)).await;
    let (application, backend) =
        (stack.register(json!({})).await, stack.staff_key(AdminRole::Backend).await);
    let (orphaned, late) = (
        stack.signed_in(&application, &backend, &key.tenant).await,
        stack.signed_in(&application, &stack.admin, &key.tenant).await,
    );
    stack.revoke(&backend).await;
    orphaned.allow(&stack, "").await.page_says(400, "has expired");
    stack.advance(300);
    late.allow(&stack, "").await.page_says(400, "has expired");
    let page = format!(
        "/oauth/consent?challenge={}&link={}",
        late.fields["challenge"], late.fields["link"]
    );
    stack
        .call(format!("GET {page}"))
        .header("cookie", &late.cookie)
        .await
        .page_says(400, "has expired");
}

#[tokio::test]
async fn no_scope_is_granted_that_the_page_did_not_show() {
    let (stack, key) = offering(Some(LOGIN)).await;
    let application = stack.register(json!({})).await;
    let visit = stack.signed_in(&application, &stack.admin, &key.tenant).await;
    stack
        .patch_tenant(
            &key.tenant,
            json!({ "grantableScopes": ["geo:read", "geo:write", "auth:manage", "a:b"] }),
        )
        .await;
    let code = visit.allow(&stack, "").await.granted_code();
    assert_eq!(application.exchange(&stack, &code, &[]).await.json["scope"], "geo:read");
    let visit = stack.signed_in(&application, &stack.admin, &key.tenant).await;
    let code = visit
        .answer(&stack, &[("decision", "allow"), ("scope", "geo:write auth:manage a:b")])
        .await
        .granted_code();
    assert_eq!(application.exchange(&stack, &code, &[]).await.json["scope"], "geo:write");
}

#[tokio::test]
async fn a_challenge_that_cannot_be_used_never_gives_a_link_to_the_whole_portal() {
    let (stack, key) = offering(Some(LOGIN)).await;
    let challenge =
        stack.register(json!({})).await.begin(&stack, &[]).await.fields["challenge"].clone();
    let ask = |query: &str| {
        stack.as_admin(format!("POST /api/tenants/{}/portal-link{query}", key.tenant))
    };
    for request in [
        ask("").json(json!({ "challenge": "" })),
        ask("").json(json!({ "challenge": 7 })),
        ask("").json(json!({ "challenge": format!("{challenge}A") })),
        ask("").json(json!({ "challenge": challenge })).header("host", "other.test"),
        ask("").form(format!("challenge={challenge}")),
        ask(&format!("?challenge={challenge}")),
    ] {
        request.await.refused(400, "VALIDATION_FAILED");
    }
    assert!(
        ask("").body("not JSON").await.created()["url"].as_str().unwrap().contains("/console#")
    );
    stack.advance(900);
    ask("").json(json!({ "challenge": challenge })).await.invalid("15 minutes old");
}
