//! `keyward usage export`, on what `keyward dev` has counted.

use serde_json::{Value, json};

use super::{Site, text};
use crate::dev::process::Dev;
use crate::harness::binary;

pub async fn call(dev: &Dev, path: &str, body: Value) -> Value {
    let mut answer = dev.post(path, &dev.shown("Admin key"), body.to_string()).await;
    assert!(answer.body["success"] == true, "{}", answer.body);
    answer.body["data"].take()
}

/// Moves the clock to noon on the next day, and gives that day.
pub async fn next_noon(dev: &Dev) -> String {
    let now =
        call(dev, "/_dev/clock", json!({ "advanceSeconds": 0 })).await["now"].as_i64().unwrap();
    let seconds = 86_400 - now / 1_000 % 86_400 + 43_200;
    let now = call(dev, "/_dev/clock", json!({ "advanceSeconds": seconds })).await["now"].take();
    keyward_core::usage::day::Day::of(serde_json::from_value(now).unwrap()).to_string()
}

#[tokio::test]
async fn an_export_has_stable_ids_and_no_formula_and_misses_nothing_after_a_kill() {
    let (site, dev) = Site::running().await;
    let first = next_noon(&dev).await;
    let tenant =
        call(&dev, "/api/tenants", json!({ "name": "=1+1, \"Ltd\";@x", "externalId": "-7" })).await;
    let key = call(&dev, "/api/keys/create", json!({ "tenantId": tenant["id"] })).await;
    call(&dev, "/api/keys/verify", json!({ "key": key["key"], "cost": 5 })).await;
    let second = next_noon(&dev).await;
    call(&dev, "/api/keys/verify", json!({ "key": key["key"], "cost": 2 })).await;
    dev.kill().await;

    let (id, key) = (text(&tenant, "id"), text(&key, "id"));
    let export =
        async |flags: &str| site.run(&format!("usage export --from {first} {flags}")).await.ok();
    let (head, who) = (
        "id,tenantId,externalId,name,day,keyId,requests,credits,final",
        format!(r#"{id},'-7,"'=1+1, ""Ltd"";'@x""#),
    );
    assert_eq!(
        export("--by day").await,
        format!(
            "{head}\n{id}:{first},{who},{first},,1,5,true\n{id}:{second}:open,{who},{second},,1,2,false\n"
        )
    );
    assert_eq!(
        export("--by key").await,
        format!("{head}\n{id}:{first}:{second}:{key}:open,{who},,{key},2,7,false\n")
    );
    let row = json!({
        "id": format!("{id}:{first}"), "tenantId": id, "externalId": "-7", "name": tenant["name"],
        "day": null, "keyId": null, "requests": 1, "credits": 5, "final": true,
    });
    assert_eq!(
        export(&format!("--to {first} --format jsonl")).await.parse::<Value>().unwrap(),
        row
    );
    assert_eq!(
        site.run("usage export --from 2020-01-01 --to 2020-01-02").await.ok(),
        format!("{head}\n")
    );
    site.run("usage export --from 2030-02-30").await.fails("does not exist");
    site.run("usage export --from 2030-02-02 --to 2030-02-01").await.fails("is after");

    let stream = keyward_cli::local::Stream::open(&site.0.path(".keyward/tables.sqlite")).unwrap();
    assert!(stream.read(i64::MAX).unwrap().is_none());
}

#[tokio::test]
async fn the_billing_example_sends_each_final_day_once_however_it_is_interrupted() {
    let (site, dev) = Site::running().await;
    let mut keys = Vec::new();
    for external_id in [json!("cus_1"), json!("cus_2"), Value::Null] {
        let tenant =
            call(&dev, "/api/tenants", json!({ "name": "Acme", "externalId": external_id })).await;
        keys.push(call(&dev, "/api/keys/create", json!({ "tenantId": tenant["id"] })).await);
    }
    let mut days = Vec::new();
    for cost in [10, 20, 30] {
        days.push(next_noon(&dev).await);
        for key in &keys {
            call(&dev, "/api/keys/verify", json!({ "key": key["key"], "cost": cost })).await;
        }
    }
    let folder = site.0.path(".keyward").display().to_string();
    let export = format!(
        "{} usage export --by day --json --from {} --data-dir {folder}",
        binary("keyward").display(),
        days[0]
    );
    let billed =
        crate::harness::tools::run_client("tests/clients/billing.py", &[("EXPORT", &export)]).await;
    assert_eq!(billed, json!({ "cus_1": 30, "cus_2": 30 }));
}
