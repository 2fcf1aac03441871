//! Secrets Manager, played by one moto server that the whole test run shares.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use aws_sdk_secretsmanager::Client;
use aws_sdk_secretsmanager::config::timeout::TimeoutConfig;
use keyward_store::aws::Aws;

use super::tools::python;

pub fn endpoint() -> &'static str {
    // The child is kept for its standard input, which closes, and so stops it, however this process ends.
    static SERVER: LazyLock<(Child, String)> = LazyLock::new(|| {
        let mut child =
            python("serve_moto.py").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut url = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut url).unwrap();
        assert!(url.starts_with("http://127.0.0.1:"), "moto did not start: {url:?}");
        (child, url.trim().to_owned())
    });
    &SERVER.1
}

/// With no time-outs, because moto loads a service during its first call.
pub fn client() -> Client {
    let config = Aws::local(endpoint()).config_for("SECRETS_MANAGER");
    Client::new(&config.into_builder().timeout_config(TimeoutConfig::disabled()).build())
}

/// Stores `text` as a new secret, and gives its ARN.
pub async fn create_secret(text: &str) -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let name = format!("secret{}", COUNT.fetch_add(1, Ordering::Relaxed));
    client().create_secret().name(name).secret_string(text).send().await.unwrap().arn.unwrap()
}

pub async fn put_secret(arn: &str, text: &str) {
    client().put_secret_value().secret_id(arn).secret_string(text).send().await.unwrap();
}
