//! The Python and JavaScript SDKs, against `keyward dev`. Their tests are in `tests/sdk`.

use serde_json::Value;

use crate::dev::process::Place;
use crate::harness::tools::{debians_express, optional_program};

#[tokio::test]
async fn both_sdks_are_packaged_installed_and_used_by_real_applications() {
    if let Some(chromium) = optional_program("chromium") {
        pass_at_least(380, &[("TESTS", "sdk"), ("CHROMIUM", &chromium)]).await;
    }
}

#[tokio::test]
async fn the_sdks_of_0_2_0_work_with_this_server() {
    pass_at_least(40, &[("TESTS", "sdk/test_clients.py sdk/test_guards.py"), ("RELEASE", "0.2.0")])
        .await;
}

async fn pass_at_least(tests: u64, variables: &[(&str, &str)]) {
    if !debians_express() {
        return;
    }
    let place = Place::new();
    let dev = place.keyward(&["--port", "0"]).env("KEYWARD_PUBLIC_TIER", "true").start().await;
    let create = ["admin", "create", "--role", "backend", "--json"];
    let backend = place.keyward(&create).into_command().output().await.unwrap().stdout;
    let backend: Value = serde_json::from_slice(&backend).unwrap();
    let variables = [&[("BACKEND_KEY", backend["key"].as_str().unwrap())], variables].concat();
    let passed = dev.run_client("tests/scripts/run_pytest.py", &variables).await;
    assert!(passed.as_u64() >= Some(tests), "{passed}");
}
