//! `--stack`, against moto's CloudFormation and Secrets Manager and an embedded DynamoDB.

use aws_sdk_cloudformation::Client;
use aws_sdk_cloudformation::config::timeout::TimeoutConfig;
use keyward_cli::local::Engine;
use keyward_core::pepper::Ring;
use keyward_core::random::Random;
use keyward_store::aws::Aws;
use keyward_store::{Store, TableNames};
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::{Ran, Site, text};
use crate::dev::process::Place;
use crate::harness::moto;
use crate::harness::template::template;
use crate::harness::tools::OFFLINE_AWS;

pub async fn deploy(name: &str, outputs: Value) {
    let body = json!({
        "Parameters": { "Environment": { "Type": "String", "Default": "live" } },
        "Resources": { "Queue": { "Type": "AWS::SQS::Queue" } },
        "Outputs": outputs,
    });
    let config = Aws::local(moto::endpoint()).config_for("CLOUDFORMATION").into_builder();
    let client = Client::new(&config.timeout_config(TimeoutConfig::disabled()).build());
    client.create_stack().stack_name(name).template_body(body.to_string()).send().await.unwrap();
}

#[tokio::test]
async fn a_stack_is_found_through_the_templates_outputs() {
    let engine = Engine::memory().await.unwrap();
    let store = Store::new(&Aws::local(engine.endpoint()), TableNames::prefixed("deployed"));
    store.create_tables().await.unwrap();
    let ring = Ring::generate(&Random::system());
    let pepper = moto::create_secret(ring.to_json().expose_secret()).await;
    let config = moto::create_secret(r#"{"API_KEYS":"static-key-of-the-stack"}"#).await;
    let outputs = template()["Outputs"].as_object().unwrap().keys().map(|name| {
        let value = match (name.as_str(), name.strip_suffix("TableName")) {
            (_, Some(table)) => json!(format!("deployed-{table}")),
            ("PepperSecretArn", _) => json!(pepper),
            ("ConfigSecretArn", _) => json!(config),
            ("Environment", _) => json!({ "Ref": "Environment" }),
            _ => json!("acme"),
        };
        (name.clone(), json!({ "Value": value }))
    });
    deploy("cli-keyward", outputs.collect()).await;
    deploy("cli-other", json!({})).await;

    let site = Site(Place::new());
    let run = async |line: &str| {
        let mut command = site.command(line);
        command.envs(OFFLINE_AWS).env("HOME", site.0.path("home"));
        command.env("AWS_ENDPOINT_URL", moto::endpoint());
        Ran::of(command.env("AWS_ENDPOINT_URL_DYNAMODB", engine.endpoint())).await
    };
    let admin = run("admin create --stack cli-keyward --json").await.json();
    assert!(text(&admin, "key").starts_with("acme_live_"));
    let id = ring.key_id(&text(&admin, "key").parse().unwrap());
    assert!(store.any_key(&id).await.unwrap().unwrap().is_admin());
    run(&format!("keys revoke {} --stack cli-keyward", text(&admin, "prefix"))).await.ok();
    assert!(store.any_key(&id).await.unwrap().unwrap().revoked_at.is_some());

    run("keys revoke static-key-of-the-stack --stack cli-keyward").await.fails("API_KEYS");
    run("keys list --stack cli-other").await.fails("has no output KeysTableName");
    run("keys list --stack cli-missing").await.fails("does not exist");
    run("keys list --stack cli-keyward --region eu-west-1").await.fails("does not exist");
}
