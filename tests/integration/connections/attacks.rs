//! The attacks of RFC 9700 that apply to public clients and the code flow. Each names its section.

use serde_json::json;

use super::offering;
use crate::harness::connections::{
    Application, CODE_CHALLENGE, LOGIN, REDIRECT, RESOURCE, VERIFIER, Visit, query_of,
};
use crate::harness::signer::Credential;
use crate::harness::{Key, assert_reaches};

/// 4.1 and 4.11.
#[tokio::test]
async fn a_redirect_uri_that_is_nearly_right_gets_a_page_and_no_redirect() {
    let (stack, key) = offering(None).await;
    let application = stack
        .register(json!({ "redirect_uris": [REDIRECT, "http://127.0.0.1:8000/cb?a=b"] }))
        .await;
    let near = "https://chat.example/callback/ https://chat.example/callback?x=1 https://chat.example/callback#x https://chat.example/callbackx \
        https://chat.example/callback/../evil https://chat.example/Callback https://CHAT.example/callback https://chat.example:8443/callback \
        https://chat.example:443/callback http://chat.example/callback https://chat.example.evil.test/callback https://evil.chat.example/callback \
        https://chat.example@evil.test/callback https://evil.test\\@chat.example/callback //chat.example/callback https://chat.example/%63allback \
        http://localhost:8000/cb?a=b https://127.0.0.1:8000/cb?a=b http://127.0.0.1:9/cb http://127.0.0.1:9/cb?a=b&c http://127.0.0.2:8000/cb?a=b \
        http://127.0.0.1.evil.test:8000/cb?a=b http://127.0.0.1:8000@evil.test/cb?a=b";
    for uri in near.split_whitespace().chain(["", "https://chat.example/callback\r\nx: y"]) {
        application
            .authorize(&stack, &[("redirect_uri", uri)])
            .await
            .page_says(400, "redirect_uri");
    }
    let other_port = "http://127.0.0.1:50123/cb?a=b";
    let answer = application
        .begin(&stack, &[("redirect_uri", other_port)])
        .await
        .allow(&stack, &key.secret)
        .await;
    assert!(answer.header("location").starts_with(&format!("{other_port}&code=")));
    application.exchange(&stack, &answer.granted_code(), &[]).await.oauth_error(
        400,
        "invalid_grant",
        "redirect_uri",
    );

    for uri in [
        "http://chat.example/cb",
        "javascript:alert(1)",
        "app://callback",
        "https://*.example/cb",
        "https://a@chat.example/",
        "https://chät.example/",
        "https:/chat.example",
    ] {
        let register =
            stack.call("POST /oauth/register").json(json!({ "redirect_uris": [REDIRECT, uri] }));
        register.await.oauth_error(400, "invalid_redirect_uri", "https://");
    }
}

/// 4.11.2: every other error stays on the page too.
#[tokio::test]
async fn a_bad_request_is_never_sent_back_to_the_client() {
    let (stack, _) = offering(Some(LOGIN)).await;
    let application = stack.register(json!({})).await;
    let forged = format!("{}A", application.id);
    for change in [
        ("response_type", "token"),
        ("response_type", "code token"),
        ("client_id", &forged),
        ("client_id", "chat"),
        ("resource", ""),
        ("resource", "https://mcp.example.com/"),
        ("scope", "auth:manage"),
        ("state", &"s".repeat(1_501)),
    ] {
        application.authorize(&stack, &[change]).await.page_says(400, change.0);
    }
    stack.call("GET /oauth/authorize?client_id=a&client_id=b").await.page_says(400, "client_id");
}

/// 4.5 and 4.8.
#[tokio::test]
async fn pkce_cannot_be_left_out_or_downgraded_and_a_stolen_code_is_of_no_use() {
    let (stack, key) = offering(None).await;
    let (application, thief) =
        (stack.register(json!({})).await, stack.register(json!({ "client_name": "Thief" })).await);
    for changes in [
        &[("code_challenge", "")][..],
        &[("code_challenge_method", "")],
        &[("code_challenge", ""), ("code_challenge_method", "")],
        &[("code_challenge", VERIFIER), ("code_challenge_method", "plain")],
        &[("code_challenge", "short")],
    ] {
        application.authorize(&stack, changes).await.page_says(400, "code_challenge");
    }
    let code = application.begin(&stack, &[]).await.allow(&stack, &key.secret).await.granted_code();
    for verifier in ["", CODE_CHALLENGE, &VERIFIER[1..], &VERIFIER.to_lowercase()] {
        application.exchange(&stack, &code, &[("code_verifier", verifier)]).await.oauth_error(
            400,
            "invalid_grant",
            "code_verifier",
        );
    }
    thief.exchange(&stack, &code, &[]).await.oauth_error(400, "invalid_grant", "client_id");
    application.exchange(&stack, &code, &[("client_id", "")]).await.oauth_error(
        400,
        "invalid_request",
        "client_id",
    );
    // As a refresh token, it would need no verifier.
    for relabelled in [code.clone(), code.replace("kwa_", "kwr_")] {
        let changes = [("grant_type", "refresh_token"), ("refresh_token", &relabelled)];
        application.exchange(&stack, "", &changes).await.oauth_error(
            400,
            "invalid_grant",
            "not issued here",
        );
    }
    assert_eq!(
        stack.code_of(&Key { secret: code.clone(), ..key }, json!({ "resource": RESOURCE })).await,
        "API_KEY_INVALID"
    );
    application.exchange(&stack, &code, &[]).await.has_status(200);
}

