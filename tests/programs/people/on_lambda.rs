//! The sign-in functions and the audit worker, as the template deploys them.

use keyward_core::time::Clock;
use keyward_store::Table;
use serde_json::{Value, json};

use crate::harness::cloud::Cloud;
use crate::harness::event::Event;
use crate::harness::staff::{BEGIN, CLIENT_SECRET, FINISH, IdentityProvider, member};
use crate::harness::{Items, moto};

#[tokio::test]
async fn a_sign_in_reads_its_own_secret_and_the_worker_writes_its_entry_at_any_log_level() {
    let (cloud, provider) = (Cloud::start().await, IdentityProvider::start(Clock::system()).await);
    moto::put_secret(&cloud.sso_arn, &provider.config().to_string()).await;
    let settings = [("KEYWARD_WEBHOOK_ALLOW_CIDRS", "127.0.0.1"), ("KEYWARD_LOG", "trace")];
    let mut begin = cloud.route_with(BEGIN, &settings).await.unwrap();
    let mut finish = cloud.route_with(FINISH, &settings).await.unwrap();
    let begun = Event::new(BEGIN).send(&mut begin).await.ok();
    let callback = provider.approve(&begun, member("dana@example.com", &["support"]));
    let session = Event::new(FINISH).json(callback).send(&mut finish).await.created();
    let log = begin.log() + &finish.log();
    for secret in
        [CLIENT_SECRET, session["token"].as_str().unwrap(), begun["attempt"].as_str().unwrap()]
    {
        assert!(!log.contains(secret), "{log}");
    }

    let entries = Items::new(cloud.engine.endpoint(), cloud.store.clone()).all(Table::Audit).await;
    let event =
        json!({ "Records": [{ "eventName": "INSERT", "dynamodb": { "NewImage": entries[0] } }] });
    let mut worker =
        cloud.function("AuditWorkerFunction", &[("KEYWARD_LOG", "error")]).await.unwrap();
    worker.invoke(&event).await.unwrap();
    let line: Value = worker.log().parse().unwrap();
    assert_eq!(
        [&line["type"], &line["person"], &line["role"]],
        ["staff_session.created", "dana@example.com", "support"]
    );
    assert!(worker.invoke(&json!({})).await.is_err());
}
