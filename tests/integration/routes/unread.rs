//! Nothing that a client asks for is passed over, and a body that cannot be read is refused for its true cause.

use keyward_store::Table;
use serde_json::json;

use crate::harness::Stack;

const CREATE: &str = "POST /api/keys/create";

#[tokio::test]
async fn what_a_route_cannot_honour_is_refused_with_what_it_takes() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    let (id, tenant) = (&key.id, &key.tenant);
    for (line, body, words) in [
        (
            "GET /v1/markets?limit=20&status=x".to_owned(),
            "",
            "status: is not supported here; this route takes limit, cursor",
        ),
        (format!("GET /api/keys/{id}/usage?days=30"), "", "days: is not supported"),
        ("GET /v1/account/usage?days=30".to_owned(), "", "takes keyId"),
        ("GET /api/audit?type=nope".to_owned(), "", "write_token.revoked"),
        ("GET /v1/audit/logs?type=key".to_owned(), "", "key.revoked"),
        (format!("GET /api/keys/{id}/webhooks/logs?keyId=key_other"), "", "keyId"),
        (format!("DELETE /api/keys/{id}"), r#"{"cascade":true}"#, "goes in the query"),
        (format!("DELETE /api/keys/{id}?cascade"), "", "needs a value"),
        ("DELETE /v1/auth/api-keys/me?cascade=true".to_owned(), "", "cascade"),
        (
            format!("POST /api/keys/{id}/rotate?grace_seconds=0"),
            "",
            "in the JSON body, as graceSeconds",
        ),
        ("POST /api/keys/verify?scopes=a:b".to_owned(), r#"{"key":"a"}"#, "in the JSON body"),
        (format!("{CREATE}?dryRun=true"), "{}", "dryRun"),
        (format!("{CREATE}?tenant={tenant}"), "{}", "as tenantId"),
        (format!("DELETE /api/keys/{id}?cascade="), "cascade=true", "goes in the query"),
        (format!("GET /api/keys/{id}/usage?startDate=2030-01-01"), "", "startDate"),
        ("POST /api/keys/verify?scope=a:b".to_owned(), r#"{"key":"a","scopes":[]}"#, "as scopes"),
        (format!("POST /api/tenants/{tenant}/portal-link"), r#"{"subaccount":1}"#, "subaccount"),
    ] {
        stack.as_admin(line).body(body).await.invalid(words);
    }
    assert_eq!(stack.as_admin("GET /api/keys?status=active").await.ok()["total"], 2);
}

#[tokio::test]
async fn what_was_harmless_stays_harmless() {
    let stack = Stack::start().await;
    let id = stack.key(json!({})).await.id;
    for (line, body) in [
        ("GET /v1/health?_=1700000000&status=x".to_owned(), ""),
        (
            format!(
                "GET /api/keys/{id}/usage?t=1&timestamp=2&utm_source=mail&hours=24&days=&keyId={id}"
            ),
            "",
        ),
        ("GET /api/keys?cursor&status&tenantId=".to_owned(), "{}"),
        (format!("{CREATE}?cb=7&dryRun=False&name=Twice"), r#"{"name":"Twice"}"#),
        (format!("DELETE /api/keys/{id}"), r#"{"reason":"leaked","cascade":false}"#),
    ] {
        stack.as_admin(line).body(body).await.has_status_below(300);
    }
    for label in ["gzip", "utf-8"] {
        stack.as_admin(CREATE).header("content-encoding", label).body("{}").await.created();
    }
}

#[tokio::test]
async fn a_body_in_another_form_is_named_for_what_it_is() {
    let stack = Stack::start().await;
    let gzip = *b"\x1f\x8b\x08\0\0\0\0\0\0\x03\xab\xae\x05\0\x43\xbf\xa6\xa3\x02\0\0\0";
    for request in [stack.as_admin(CREATE), stack.call("POST /v1/auth/login")] {
        request
            .header("content-encoding", "gzip")
            .body(gzip)
            .await
            .refused(415, "UNSUPPORTED_ENCODING")
            .says("gzip");
    }
    let brotli = stack.as_admin(CREATE).header("content-encoding", "br").body(*b"\x8b\0\x80{}\x03");
    brotli.await.refused(415, "UNSUPPORTED_ENCODING").says("'br'");
    let bodies: [(&[u8], _); 6] = [
        (b"\xff\xfe{\0}\0", "UTF-16"),
        (b"{\0}\0", "UTF-16"),
        (b"{\"name\":\"caf\xe9\"}", "not UTF-8 at byte 13"),
        (b"name=Billing&tier=pro", "is a form"),
        (b"'{name:Billing}'", "shell"),
        (br#"{"name":"a=b",}"#, "is not JSON"),
    ];
    for (body, cause) in bodies {
        stack.as_admin(CREATE).body(body).await.invalid(cause);
    }
}

#[tokio::test]
async fn a_name_takes_no_line_separator_and_one_that_is_stored_with_one_still_opens() {
    let stack = Stack::start().await;
    for separator in ['\u{85}', '\u{2028}', '\u{2029}'] {
        let name = json!({ "name": format!("a{separator}b") });
        for line in [CREATE, "POST /api/tenants"] {
            stack.as_admin(line).json(name.clone()).await.invalid("line breaks");
        }
    }
    let key = stack.key(json!({ "name": "a~b", "scopes": ["merchant:read", "merchant:write", "payments:read", "payments:write", "markets:read"] })).await;
    stack.patch_tenant(&key.tenant, json!({ "name": "a~b" })).await;
    for (line, body) in [
        ("PUT /v1/merchant/profile", json!({ "name": "a~b" })),
        ("POST /v1/payments", json!({ "amount": 1, "currency": "EUR", "reference": "a~b" })),
    ] {
        stack
            .call(line)
            .key(&key)
            .header("idempotency-key", &line[..3])
            .json(body)
            .await
            .has_status_below(300);
    }
    let market = json!({ "title": "a~b", "outcomes": ["a~b", "c"], "liquidity": "1" });
    stack.as_admin("POST /api/markets").json(market).await.created();
    for table in [Table::Keys, Table::Reference] {
        for item in stack.items.all(table).await {
            stack
                .items
                .put(table, item.to_string().replace("a~b", "a\u{2028}b").parse().unwrap())
                .await;
        }
    }
    stack.patch_key(&key, json!({ "rateLimit": 50 })).await;
    for path in ["/v1/auth/api-keys/me", "/v1/merchant/profile", "/v1/payments", "/v1/markets"] {
        assert!(
            stack.call(format!("GET {path}")).key(&key).await.text.contains("a\u{2028}b"),
            "{path}"
        );
    }
}

#[tokio::test]
async fn a_passkey_may_come_from_an_android_app() {
    let origin = "android:apk-key-hash:Ij2-P9dKj_u1Xr0bq5cT7wYz3nHs8mLe4vAf6gOk2Qw";
    let stack = Stack::with(&[
        ("KEYWARD_PASSKEY_RP_ID", "app.example"),
        ("KEYWARD_PASSKEY_ORIGINS", origin),
    ])
    .await;
    let master = stack.master().await;
    let passkey = crate::harness::signer::Signer::new(2, &master.account);
    master.call(&stack, "POST /v1/auth/master-keys", passkey.named()).await.created();
    let line = "GET /v1/auth/sessions";
    let payload = passkey.payload(line, json!({}), stack.now());
    stack
        .call(line)
        .json(passkey.assert(&payload, json!({ "origin": origin }), "app.example", 1))
        .await
        .ok();
}
