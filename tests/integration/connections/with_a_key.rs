//! The setting, and a connection that is made with a pasted key.

use serde_json::{Value, json};

use super::offering;
use crate::harness::connections::{REDIRECT, RESOURCE, query_of};
use crate::harness::tokens::PAGE;
use crate::harness::{HOME, Key, Stack, WRONG_KEY, portal};

const METADATA: &str = "GET /.well-known/oauth-authorization-server";

#[tokio::test]
async fn the_code_flow_exists_only_with_the_setting() {
    let (stack, key) = offering(None).await;
    let (connected, metadata) = (stack.connect_with(&key).await, stack.call(METADATA).await.json);
    for (name, value) in [
        ("authorization_endpoint", json!("http://localhost/oauth/authorize")),
        ("registration_endpoint", json!("http://localhost/oauth/register")),
        ("revocation_endpoint", json!("http://localhost/oauth/revoke")),
        ("code_challenge_methods_supported", json!(["S256"])),
        ("client_id_metadata_document_supported", json!(true)),
        ("authorization_response_iss_parameter_supported", json!(true)),
    ] {
        assert_eq!(metadata[name], value);
    }
    stack.as_admin("PATCH /api/settings").json(json!({ "brandName": "Acme" })).await.ok();
    assert_eq!(
        stack.as_admin("GET /api/settings").await.ok()["oauth"]["resources"],
        json!([RESOURCE])
    );

    stack.as_admin("PATCH /api/settings").json(json!({ "oauth": null })).await.ok();
    for line in [
        "GET /oauth/authorize",
        "GET /oauth/consent",
        "POST /oauth/consent",
        "POST /oauth/register",
        "POST /oauth/revoke",
    ] {
        stack.call(line).await.has_status(404);
    }
    assert!(stack.call(METADATA).await.json.get("authorization_endpoint").is_none());
    connected.refresh(&stack, &[]).await.oauth_error(
        400,
        "unsupported_grant_type",
        "client_credentials",
    );
}

#[tokio::test]
async fn a_bad_setting_is_refused_by_name() {
    let stack = Stack::start().await;
    for (oauth, words) in [
        (json!({ "resources": [], "scopes": [] }), "1 to 20"),
        (json!({ "resources": ["http://mcp.example.com"], "scopes": [] }), "https://"),
        (json!({ "resources": ["https://mcp.example.com#a"], "scopes": [] }), "resources"),
        (json!({ "resources": [RESOURCE], "scopes": ["auth:manage"] }), "Keyward's own"),
        (
            json!({ "resources": [RESOURCE], "scopes": [], "loginUrl": "javascript:alert(1)" }),
            "loginUrl",
        ),
        (json!({ "resources": [RESOURCE] }), "scopes"),
    ] {
        stack.as_admin("PATCH /api/settings").json(json!({ "oauth": oauth })).await.invalid(words);
    }
    assert_eq!(stack.as_admin("GET /api/settings").await.ok()["oauth"], Value::Null);
}

#[tokio::test]
async fn each_request_is_judged_and_metered_as_the_key_within_the_scopes_that_were_agreed() {
    let (stack, first) = offering(None).await;
    stack
        .patch_tenant(&first.tenant, json!({ "grantableScopes": ["geo:read", "geo:write", "a:b"] }))
        .await;
    let key = stack
        .sibling(&first, json!({ "scopes": ["geo:read", "a:b"], "credits": { "remaining": 3 } }))
        .await;
    let application =
        stack.register(json!({ "token_endpoint_auth_method": "client_secret_post" })).await;
    let page = application
        .authorize(&stack, &[("scope", "geo:read geo:write a:b auth:manage offline_access")])
        .await;
    assert!(
        page.page_says(200, "chat.example").text.contains("geo:write")
            && !page.text.contains("a:b")
    );
    let answer = crate::harness::connections::Visit::of(&page)
        .allow(&stack, &format!(" {} ", key.secret))
        .await;
    let (location, back) = (answer.header("location"), query_of(answer.header("location")));
    assert!(location.starts_with(&format!("{REDIRECT}?")) && !location.contains(&key.secret));
    assert_eq!((&*back["state"], &*back["iss"]), ("a state", "http://localhost"));
    let reply = application.exchange(&stack, &back["code"], &[]).await;
    assert_eq!(
        (&reply.json["scope"], &reply.json["expires_in"]),
        (&json!("geo:read"), &json!(3_600))
    );

    let connected = application.connected(&reply);
    stack.patch_key(&key, json!({ "scopes": ["geo:read", "geo:write", "a:b"] })).await;
    let verdict = connected.verdict(&stack).await;
    assert_eq!(
        (&verdict["keyId"], &verdict["scopes"], &verdict["credits"]["remaining"]),
        (&json!(key.id), &json!(["geo:read"]), &json!(2))
    );
    let listed = stack.connections(&key.tenant).await.remove(0);
    assert_eq!(
        [&listed["id"], &listed["keyId"], &listed["name"], &listed["host"]],
        [&verdict["token"]["connectionId"], &json!(key.id), &json!("Chat"), &json!("chat.example")]
    );
    for (change, code) in [
        (json!({ "disabled": true }), "KEY_DISABLED"),
        (json!({ "disabled": false, "ipAllowlist": [HOME] }), "IP_NOT_ALLOWED"),
        (json!({ "ipAllowlist": null }), "VALID"),
    ] {
        stack.patch_key(&key, change).await;
        assert_eq!(
            (connected.code(&stack).await, stack.connections(&key.tenant).await.len()),
            (code.to_owned(), 1)
        );
    }
    assert_eq!(
        (stack.admitted(&key, 2).await, connected.code(&stack).await),
        (1, "CREDITS_EXHAUSTED".to_owned())
    );
    stack.catch_up().await;
    let charges = stack.charges(&key.tenant, "").await;
    assert!(charges.len() == 3 && charges.iter().all(|it| it["keyId"] == key.id), "{charges:?}");
}

