//! The client credentials grant, and the metadata.

use serde_json::json;

use crate::harness::import::import;
use crate::harness::signer::b64;
use crate::harness::tokens::PAGE;
use crate::harness::{Calls, Fault, HOME, Key, Reply, Stack, WRONG_KEY};

const TOKEN: &str = "POST /oauth/token";
const METADATA: &str = "GET /.well-known/oauth-authorization-server";

fn granted(reply: &Reply, key: &Key) -> Key {
    let secret = reply.has_status(200).json["access_token"].as_str().unwrap().to_owned();
    Key { secret, ..key.clone() }
}

#[tokio::test]
async fn a_client_gets_a_token_for_an_hour_and_scope_narrows_it() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "scopes": ["a:b", "c:d", "auth:manage"] })).await;
    for (more, scope) in [
        ("", "a:b c:d"),
        ("&scope=", "a:b c:d"),
        ("&scope=c:d&resource=https://a.test&resource=b&x=y", "c:d"),
    ] {
        let reply = stack.grant_token(&key, more).await;
        let token = granted(&reply, &key);
        assert_eq!(
            reply.json,
            json!({ "access_token": token.secret, "token_type": "Bearer", "expires_in": 3_600, "scope": scope })
        );
        assert_eq!(
            (reply.header("cache-control"), reply.header("access-control-allow-origin")),
            ("no-store", "*")
        );
        let verdict = stack.verdict(&token, json!({})).await;
        assert_eq!(verdict["scopes"], json!(scope.split(' ').collect::<Vec<_>>()));
        assert_eq!(
            verdict["token"],
            json!({ "expiresAt": stack.now() + 3_600_000, "subject": null })
        );
    }
    for scope in ["e:f", "a:b+e:f", "auth:manage", "openid", "+", "a:b,c:d", "%22%C3%A9%5C"] {
        stack.grant_token(&key, &format!("&scope={scope}")).await.oauth_error(
            400,
            "invalid_scope",
            "",
        );
    }
    stack.patch_key(&key, json!({ "expiresAt": stack.now() + 90_500 })).await;
    assert_eq!(stack.grant_token(&key, "").await.json["expires_in"], 90);
}

#[tokio::test]
async fn the_secret_is_read_in_each_form_that_clients_send() {
    let stack = Stack::start().await;
    let (secret, encoded) = ("a+key/from=else&where", "a%2Bkey%2Ffrom%3Delse%26where");
    let id = import(&stack, json!([{ "key": secret }])).await[0]["id"].as_str().unwrap().to_owned();
    let form =
        |more: String| stack.call(TOKEN).form(format!("grant_type=client_credentials&{more}"));
    let basic = |secret, more| {
        form(more).header("authorization", format!("basic {}", b64(format!("{id}:{secret}"))))
    };
    for request in [
        basic(secret, String::new()),
        basic(encoded, format!("client_id={id}")),
        form(format!("client_id={id}&client_secret={encoded}")),
    ] {
        request.await.has_status(200);
    }
    basic(secret, format!("client_secret={encoded}")).await.oauth_error(
        400,
        "invalid_request",
        "Send it once",
    );
    basic(secret, "client_id=key_other".into()).await.oauth_error(
        400,
        "invalid_request",
        "client_id",
    );
    for request in [
        form(format!("client_id={id}")),
        form(String::new()).key(secret),
        form(String::new()).bearer(secret),
    ] {
        request.await.oauth_error(401, "invalid_client", "client_secret");
    }
    let in_query = stack.call(format!("{TOKEN}?client_id={id}&client_secret={encoded}"));
    in_query.form("grant_type=client_credentials").await.oauth_error(
        401,
        "invalid_client",
        "in the body",
    );
}

#[tokio::test]
async fn each_wrong_credential_gets_oauths_own_error() {
    let stack = Stack::start().await;
    let edited = async |change| {
        let key = stack.key(json!({})).await;
        stack.patch_key(&key, change).await;
        key
    };
    let (key, revoked, barred) =
        (stack.key(json!({})).await, stack.key(json!({})).await, stack.key(json!({})).await);
    let expired = edited(json!({ "expiresAt": stack.now() + 1 })).await;
    stack.revoke(&revoked).await;
    stack.patch_tenant(&barred.tenant, json!({ "disabled": true })).await;
    stack.advance(1);
    for (wrong, words) in [
        (Key { secret: WRONG_KEY.to_owned(), ..key.clone() }, "not valid"),
        (Key { id: revoked.id.clone(), ..key.clone() }, "not valid"),
        (Key { id: "my-client".to_owned(), ..key.clone() }, "client_id"),
        (revoked, "revoked"),
        (expired, "expired"),
        (barred, "disabled"),
        (edited(json!({ "disabled": true })).await, "suspended"),
        (edited(json!({ "ipAllowlist": ["203.0.113.1"] })).await, "allowlist"),
    ] {
        let reply = stack.grant_token(&wrong, "").await;
        assert!(
            reply
                .oauth_error(401, "invalid_client", words)
                .header("www-authenticate")
                .starts_with("Basic realm=")
        );
    }
    let public = stack.key(json!({ "allowedOrigins": [PAGE] })).await;
    for wrong in
        [stack.admin.clone(), stack.verifier().await, public, stack.token(&key, json!({})).await]
    {
        stack.grant_token(&wrong, "").header("origin", PAGE).await.oauth_error(
            400,
            "unauthorized_client",
            "Use ",
        );
    }
    // Six of those count towards a lockout.
    stack.fail(4, HOME).await;
    assert!(
        stack
            .grant_token(&key, "")
            .await
            .oauth_error(429, "temporarily_unavailable", "failed attempts")
            .retry_after()
            > 0
    );
}

