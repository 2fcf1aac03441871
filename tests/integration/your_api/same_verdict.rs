//! One table of cases, through each way in.

use std::convert::Infallible;

use keyward_auth::layer::Peer;
use keyward_auth::{Demand, Keyward};
use keyward_authorizer::Authorizer;
use serde_json::{Value, json};
use tower::{Layer, ServiceExt, service_fn};

use super::BACKEND;
use crate::harness::event::{http_api_event, rest_api_event};
use crate::harness::tokens::PAGE;
use crate::harness::{HOME, Key, Stack, WRONG_KEY};

#[derive(Clone, Copy, Debug)]
enum Way {
    Layer,
    HttpAuthorizer,
    RestAuthorizer,
    Verify,
    Batch,
    Check,
}

/// The client's IP address, and a header that says which page it is on.
#[derive(Clone, Copy)]
struct Client<'a>(&'a str, Option<(&'static str, &'a str)>);

impl<'a> From<&'a str> for Client<'a> {
    fn from(ip: &'a str) -> Self {
        Self(ip, None)
    }
}

/// A scope, a feature, a cost, and whether the public tier may call.
#[derive(Clone, Copy)]
struct Asks(&'static str, &'static str, u32, bool);

const ORDERS: Asks = Asks("orders:read", "search", 1, false);
const PUBLIC_AI: Asks = Asks("markets:read", "ai", 1, true);

/// The status and the code, and the headers about limits.
async fn judge(
    stack: &Stack,
    backend: &Key,
    way: Way,
    key: Option<&str>,
    client: impl Into<Client<'_>>,
    asks: Asks,
) -> (String, Value) {
    let Asks(scope, feature, cost, public) = asks;
    let Client(ip, page) = client.into();
    let headers = key.map(|key| ("x-api-key", key)).into_iter().chain(page);
    let of_http = |status: u16, body: &Value, headers: &http::HeaderMap| {
        let about_limits =
            headers.iter().map(|(name, value)| (name.as_str(), value.to_str().unwrap()));
        let about_limits =
            about_limits.filter(|(name, _)| name.contains("ratelimit") || *name == "retry-after");
        (format!("{status} {}", body["code"].as_str().unwrap_or("VALID")), about_limits.collect())
    };
    let of_data = |status: String, code: &Value, headers: Value| {
        (format!("{status} {}", code.as_str().unwrap()), headers)
    };
    match way {
        Way::Layer => {
            let demand = Demand::default().scopes([scope]).feature(feature).cost(cost);
            let layer =
                Keyward::from(stack.gate()).gate(if public { demand.public() } else { demand });
            let request = headers.fold(http::Request::builder(), |request, (name, value)| {
                request.header(name, value)
            });
            let service = layer.layer(service_fn(|_| async move {
                Ok::<_, Infallible>(http::Response::new("{}".to_owned()))
            }));
            let response = service
                .oneshot(request.extension(Peer(ip.parse().unwrap())).body(()).unwrap())
                .await
                .unwrap();
            of_http(
                response.status().as_u16(),
                &response.body().parse().unwrap(),
                response.headers(),
            )
        }
        Way::HttpAuthorizer | Way::RestAuthorizer => {
            let map = format!(
                "GET /orders {scope} feature={feature} cost={cost} verdict {}",
                if public { "public" } else { "" }
            );
            let mut event =
                if matches!(way, Way::HttpAuthorizer) { http_api_event } else { rest_api_event }(
                    "GET /orders",
                    key,
                    ip,
                );
            if let Some((name, value)) = page {
                event["headers"][name] = json!(value);
                event
                    .get_mut("multiValueHeaders")
                    .into_iter()
                    .for_each(|all| all[name] = json!([value]));
            }
            let context = Authorizer::new(&stack.gate(), map.parse().unwrap())
                .invoke(&event.to_string())
                .await
                .unwrap()["context"]
                .take();
            assert!(context["limits"].as_str().unwrap().parse::<Value>().unwrap().is_array());
            of_data(
                context["status"].as_str().unwrap().to_owned(),
                &context["code"],
                context["headers"].as_str().unwrap().parse().unwrap(),
            )
        }
        Way::Verify | Way::Batch => {
            let origin = page.map(|(_, url)| url.trim_end_matches("/a/page"));
            let body = json!({ "key": key, "ip": ip, "origin": origin, "scopes": [scope], "feature": feature, "cost": cost, "public": public });
            let ask = async |line, body| {
                stack.call(line).key(backend).from(BACKEND).json(body).await.ok()
            };
            let mut verdict = match way {
                Way::Verify => ask("POST /api/keys/verify", body).await,
                _ => ask("POST /api/keys/verify-batch", json!({ "checks": [body] })).await["verdicts"][0].take(),
            };
            assert_eq!(verdict["valid"], verdict["status"] == 200);
            of_data(
                verdict["status"].to_string(),
                &verdict["code"].clone(),
                verdict["headers"].take(),
            )
        }
        Way::Check => {
            let request = stack.call(format!(
                "GET /v1/auth/check?scope={scope}&feature={feature}&cost={cost}&public={public}"
            ));
            let request = request
                .from(BACKEND)
                .header("x-keyward-verifier", backend)
                .header("x-forwarded-for", ip);
            let reply =
                headers.fold(request, |request, (name, value)| request.header(name, value)).await;
            of_http(reply.status, &reply.json, &reply.headers)
        }
    }
}

