//! The origin secret, with which a proxy in front of the gateway proves itself.

use serde_json::json;

use crate::harness::{Function, HOME, Request, Stack, WRONG_KEY};

const HEADER: &str = "x-keyward-origin-secret";
const SECRET: &str = "0123456789abcdef0123456789abcdef";
const NEXT: &str = "the-next-secret-0123456789abcdef01";
const EDGE: &str = "192.0.2.10";
const CLIENT: &str = "203.0.113.45";
const REQUIRED: (&str, &str) = ("KEYWARD_REQUIRE_ORIGIN_SECRET", "true");

fn knowing_the_secret(stack: &Stack, more: &[(&str, &str)]) -> Function {
    let both = format!("{SECRET}, {NEXT}");
    stack.function_with(&[&[("KEYWARD_ORIGIN_SECRET", &*both)], more].concat())
}

fn through_the_edge(request: Request, chain: &str) -> Request {
    request.from(EDGE).header(HEADER, SECRET).header("x-forwarded-for", chain)
}

#[tokio::test]
async fn it_makes_the_last_forwarded_entry_count_and_no_other() {
    let stack = Stack::start().await;
    let function = knowing_the_secret(&stack, &[("KEYWARD_TRUSTED_PROXIES", "10.0.0.1")]);
    let ask = || function.call("GET /api/connection").key(&stack.admin);
    for (chain, ip) in [
        (CLIENT.to_owned(), CLIENT),
        (format!("junk, {HOME}, {CLIENT}"), CLIENT),
        (format!("{CLIENT}, {EDGE}"), EDGE),
        (format!("{HOME}, {CLIENT}, 10.0.0.1"), CLIENT),
        ("[2001:db8::1]:443".to_owned(), "2001:db8::1"),
        (String::new(), EDGE),
    ] {
        let seen = through_the_edge(ask(), &chain).await.ok();
        assert_eq!(
            [&seen["ip"], &seen["sourceIp"], &seen["originSecret"]],
            [ip, EDGE, "right"],
            "{chain}"
        );
        assert!(seen["forwardedFor"].as_str().unwrap().starts_with(&chain));
    }
    through_the_edge(ask(), &format!("{CLIENT}, junk")).await.invalid("junk");
    // A trusted proxy's entry is not taken twice.
    let chain = format!("{HOME}, {CLIENT}");
    assert_eq!(through_the_edge(ask(), &chain).from("10.0.0.1").await.ok()["ip"], CLIENT);

    let sending =
        |secret: &str| ask().from(EDGE).header("x-forwarded-for", CLIENT).header(HEADER, secret);
    assert_eq!(sending(NEXT).await.ok()["ip"], CLIENT);
    for wrong in ["", &SECRET[1..], &format!("{SECRET}0"), &format!("{SECRET}, {NEXT}")] {
        let seen = sending(wrong).await.ok();
        assert_eq!([&seen["ip"], &seen["originSecret"]], [EDGE, "wrong"], "{wrong}");
    }
}

#[tokio::test]
async fn a_lockout_behind_the_proxy_falls_on_the_client_alone() {
    let stack = Stack::start().await;
    let (function, key) = (knowing_the_secret(&stack, &[]), stack.key(json!({})).await);
    for _ in 0..10 {
        through_the_edge(function.me(WRONG_KEY), CLIENT).await.refused(401, "API_KEY_INVALID");
    }
    through_the_edge(function.me(&key), CLIENT).await.refused(429, "AUTH_RATE_LIMITED");
    through_the_edge(function.me(&key), HOME).await.ok();
}