#[tokio::test]
async fn a_page_that_posts_wrong_secrets_locks_out_only_pages() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let wrong = Key { secret: WRONG_KEY.to_owned(), ..key.clone() };
    for _ in 0..10 {
        stack.grant_token(&wrong, "").header("origin", "null").await.has_status(401);
    }
    stack.grant_token(&key, "").header("origin", PAGE).await.has_status(429);
    stack.grant_token(&key, "").await.has_status(200);
    stack.me(&key).await.ok();
}

#[tokio::test]
async fn every_other_fault_is_in_oauths_form_too() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 1 })).await;
    stack.call(TOKEN).form("grant_type=password").await.oauth_error(
        400,
        "unsupported_grant_type",
        "client_credentials",
    );
    stack.call(TOKEN).form("scope=a:b").await.oauth_error(400, "invalid_request", "grant_type");
    stack.call(TOKEN).json(json!({ "grant_type": "client_credentials" })).await.oauth_error(
        400,
        "invalid_request",
        "Content-Type",
    );
    stack.grant_token(&key, "&scope=a:b&scope=c:d").await.oauth_error(
        400,
        "invalid_request",
        "scope",
    );
    stack.grant_token(&key, &format!("&x={}", "y".repeat(16_384))).await.oauth_error(
        413,
        "invalid_request",
        "larger",
    );
    stack.grant_token(&key, "").await.oauth_error(
        429,
        "temporarily_unavailable",
        "1 requests a minute",
    );
    assert_eq!(
        stack
            .call("GET /oauth/token")
            .await
            .oauth_error(405, "invalid_request", "POST")
            .header("allow"),
        "POST"
    );
    stack.call("GET /.well-known/jwks.json").await.oauth_error(404, "invalid_request", "No route");
    let _down = stack.proxy.inject(Calls::all(), Fault::Refuse);
    stack.grant_token(&key, "").await.oauth_error(503, "temporarily_unavailable", "Try again");
}

#[tokio::test]
async fn any_page_may_call_oauths_routes_and_no_other() {
    let stack = Stack::start().await;
    let preflight = |path| {
        stack.call(format!("OPTIONS {path}")).header("access-control-request-method", "POST")
    };
    let reply = preflight("/oauth/token").await;
    assert!(reply.has_status(204).header("access-control-allow-headers").contains("authorization"));
    assert!(
        !preflight("/v1/auth/tokens").await.headers.contains_key("access-control-allow-origin")
    );
}

#[tokio::test]
async fn the_issuer_is_the_public_url_or_else_the_host_that_was_called() {
    for (setting, issuer, redirect) in [
        ("", "http://api.test:81", "/console"),
        (
            "https://Keys.example.com/",
            "https://keys.example.com",
            "https://keys.example.com/console",
        ),
    ] {
        let stack = Stack::with(&[("KEYWARD_PUBLIC_URL", setting)]).await;
        let call = |line: &str| {
            stack.call(line).header("host", "api.test:81").header("x-forwarded-host", "forged.test")
        };
        let metadata = call(METADATA).await.json;
        assert_eq!(call("GET /.well-known/openid-configuration").await.json, metadata);
        assert_eq!(
            (&metadata["issuer"], &metadata["token_endpoint"]),
            (&json!(issuer), &json!(format!("{issuer}/oauth/token")))
        );
        let tenant = stack.tenant(json!({ "name": "Acme" })).await;
        let link = call(&format!("POST /api/tenants/{tenant}/portal-link"))
            .key(&stack.admin)
            .await
            .created();
        assert!(link["url"].as_str().unwrap().starts_with(&format!("{issuer}/console#")), "{link}");
        assert_eq!(call("GET /").await.header("location"), redirect);
    }
}