const WAYS: [Way; 6] =
    [Way::Layer, Way::HttpAuthorizer, Way::RestAuthorizer, Way::Verify, Way::Batch, Way::Check];

#[tokio::test]
async fn every_way_gives_the_same_verdict_and_headers_on_shared_limits() {
    let mut answers = Vec::new();
    for way in WAYS {
        let stack = Stack::start().await;
        let limits = json!([
            { "name": "burst", "per": "second", "max": 2 },
            { "name": "monthly", "per": "month", "unit": "credits", "max": 5, "feature": "batch" },
        ]);
        let (backend, key) = (stack.verifier().await, stack.customer(limits).await);
        let sibling = stack.sibling(&key, json!({})).await;
        let mut seen = Vec::new();
        for (key, scope, cost) in [
            (&key, "geo:read", 3),
            (&sibling, "geo:read", 3),
            (&key, "a:b", 1),
            (&sibling, "geo:read", 1),
            (&key, "geo:read", 1),
        ] {
            let asks = Asks(scope, "batch", cost, false);
            seen.push(judge(&stack, &backend, way, Some(&key.secret), HOME, asks).await);
        }
        answers.push(seen);
    }
    let verdicts: Vec<_> = answers[0].iter().map(|(verdict, _)| verdict.as_str()).collect();
    let expected =
        "200 VALID, 429 QUOTA_EXCEEDED, 403 INSUFFICIENT_SCOPE, 200 VALID, 429 RATE_LIMIT_EXCEEDED";
    assert_eq!(
        (verdicts.join(", ").as_str(), &answers[0][4].1["retry-after"]),
        (expected, &json!("1"))
    );
    assert!(answers.iter().all(|seen| *seen == answers[0]), "{answers:#?}");
}

#[tokio::test]
async fn every_way_gives_the_same_verdict() {
    for way in WAYS {
        let stack = Stack::with(&[("KEYWARD_PUBLIC_TIER", "true")]).await;
        let backend = stack.verifier().await;
        let key = async |mut fields: Value| {
            fields["scopes"] = json!(["orders:read"]);
            stack.key(fields).await
        };
        let (good, fenced) = (
            key(json!({ "rateLimit": 2 })).await,
            key(json!({ "ipAllowlist": "203.0.113.0/24" })).await,
        );
        let (expired, paid) = (
            key(json!({ "expiresAt": stack.now() + 1 })).await,
            key(json!({ "credits": { "remaining": 7 } })).await,
        );
        let (revoked, disabled, unscoped) =
            (key(json!({})).await, key(json!({})).await, stack.key(json!({ "scopes": [] })).await);
        stack.revoke(&revoked).await;
        stack.patch_tenant(&disabled.tenant, json!({ "disabled": true })).await;
        stack.advance(86_400);

        let costing = |cost| Asks("orders:read", "search", cost, false);
        let mut cases = vec![
            (None, HOME, ORDERS, "401 API_KEY_MISSING", None),
            (Some(&*good.secret), HOME, ORDERS, "200 VALID", Some(1)),
            (
                Some(&good.secret),
                HOME,
                Asks("orders:write", "search", 1, false),
                "403 INSUFFICIENT_SCOPE",
                Some(1),
            ),
            (
                Some(&good.secret),
                HOME,
                Asks("orders:read", "support", 1, false),
                "403 FEATURE_NOT_IN_TIER",
                Some(1),
            ),
            (Some(&good.secret), HOME, ORDERS, "200 VALID", Some(0)),
            (Some(&good.secret), HOME, ORDERS, "429 RATE_LIMIT_EXCEEDED", Some(0)),
            (Some(&unscoped.secret), HOME, ORDERS, "403 INSUFFICIENT_SCOPE", Some(200)),
            (Some(&expired.secret), HOME, ORDERS, "401 API_KEY_EXPIRED", None),
            (Some(&revoked.secret), HOME, ORDERS, "401 API_KEY_REVOKED", None),
            (Some(&disabled.secret), HOME, ORDERS, "403 TENANT_DISABLED", Some(200)),
            (Some(&fenced.secret), HOME, ORDERS, "403 IP_NOT_ALLOWED", Some(200)),
            (Some(&fenced.secret), "::ffff:203.0.113.5", ORDERS, "200 VALID", Some(199)),
            (Some(&paid.secret), HOME, costing(5), "200 VALID", Some(199)),
            (Some(&paid.secret), HOME, costing(3), "429 CREDITS_EXHAUSTED", Some(199)),
            (Some(&paid.secret), HOME, costing(2), "200 VALID", Some(198)),
            (Some(&paid.secret), HOME, costing(0), "200 VALID", Some(197)),
        ];
        cases.extend((0..5).rev().map(|left| (None, HOME, PUBLIC_AI, "200 VALID", Some(left))));
        cases.push((None, HOME, PUBLIC_AI, "429 RATE_LIMIT_EXCEEDED", Some(0)));
        cases.extend([(Some(WRONG_KEY), "203.0.113.66", ORDERS, "401 API_KEY_INVALID", None); 10]);
        cases.push((Some(&fenced.secret), "203.0.113.66", ORDERS, "429 AUTH_RATE_LIMITED", None));
        cases.push((Some(&fenced.secret), "203.0.113.67", ORDERS, "200 VALID", Some(198)));

        for (row, (key, ip, asks, verdict, remaining)) in cases.into_iter().enumerate() {
            let expected = (verdict, json!(remaining.map(|left: u32| left.to_string())));
            let (given, mut headers) = judge(&stack, &backend, way, key, ip, asks).await;
            assert_eq!(
                (&*given, headers["x-ratelimit-remaining"].take()),
                expected,
                "{way:?}, row {row}"
            );
        }
    }
}

