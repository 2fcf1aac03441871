//! `--stack`, against moto's CloudFormation and Secrets Manager and an embedded DynamoDB.

use std::fs;

use aws_sdk_cloudformation::Client;
use aws_sdk_cloudformation::config::timeout::TimeoutConfig;
use keyward_cli::local::Engine;
use keyward_core::random::Random;
use keyward_core::secrets::pepper::Ring;
use keyward_store::aws::Aws;
use keyward_store::db::Schema;
use keyward_store::{Store, TableNames};
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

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
    Schema::new(&Aws::local(engine.endpoint()), &TableNames::prefixed("deployed"))
        .create_tables()
        .await
        .unwrap();
    let ring = Ring::generate(&Random::system());
    let pepper = moto::create_secret(ring.to_json().expose_secret()).await;
    let config = moto::create_secret(r#"{"API_KEYS":"static-key-of-the-stack"}"#).await;
    let outputs = template()["Outputs"].as_object().unwrap().keys().map(|name| {
        let value = match (name.as_str(), name.strip_suffix("TableName")) {
            (_, Some(table)) => json!(format!("deployed-{table}")),
            ("PepperSecretArn", _) => json!(pepper),
            ("ConfigSecretArn", _) => json!(config),
            ("Environment", _) => json!({ "Ref": "Environment" }),
            ("Version", _) => template()["Outputs"]["Version"]["Value"].clone(),
            _ => json!("acme"),
        };
        (name.clone(), json!({ "Value": value }))
    });
    let mut outputs: Value = outputs.collect();
    deploy("cli-keyward", outputs.clone()).await;
    outputs["Version"]["Value"] = json!("9.0.0");
    deploy("cli-newer", outputs.clone()).await;
    outputs.as_object_mut().unwrap().remove("Version");
    deploy("cli-older", outputs).await;
    deploy("cli-other", json!({})).await;

    let site = Site(Place::new());
    let command = |line: &str| {
        let mut command = site.command(line);
        command.envs(OFFLINE_AWS).env("HOME", site.0.path("home"));
        command.env("AWS_ENDPOINT_URL", moto::endpoint());
        command.env("AWS_ENDPOINT_URL_DYNAMODB", engine.endpoint());
        command
    };
    let run = async |line: &str| Ran::of(&mut command(line)).await;
    let admin = run("admin create --stack cli-keyward --json").await.json();
    assert!(text(&admin, "key").starts_with("acme_live_"));
    let id = ring.key_id(&text(&admin, "key").parse().unwrap());
    assert!(store.any_key(&id).await.unwrap().unwrap().is_admin());
    run(&format!("keys revoke {} --stack cli-keyward", text(&admin, "prefix"))).await.ok();
    assert!(store.any_key(&id).await.unwrap().unwrap().revoked_at.is_some());

    let log = run("audit --type key.revoked --stack cli-keyward --json").await.json();
    assert!(text(&log["entries"][0], "person").starts_with("arn:aws:"), "{log}");
    let mut without_sts = command("keys create --stack cli-keyward");
    let ran = Ran::of(without_sts.env("AWS_ENDPOINT_URL_STS", "http://127.0.0.1:9")).await;
    assert!(ran.err.contains("your local user name"), "{}", ran.err);
    ran.ok();

    fs::write(site.0.path("plans.yaml"), super::plans::documented_plans()).unwrap();
    run("tiers apply plans.yaml --stack cli-keyward").await.ok();
    let tenant =
        run("tenants create --name Acme --tier starter --stack cli-keyward --json").await.json();
    let grant = format!("tenants grant {} monthly 5 --stack cli-keyward", text(&tenant, "id"));
    assert!(run(&grant).await.ok().contains("1005"));

    // What `aws login` leaves behind, and no other credentials.
    let session = "arn:aws:iam::123456789012:user/operator";
    let token = json!({
        "accessKeyId": "testing", "secretAccessKey": "testing", "sessionToken": "testing",
        "accountId": "123456789012", "expiresAt": "2999-01-01T00:00:00Z",
    });
    let cached =
        json!({ "accessToken": token, "clientId": "c", "refreshToken": "r", "dpopKey": "d" });
    let folder = site.0.path("home/.aws/login/cache");
    fs::create_dir_all(&folder).unwrap();
    let name = format!("{}.json", hex::encode(Sha256::digest(session)));
    fs::write(folder.join(name), cached.to_string()).unwrap();
    let profile = format!("[profile console]\nlogin_session = {session}\n");
    fs::write(site.0.path("home/.aws/config"), profile).unwrap();
    let mut command = command("keys list --stack cli-keyward --profile console");
    Ran::of(command.env_remove("AWS_ACCESS_KEY_ID").env_remove("AWS_SECRET_ACCESS_KEY")).await.ok();

    run("keys revoke static-key-of-the-stack --stack cli-keyward").await.fails("API_KEYS");
    for (stack, warning) in
        [("keyward", None), ("newer", Some("is 9.0.0")), ("older", Some("is 0.2.0 or earlier"))]
    {
        let ran = run(&format!("keys list --json --stack cli-{stack}")).await;
        assert_eq!(ran.err.contains("Warning"), warning.is_some(), "{}", ran.err);
        assert!(ran.err.contains(warning.unwrap_or_default()), "{}", ran.err);
        ran.json();
    }
    run("keys list --stack cli-other").await.fails("has no output KeysTableName");
    run("keys list --stack cli-missing").await.fails("does not exist");
    run("keys list --stack cli-keyward --region eu-west-1").await.fails("does not exist");
}
