//! Secrets Manager, played by moto.

use std::sync::atomic::{AtomicUsize, Ordering};

use aws_sdk_secretsmanager::Client;
use aws_sdk_secretsmanager::config::timeout::TimeoutConfig;
use keyward_store::aws::Aws;
pub use keyward_tests::moto::endpoint;

/// With no time-outs, because moto loads a service during its first call.
pub fn client() -> Client {
    let config = Aws::local(endpoint()).config_for("SECRETS_MANAGER");
    Client::new(&config.into_builder().timeout_config(TimeoutConfig::disabled()).build())
}

/// Stores `text` as a new secret, named after the template's resource that it plays, and gives its ARN.
pub async fn create_secret(text: &str) -> String {
    let is_ring =
        serde_json::from_str::<serde_json::Value>(text).is_ok_and(|it| it["v"].is_number());
    create_secret_for(if is_ring { "PepperSecret" } else { "ConfigSecret" }, text).await
}

pub async fn create_secret_for(resource: &str, text: &str) -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let name = format!("{resource}{}", COUNT.fetch_add(1, Ordering::Relaxed));
    client().create_secret().name(name).secret_string(text).send().await.unwrap().arn.unwrap()
}

pub async fn put_secret(arn: &str, text: &str) {
    client().put_secret_value().secret_id(arn).secret_string(text).send().await.unwrap();
}
