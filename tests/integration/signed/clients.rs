//! Signatures made by code that is not ours, against a real `keyward dev`; and the manual's worked examples.

use keyward_auth::{Presented, SignedRequest};
use keyward_core::settings::Settings;
use serde_json::{Value, json};

use crate::dev::process::Place;
use crate::harness::manual;
use crate::harness::signer::PASSKEY_SETTINGS;
use crate::harness::tools::optional_program;

#[tokio::test]
async fn the_whole_chain_runs_from_a_wallet_to_an_event_on_the_socket() {
    let place = Place::new();
    let seen = place.dev().start().await.run_client("tests/clients/chain.py", &[]).await;
    assert_eq!(seen, json!({ "event": "trade.filled", "paid": "20", "cash": "30" }));
}

#[tokio::test]
async fn the_example_client_runs() {
    let place = Place::new();
    assert_eq!(
        place.dev().start().await.run_client("examples/signing/client.py", &[]).await["sessions"]
            [0]["admin_rooted"],
        true
    );
}

#[tokio::test]
async fn chromiums_authenticator_signs_with_high_and_low_s() {
    let Some(chromium) = optional_program("chromium") else { return };
    let place = Place::new();
    let halves = place
        .dev()
        .start()
        .await
        .run_client("tests/clients/passkey.py", &[("CHROMIUM", &chromium)])
        .await;
    assert_eq!(halves, json!(["high", "low"]));
}

#[test]
fn the_manuals_worked_examples_verify() {
    let page = manual::page("docs/signed-credentials.md");
    let examples = manual::blocks(page.split_once("## Worked examples").unwrap().1, "json");
    assert_eq!(examples.len(), 4);
    let variables = [PASSKEY_SETTINGS[0], PASSKEY_SETTINGS[1], ("KEYWARD_AUDIENCE", "example")];
    let settings = Settings::from_lookup(|name| {
        variables.iter().find(|(known, _)| *known == name).map(|(_, value)| (*value).to_owned())
    })
    .unwrap();
    for example in examples {
        let fields: serde_json::Map<String, Value> = serde_json::from_str(example).unwrap();
        let header = |(name, value): (&String, &Value)| {
            (name.parse().unwrap(), value.as_str().unwrap().parse().unwrap())
        };
        let headers: http::HeaderMap =
            fields.iter().filter(|(name, _)| name.starts_with("X-")).map(header).collect();
        let body = if headers.is_empty() { example } else { "{}" };
        let request = SignedRequest {
            method: "POST",
            target: "/v1/auth/api-keys".to_owned(),
            headers: &headers,
            body: body.as_bytes(),
        };
        let Some(Presented::Signed(signed)) = keyward_signed::read(&request, &settings) else {
            panic!("unreadable: {example}")
        };
        signed.proof.unwrap();
    }
}