/// 4.2.4.
#[tokio::test]
async fn a_replayed_code_ends_what_it_made_but_only_with_the_right_verifier() {
    let (stack, key) = offering(None).await;
    let application = stack.register(json!({})).await;
    for seconds in [0, 600] {
        let code =
            application.begin(&stack, &[]).await.allow(&stack, &key.secret).await.granted_code();
        let connected = application.connected(&application.exchange(&stack, &code, &[]).await);
        stack.advance(seconds);
        application
            .exchange(&stack, &code, &[("code_verifier", &"v".repeat(43))])
            .await
            .has_status(400);
        assert_eq!(connected.code(&stack).await, "VALID");
        application.exchange(&stack, &code, &[]).await.oauth_error(
            400,
            "invalid_grant",
            "used before",
        );
        assert_eq!(connected.code(&stack).await, "API_KEY_REVOKED");
        connected.refresh(&stack, &[]).await.has_status(400);
    }
    let code = application.begin(&stack, &[]).await.allow(&stack, &key.secret).await.granted_code();
    let replies = stack.race(6, |function| application.exchange(function, &code, &[])).await;
    assert_eq!(replies.iter().filter(|it| it.status == 200).count(), 1, "{replies:?}");
}

/// 4.14.
#[tokio::test]
async fn a_reused_refresh_token_ends_the_connection_however_old_it_is() {
    let (stack, key) = offering(None).await;
    for refreshes in [1, 5] {
        let stolen = stack.connect_with(&key).await;
        let mut newest = stolen.clone();
        for _ in 0..refreshes {
            newest = newest.refreshed(&stack).await;
            stack.advance(30);
        }
        stolen.refresh(&stack, &[("client_id", "another")]).await.oauth_error(
            400,
            "invalid_grant",
            "client_id",
        );
        assert_eq!(newest.code(&stack).await, "VALID");
        stolen.refresh(&stack, &[]).await.oauth_error(400, "invalid_grant", "used before");
        assert_eq!(newest.code(&stack).await, "API_KEY_REVOKED");
        newest.refresh(&stack, &[]).await.has_status(400);
    }
}

/// 4.14: requests that change nothing must not keep the real client's from being heard.
#[tokio::test]
async fn a_flood_of_bad_requests_hides_no_reuse_and_holds_up_no_code() {
    const THIEF: &str = "203.0.113.9";
    let (stack, key) = offering(None).await;
    let real = stack.connect_with(&key).await;
    let thiefs = real.refreshed(&stack).await;
    let application = &real.application;
    for _ in 0..120 {
        real.refresh(&stack, &[]).from(THIEF).await.has_status(200);
    }
    real.refresh(&stack, &[]).from(THIEF).await.has_status(429);
    stack.advance(30);
    let code = application.begin(&stack, &[]).await.allow(&stack, &key.secret).await.granted_code();
    for _ in 0..150 {
        real.refresh(&stack, &[("client_id", "another")]).from(THIEF).await.has_status(400);
        application
            .exchange(&stack, &code, &[("code_verifier", "wrong")])
            .from(THIEF)
            .await
            .has_status(400);
    }
    real.refresh(&stack, &[("client_id", "another")]).from(THIEF).await.has_status(429);
    application.exchange(&stack, &code, &[]).from(THIEF).await.has_status(200);
    real.refresh(&stack, &[]).from(THIEF).await.has_status(429);
    assert_eq!(thiefs.code(&stack).await, "API_KEY_REVOKED");
}

/// 4.7: the attacker begins, and sends the victim to `loginUrl` with the attacker's challenge.
#[tokio::test]
async fn a_challenge_cannot_be_finished_in_another_browser() {
    let (stack, key) = offering(Some(LOGIN)).await;
    let application = stack.register(json!({})).await;
    let (attacker, victim) =
        (application.begin(&stack, &[]).await, application.begin(&stack, &[]).await);
    let link = stack.consent_link(&stack.admin, &key.tenant, &attacker).await;
    for cookie in [victim.cookie, "other=1".to_owned()] {
        let mut victim = Visit { cookie, fields: query_of(&link) };
        victim.fields.insert("scope".to_owned(), "geo:read".to_owned());
        victim.open(&stack, &link).await.page_says(400, "another browser");
        victim.allow(&stack, "").await.page_says(400, "another browser");
    }
    assert_eq!(stack.connections(&key.tenant).await.len(), 0);
}

