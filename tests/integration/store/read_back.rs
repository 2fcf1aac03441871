//! Generated JSON and text go in through every field that takes them, and come out of every route that shows them.
//!
//! Answers are compared as text, since parsing them here would round the very numbers under test.

use keyward_authorizer::Authorizer;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::{Value, json};

use crate::harness::{HOME, Key, Receiver, Reply, Stack};
use crate::your_api::http_api_event;

const CASES: usize = 24;
const PRIVATE: &str = "$serde_json::private::RawValue";

/// Compact and with names in order, which is how Keyward prints it.
pub fn objects() -> Vec<String> {
    let text = || prop_oneof![".{0,8}", r#"[\x00-\x1f"\\\u{2028}]{1,3}"#, Just("[[1]]".to_owned())];
    let name = prop_oneof![
        text(),
        Just(PRIVATE.to_owned()),
        Just("$serde_json::private::Number".to_owned())
    ]
    .boxed();
    let object = move |value: BoxedStrategy<String>| {
        prop::collection::btree_map(name.clone(), value, 0..4).prop_map(|members| {
            let members: Vec<_> =
                members.iter().map(|(name, it)| format!("{}:{it}", json!(name))).collect();
            format!("{{{}}}", members.join(","))
        })
    };
    let scalar = prop_oneof![
        "null|true|false",
        r"-?(0|[1-9][0-9]{0,32})(\.[0-9]{1,18})?([eE][-+]?[0-9]{1,2})?",
        text().prop_map(|text| json!(text).to_string()),
    ];
    let inner = object.clone();
    let value = scalar.prop_recursive(4, 16, 3, move |value| {
        let array =
            prop::collection::vec(value.clone(), 0..3).prop_map(|it| format!("[{}]", it.join(",")));
        prop_oneof![array, inner(value)]
    });
    let known = [
        format!(r#"{{"a":{{"{PRIVATE}":"{}{}"}}}}"#, "[".repeat(127), "]".repeat(127)),
        format!(r#"{{"{PRIVATE}":"not JSON"}}"#),
        format!(r#"{{"a":360e-33,"b":"{}"}}"#, "x".repeat(4_096 - 20)),
        r#"{"a":94.52706955539223,"b":123456789012345678901234567890,"c":-0}"#.to_owned(),
    ];
    known.into_iter().chain(samples(object(value.boxed()))).collect()
}

fn samples(strategy: impl Strategy<Value = String>) -> Vec<String> {
    let mut runner = TestRunner::new(Config { rng_seed: RngSeed::Fixed(7), ..Config::default() });
    (0..CASES).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect()
}

#[track_caller]
fn assert_holds(reply: &Reply, field: &str, json: &str) {
    reply.has_status_below(300);
    assert!(
        reply.text.contains(&format!(r#""{field}":{json}"#)),
        "no {field} of {json} in {reply:?}"
    );
}

/// The first string under this name, found without parsing what is around it.
fn string_in(reply: &Reply, name: &str, start: &str) -> String {
    let at = reply.text.find(&format!(r#""{name}":"{start}"#)).unwrap() + name.len() + 4;
    reply.text[at..].split('"').next().unwrap().to_owned()
}

#[tokio::test]
async fn metadata_comes_back_as_it_was_sent() {
    let stack = Stack::start().await;
    let authorizer = Authorizer::new(&stack.gate(), "GET /a".parse().unwrap());
    for (case, metadata) in objects().iter().enumerate() {
        let owner = stack.key(json!({ "scopes": ["auth:manage"] })).await;
        let (fields, tenant) = (format!(r#""metadata": {metadata}"#), &owner.tenant);
        let in_tenant = format!(r#""tenantId":"{tenant}","scopes":[],{fields}"#);
        let create = || {
            let request =
                stack.as_admin("POST /api/keys/create").header("idempotency-key", case.to_string());
            request.body(format!("{{{in_tenant}}}"))
        };
        let (created, imported) = (create().await, format!("an-imported-key-{case}"));
        let (id, secret) = (string_in(&created, "id", "key_"), string_in(&created, "key", "sk_"));
        let import = format!(r#"{{"keys":[{{"key":"{imported}",{in_tenant}}}]}}"#);
        assert_eq!(
            stack.as_admin("POST /api/keys/import").body(import).await.ok()["results"][0]["status"],
            "imported"
        );
        let as_owner = |line: String| stack.call(line).key(&owner);
        let replies = [
            created,
            create().await,
            stack.me(&secret).await,
            stack.me(&imported).await,
            stack.as_admin(format!("GET /api/keys/{id}")).await,
            stack.as_admin(format!("GET /api/keys?tenantId={tenant}")).await,
            stack.as_admin("POST /api/keys/verify").json(json!({ "key": secret })).await,
            as_owner(format!("GET /v1/auth/api-keys/{id}")).await,
            as_owner("GET /v1/auth/api-keys".to_owned()).await,
            as_owner("POST /v1/auth/api-keys".to_owned()).body(format!("{{{fields}}}")).await,
            as_owner(format!("PATCH /v1/auth/api-keys/{}", owner.id))
                .body(format!("{{{fields}}}"))
                .await,
            stack.as_admin(format!("PATCH /api/keys/{id}")).body(format!("{{{fields}}}")).await,
            stack.as_admin(format!("POST /api/keys/{id}/rotate")).await,
        ];
        replies.iter().for_each(|reply| assert_holds(reply, "metadata", metadata));
        let answer =
            authorizer.invoke(&http_api_event("GET /a", Some(&secret), HOME).to_string()).await;
        assert_eq!(answer.unwrap()["context"]["metadata"], *metadata);
    }
}

#[tokio::test]
async fn an_events_data_is_delivered_as_it_was_sent() {
    let (stack, receiver) = (Stack::with_webhooks().await, Receiver::accepting().await);
    let key = stack.key(json!({ "webhookUrl": receiver.url })).await;
    for data in objects() {
        let event = format!(r#"{{"tenantId":"{}","type":"a","data":{data}}}"#, key.tenant);
        stack.as_admin("POST /api/events").body(event).await.data(202);
        stack.work(0).await;
        assert!(receiver.hooks().pop().unwrap().body.ends_with(&format!(r#""data":{data}}}"#)));
    }
}

#[tokio::test]
async fn text_comes_back_as_it_was_sent() {
    let stack = Stack::start().await;
    let scopes =
        ["payments:read", "payments:write", "merchant:read", "merchant:write", "markets:read"];
    let shop = stack.key(json!({ "scopes": scopes, "tier": "mm" })).await;
    let session = stack.session(&stack.master().await, json!({})).await;
    let texts = samples(r#" ?[\PC&&\S][\PC"\\<#:$&&[^\u{2028}\u{2029}]]{0,30}"#);
    for (case, text) in texts.iter().enumerate() {
        let (quoted, named) = (json!(text).to_string(), json!({ "name": text }));
        let as_shop = |line: &str| {
            stack.call(line).key(&shop).header("idempotency-key", format!("{case}{}", &line[..3]))
        };
        let id = |record: Value| record["id"].as_str().unwrap().to_owned();
        let key: Key = stack.key(named.clone()).await;
        let tenant = stack.tenant(named).await;
        let market = json!({ "title": text, "outcomes": [text, "Other"], "liquidity": "1" });
        let market = id(stack.as_admin("POST /api/markets").json(market).await.created());
        let payment = json!({ "amount": 1, "currency": "EUR", "reference": text });
        let payment = id(as_shop("POST /v1/payments").json(payment).await.created());
        let profile = json!({ "name": text, "supportEmail": text, "website": text });
        as_shop("PUT /v1/merchant/profile").json(profile).await.ok();
        session
            .call(&stack, "POST /v1/auth/login", json!({ "device_label": text }))
            .await
            .created();
        let shown = [
            ("name", stack.me(&key).await),
            ("name", stack.as_admin(format!("GET /api/keys?tenantId={}", key.tenant)).await),
            ("name", stack.as_admin(format!("GET /api/tenants/{tenant}")).await),
            ("name", stack.as_admin("GET /api/tenants").await),
            ("name supportEmail website", as_shop("GET /v1/merchant/profile").await),
            ("title", as_shop(&format!("GET /v1/markets/{market}")).await),
            ("title", as_shop("GET /v1/markets").await),
            ("reference", as_shop(&format!("GET /v1/payments/{payment}")).await),
            ("reference", as_shop("GET /v1/payments").await),
            ("device_label", session.call(&stack, "GET /v1/auth/device-keys", json!({})).await),
        ];
        assert_holds(&shown[5].1, "outcomes", &format!("[{quoted}"));
        for (fields, reply) in shown {
            fields.split(' ').for_each(|field| assert_holds(&reply, field, &quoted));
        }
        stack.advance(1);
    }
}