#[tokio::test]
async fn a_charge_is_refunded_by_its_id_and_the_access_token() {
    let (stack, key) = offering(None).await;
    let (token, id) = (stack.connect_with(&key).await.access_token, "an-id-made-at-random");
    stack
        .as_admin("POST /api/keys/verify")
        .json(json!({ "key": token, "resource": RESOURCE, "chargeId": id }))
        .await
        .ok();
    stack.refund(json!({ "chargeId": id, "secondsAgo": 0, "key": token })).await.data(202);
    stack.catch_up().await;
    assert_eq!(stack.used(&key.tenant).await, [0]);
}

#[tokio::test]
async fn only_a_key_that_can_make_tokens_connects_and_the_page_says_why_not() {
    let (stack, key) = offering(None).await;
    let (unscoped, rotated) =
        (stack.sibling(&key, json!({ "scopes": [] })).await, stack.sibling(&key, json!({})).await);
    stack.rotate(&rotated, json!({})).await;
    let visit = stack.register(json!({})).await.begin(&stack, &[]).await;
    for (pasted, words) in [
        (String::new(), "Paste your API key"),
        (WRONG_KEY.to_owned(), "not valid"),
        (stack.admin.secret.clone(), "An admin key"),
        (stack.verifier().await.secret, "keys:verify"),
        (stack.sibling(&key, json!({ "allowedOrigins": [PAGE] })).await.secret, "A public key"),
        (stack.token(&key, json!({})).await.secret, "A token"),
        (portal::session(&stack, &stack.admin, &key.tenant).await, "A portal session"),
        (unscoped.secret, "none of the permissions"),
        (rotated.secret, "rotated"),
    ] {
        let page = visit.allow(&stack, &pasted).await;
        assert!(page.page_says(400, words).text.contains(r#"name="key""#));
        assert!(pasted.is_empty() || !page.text.contains(&pasted));
    }
    assert_eq!(stack.connections(&key.tenant).await.len(), 0);
    let refusal = query_of(
        visit.answer(&stack, &[("decision", "deny")]).await.has_status(303).header("location"),
    );
    assert_eq!(Vec::from_iter(refusal.values()), ["access_denied", "http://localhost", "a state"]);

    for _ in 0..9 {
        visit.allow(&stack, WRONG_KEY).await.has_status(400);
    }
    visit.allow(&stack, &key.secret).await.page_says(429, "Too many failed attempts");
}

#[tokio::test]
async fn client_credentials_bind_a_token_to_a_listed_resource_and_refuse_any_other() {
    let (stack, key) = offering(None).await;
    let reply = stack.grant_token(&key, "&resource=https://MCP.example.com:443/mcp").await;
    let token =
        Key { secret: reply.json["access_token"].as_str().unwrap().to_owned(), ..key.clone() };
    assert_eq!(stack.code_of(&token, json!({ "resource": RESOURCE })).await, "VALID");
    assert_eq!(stack.code_of(&token, json!({})).await, "API_KEY_INVALID");
    for more in
        ["&resource=https://other.example", &format!("&resource={RESOURCE}&resource={RESOURCE}")]
    {
        stack.grant_token(&key, more).await.oauth_error(400, "invalid_target", "resource");
    }
}

#[tokio::test]
async fn client_credentials_for_a_resource_lose_only_the_advertised_scopes_that_the_key_lacks() {
    let (stack, key) = offering(None).await;
    let bound = |scope| format!("&resource={RESOURCE}&scope={scope}");
    let reply = stack.grant_token(&key, &bound("geo:read+geo:write")).await;
    assert_eq!(reply.has_status(200).json["scope"], "geo:read");
    for more in
        [bound("geo:write"), bound("geo:read+geo:erase"), "&scope=geo:read+geo:write".to_owned()]
    {
        stack.grant_token(&key, &more).await.oauth_error(400, "invalid_scope", "geo:");
    }
}