/// 4.9 and 4.10.2.
#[tokio::test]
async fn a_token_works_only_at_its_own_resource_where_keys_and_unbound_tokens_work_too() {
    let (stack, key) = offering(None).await;
    let connected = stack.connect_with(&key).await;
    let (bound, unbound) =
        (Key { secret: connected.access_token, ..key.clone() }, stack.token(&key, json!({})).await);
    for resource in [
        None,
        Some("https://mcp.example.com"),
        Some("https://mcp.example.com/mcp/"),
        Some("https://other.example/mcp"),
    ] {
        assert_eq!(stack.verdict(&bound, json!({ "resource": resource })).await["status"], 401);
        for passes in [&key, &unbound] {
            assert_eq!(stack.code_of(passes, json!({ "resource": resource })).await, "VALID");
        }
    }
    stack.verify_on(&stack, &key, json!({ "resource": "mcp" })).await.invalid("resource");
    for (query, status) in [(format!("?resource={RESOURCE}"), 200), (String::new(), 401)] {
        stack
            .call(format!("GET /v1/auth/check{query}"))
            .header("x-keyward-verifier", &stack.admin)
            .bearer(&bound)
            .await
            .has_status(status);
    }
    for (option, is_allowed) in [(format!("resource={RESOURCE}"), true), (String::new(), false)] {
        let authorizer = keyward_authorizer::Authorizer::new(
            &stack.gate(),
            format!("POST /mcp {option}").parse().unwrap(),
        );
        let event =
            crate::harness::event::http_api_event("POST /mcp", Some(&bound.secret), "192.0.2.1");
        assert_eq!(
            authorizer.invoke(&event.to_string()).await.unwrap()["isAuthorized"],
            is_allowed
        );
    }
    assert_reaches(&stack, "an access token", &Credential::Header("x-api-key", bound.secret), &[])
        .await;
    let as_a_key = Key { secret: connected.refresh_token, ..key };
    assert_eq!(stack.code_of(&as_a_key, json!({ "resource": RESOURCE })).await, "API_KEY_INVALID");
}

/// 4.7, 4.12 and 4.16.
#[tokio::test]
async fn consent_cannot_be_framed_forged_or_read_by_another_site() {
    let (stack, key) = offering(None).await;
    let application = stack.register(json!({})).await;
    let page = application.authorize(&stack, &[]).await;
    for shown in [&page, &application.authorize(&stack, &[("resource", "")]).await] {
        let policy = shown.header("content-security-policy");
        assert!(policy.contains("frame-ancestors 'none'") && policy.contains("default-src 'none'"));
        assert_eq!(
            (shown.header("x-frame-options"), shown.header("cache-control")),
            ("DENY", "no-store")
        );
        assert!(!shown.headers.contains_key("access-control-allow-origin"));
    }
    let visit = Visit::of(&page);
    let allow = || visit.allow(&stack, &key.secret);
    let changed = format!("{}A", visit.fields["challenge"]);
    for forged in [
        Visit { cookie: "other=1".to_owned(), ..visit.clone() }.allow(&stack, &key.secret),
        allow().header("origin", "http://evil.localhost"),
        allow().header("origin", "null"),
        allow().header("sec-fetch-site", "same-site"),
        visit.answer(
            &stack,
            &[("decision", "allow"), ("key", &key.secret), ("challenge", &changed)],
        ),
    ] {
        forged.await.page_says(400, "onnect again");
    }
    assert_eq!(stack.connections(&key.tenant).await.len(), 0);
    allow()
        .header("origin", "http://localhost")
        .header("sec-fetch-site", "same-origin")
        .await
        .has_status(303);

    let secure = stack.function_with(&[("KEYWARD_PUBLIC_URL", "https://keys.example.com")]);
    let cookie = application.authorize(&secure, &[]).await.header("set-cookie").to_owned();
    assert!(
        cookie.starts_with("__Host-") && cookie.ends_with("HttpOnly; SameSite=Lax; Secure"),
        "{cookie}"
    );
}

/// 4.15, and the phishing that open registration invites.
#[tokio::test]
async fn a_clients_name_is_only_text_and_one_that_imitates_the_brand_gets_a_warning() {
    let (stack, _) = offering(None).await;
    stack
        .as_admin("PATCH /api/settings")
        .json(json!({ "brandName": "Acme Tiles", "brandColor": "#0f766e" }))
        .await
        .ok();
    let page = async |name: &str| {
        let application: Application = stack.register(json!({ "client_name": name })).await;
        application
            .authorize(&stack, &[("state", "\"><script>")])
            .await
            .page_says(200, "<h1>Connect an application to Acme Tiles?</h1>")
            .text
            .clone()
    };
    let text = page("</dd><script>alert(1)</script>\u{202e}\n&").await;
    assert!(
        text.contains("&lt;/dd&gt;&lt;script&gt;alert(1)&lt;/script&gt; &amp;</bdi>")
            && text.contains("#0f766e"),
        "{text}"
    );
    assert!(!text.contains("<script") && !text.contains("which anyone can do"));
    for name in [
        "Acme Tiles",
        "Official ACME-TILES sync",
        "Асmе Тilеs",
        "Acrne Ti1es",
        "A\u{200b}cmé TiIes",
        "Ａｃｍｅ Ｔｉｌｅｓ",
        "keyward",
    ] {
        assert!(page(name).await.contains("which anyone can do"), "{name}");
    }
    assert!(page(" \u{200b} ").await.contains("No name given"));
}
