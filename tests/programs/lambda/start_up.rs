//! Start-up: the template's environment is enough for every function, and a bad one stops it by name.

use keyward_api::Access;
use keyward_core::settings::SETTINGS;
use serde_json::json;

use super::ME;
use crate::harness::cloud::Cloud;
use crate::harness::event::Event;
use crate::harness::moto;
use crate::harness::template::deployed_routes;

#[tokio::test]
async fn every_function_of_the_template_starts_and_serves_its_own_route() {
    let cloud = Cloud::start().await;
    for route in deployed_routes() {
        let route_key = route.route_key();
        let event = Event::new(&route_key).parameter("file", "app.js");
        let reply = event.send(&mut cloud.route(&route_key).await).await;
        match route.access() {
            _ if route_key == "$default" => reply.refused(404, "NOT_FOUND"),
            _ if route_key == "POST /oauth/token" => {
                reply.oauth_error(400, "invalid_request", "Content-Type")
            }
            _ if route.path().starts_with("/oauth/") => reply.has_status(404),
            _ if route.name() == "BeginSignIn" => reply.refused(404, "NOT_FOUND"),
            _ if route.name() == "FinishSignIn" => reply.invalid("attempt"),
            Access::Open => reply.has_status(200),
            Access::Forwarded => reply.refused(403, "UNTRUSTED_PROXY"),
            Access::Provider => reply.refused(401, "REQUEST_SIGNATURE_INVALID"),
            _ => reply.refused(401, "API_KEY_MISSING"),
        };
    }
}

#[tokio::test]
async fn a_bad_setting_stops_start_up_and_is_named() {
    let cloud = Cloud::start().await;
    let garbled = SETTINGS
        .iter()
        .map(|setting| setting.variable)
        .chain(["KEYWARD_ROUTE"])
        .map(|name| (name, "not so!"));
    let required = [
        "KEYWARD_ROUTE",
        "KEYWARD_AUDIENCE",
        "KEYWARD_TABLE_KEYS",
        "KEYWARD_PEPPER_SECRET_ID",
        "AWS_REGION",
    ];
    for (name, value) in garbled.chain(required.map(|name| (name, ""))) {
        let log = failed_start(&cloud, &[(name, value)]).await;
        assert!(log.contains(name), "{name}={value}: {log}");
    }
}

#[tokio::test]
async fn a_bad_secret_stops_start_up_and_is_named_but_not_quoted() {
    let cloud = Cloud::start().await;
    for (variable, text, named) in [
        ("KEYWARD_CONFIG_SECRET_ID", json!({ "API_KEYS": "hush-hush-hush-hush:gold" }), "API_KEYS"),
        ("KEYWARD_CONFIG_SECRET_ID", json!({ "ADMIN_API_KEYS": "hush" }), "ADMIN_API_KEYS"),
        (
            "KEYWARD_CONFIG_SECRET_ID",
            json!({ "API_KEYS": ["hush-hush-hush-hush"] }),
            "configuration secret",
        ),
        ("KEYWARD_PEPPER_SECRET_ID", json!({ "v": 1, "seed": "hush" }), "pepper"),
    ] {
        let arn = moto::create_secret(&text.to_string()).await;
        let log = failed_start(&cloud, &[(variable, &arn)]).await;
        assert!(log.contains(named) && !log.contains("hush"), "{text}: {log}");
    }
}

async fn failed_start(cloud: &Cloud, overrides: &[(&str, &str)]) -> String {
    for _ in 0..10 {
        match cloud.route_with(ME, overrides).await {
            Err(exit) => {
                assert_eq!(exit.status.code(), Some(1), "{exit:?}");
                return exit.log;
            }
            // Start-up waits only briefly for the secrets, so on a busy machine it may not see them.
            Ok(mut function) => {
                let reply = Event::new(ME).key(cloud.admin).send(&mut function).await;
                reply.refused(503, "DEPENDENCY_UNAVAILABLE");
            }
        }
    }
    panic!("it starts with {overrides:?}")
}