#[tokio::test]
async fn every_way_gives_a_token_and_a_public_key_the_same_verdict() {
    for way in WAYS {
        let stack = Stack::start().await;
        let (backend, scopes) = (stack.verifier().await, json!(["orders:read", "orders:write"]));
        let key = stack.key(json!({ "scopes": scopes, "rateLimit": 5 })).await;
        let public =
            stack.key(json!({ "scopes": scopes, "rateLimit": 2, "allowedOrigins": [PAGE] })).await;
        let bound = stack.token(&key, json!({ "scopes": ["orders:read"], "allowedOrigins": ["https://*.example.com"], "credits": 2 })).await;
        let (plain, expired) = (
            stack.token(&key, json!({})).await,
            stack.token(&key, json!({ "expiresIn": 10 })).await,
        );
        stack.advance(60);
        let (page, referred) =
            (Some(("origin", PAGE)), Some(("referer", "https://app.example.com/a/page")));
        let (other, sandboxed) =
            (Some(("origin", "https://example.com")), Some(("origin", "null")));
        let writes = Asks("orders:write", "search", 1, false);
        let cases = [
            (&bound, page, ORDERS, "200 VALID", Some(4)),
            (&bound, other, ORDERS, "403 ORIGIN_NOT_ALLOWED", Some(4)),
            (&bound, None, ORDERS, "403 ORIGIN_NOT_ALLOWED", Some(4)),
            (&bound, page, writes, "403 INSUFFICIENT_SCOPE", Some(4)),
            (&bound, referred, ORDERS, "200 VALID", Some(3)),
            (&bound, page, ORDERS, "429 CREDITS_EXHAUSTED", Some(3)),
            (&expired, None, ORDERS, "401 TOKEN_EXPIRED", None),
            (&plain, other, writes, "200 VALID", Some(2)),
            (&key, sandboxed, ORDERS, "200 VALID", Some(1)),
            (&plain, None, ORDERS, "200 VALID", Some(0)),
            (&plain, None, ORDERS, "429 RATE_LIMIT_EXCEEDED", Some(0)),
            (&public, sandboxed, ORDERS, "403 ORIGIN_NOT_ALLOWED", Some(2)),
            (&public, None, ORDERS, "403 ORIGIN_NOT_ALLOWED", Some(2)),
            (&public, page, writes, "200 VALID", Some(1)),
            (&public, referred, ORDERS, "200 VALID", Some(0)),
            (&public, page, ORDERS, "429 RATE_LIMIT_EXCEEDED", Some(0)),
        ];
        for (row, (key, page, asks, verdict, remaining)) in cases.into_iter().enumerate() {
            let expected = (verdict, json!(remaining.map(|left: u32| left.to_string())));
            let (given, mut headers) =
                judge(&stack, &backend, way, Some(&key.secret), Client(HOME, page), asks).await;
            assert_eq!(
                (&*given, headers["x-ratelimit-remaining"].take()),
                expected,
                "{way:?}, row {row}"
            );
        }
        stack.revoke(&key).await;
        assert_eq!(
            judge(&stack, &backend, way, Some(&plain.secret), HOME, ORDERS).await.0,
            "401 API_KEY_REVOKED"
        );
    }
}