#[tokio::test]
async fn a_portal_link_is_made_for_the_proxys_host_only_if_the_proxy_names_it() {
    let stack = Stack::start().await;
    let (function, tenant) =
        (knowing_the_secret(&stack, &[]), stack.tenant(json!({ "name": "Acme" })).await);
    let link = |public: &str| {
        let request = function.call(format!("POST /api/tenants/{tenant}/portal-link"));
        request
            .key(&stack.admin)
            .header("host", "origin.example")
            .header("x-forwarded-host", public)
    };
    for bad in ["https://api.example", "a.example, b.example", "", "me@api.example"] {
        through_the_edge(link(bad), CLIENT)
            .await
            .refused(400, "VALIDATION_FAILED")
            .says("X-Forwarded-Host");
    }
    let link = || link("api.example");
    for (request, host) in [(link(), "origin"), (through_the_edge(link(), CLIENT), "api")] {
        let url = request.await.created()["url"].to_string();
        assert!(url.contains(&format!("://{host}.example/console#")), "{url}");
    }
}

#[tokio::test]
async fn it_never_replaces_a_verifiers_key() {
    let stack = Stack::start().await;
    let function = knowing_the_secret(&stack, &[("KEYWARD_TRUSTED_PROXIES", "10.0.0.1")]);
    let key = stack.key(json!({ "ipAllowlist": [CLIENT] })).await;
    let verifier = stack.key(json!({ "scopes": ["keys:verify"], "ipAllowlist": [HOME] })).await;
    let check =
        |chain: String| through_the_edge(function.call("GET /v1/auth/check").key(&key), &chain);
    for proxy in [HOME, "10.0.0.1"] {
        check(format!("{CLIENT}, {proxy}"))
            .await
            .refused(403, "UNTRUSTED_PROXY")
            .says("does not replace");
    }
    let trusting = knowing_the_secret(&stack, &[("KEYWARD_TRUSTED_PROXIES", "0.0.0.0/0")]);
    let from_a_trusted_edge =
        through_the_edge(trusting.call("GET /v1/auth/check").key(&key), CLIENT);
    from_a_trusted_edge.await.refused(403, "UNTRUSTED_PROXY").says("does not replace");
    let with_key = |chain| check(chain).header("x-keyward-verifier", &verifier);
    with_key(format!("junk, {CLIENT}, {HOME}")).await.ok();
    with_key(format!("{CLIENT}, 192.0.2.1, {HOME}")).await.refused(403, "IP_NOT_ALLOWED");
    with_key(format!("{CLIENT}, 192.0.2.1")).await.refused(403, "UNTRUSTED_PROXY");
    let verify = function.call("POST /api/keys/verify").json(json!({ "key": key.secret }));
    through_the_edge(verify, HOME).await.refused(401, "API_KEY_MISSING");
}

#[tokio::test]
async fn once_it_is_required_every_route_that_reads_a_secret_refuses_without_it_and_calls_nothing()
{
    let stack = Stack::start().await;
    let function = knowing_the_secret(&stack, &[REQUIRED]);
    stack.proxy.take_calls();
    for (_, route) in keyward_cli::catalog::routes() {
        let line = route.route_key().replace(['{', '}'], "").replace("$default", "GET /nowhere");
        for sent in [None, Some(WRONG_KEY)] {
            let request = function.call(&line).key(&stack.admin);
            let reply = request.headers(sent.map(|it| (HEADER, it.to_owned()))).await;
            if route.reads_secrets() && keyward_api::oauth::is_spoken_at(route.path()) {
                assert!(reply.has_status(403).text.contains("only through the proxy"), "{reply:?}");
            } else if route.reads_secrets() {
                reply
                    .refused(403, "UNTRUSTED_PROXY")
                    .says(sent.map_or("is missing", |_| "is wrong"));
            } else {
                assert!([200, 404].contains(&reply.status), "{reply:?}");
            }
        }
    }
    assert!(stack.proxy.take_calls().is_empty());
    through_the_edge(function.me(&stack.admin), CLIENT).await.ok();
}

#[tokio::test]
async fn requiring_it_before_it_is_set_lets_nobody_in() {
    let stack = Stack::start().await;
    let function = stack.function_with(&[REQUIRED]);
    for request in [function.me(&stack.admin), function.me(&stack.admin).header(HEADER, "")] {
        request.await.refused(503, "DEPENDENCY_UNAVAILABLE");
    }
}
