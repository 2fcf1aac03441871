//! Staff sign in with Chromium at a real provider, NanoIDP. The steps are in `tests/clients/console_sso.py`.

use serde_json::json;
use tokio::net::TcpListener;

use crate::dev::process::Place;
use crate::harness::tools::{optional_program, run_client};

#[tokio::test]
async fn staff_sign_in_at_a_real_provider_and_a_read_only_portal_offers_no_change() {
    let Some(chromium) = optional_program("chromium") else { return };
    // Keyward must be told the issuer before it starts, and the client starts the provider there.
    let address = TcpListener::bind("127.0.0.1:0").await.unwrap().local_addr().unwrap();
    let issuer = format!("http://{address}");
    let roles =
        json!({ "owner": { "groups": ["platform"] }, "viewer": { "emails": ["kim@example.com"] } });
    let config = json!({ "issuer": issuer, "clientId": "keyward", "clientSecret": "the-clients-secret", "roles": roles });
    let place = Place::new();
    let dev = place.dev().env("KEYWARD_SSO", &config.to_string()).start().await;
    let (admin, pictures) =
        (dev.shown("Admin key"), std::env::var("KEYWARD_SCREENSHOTS").unwrap_or_default());
    let variables = [
        ("CHROMIUM", &*chromium),
        ("URL", &dev.url),
        ("ADMIN_KEYS", &admin),
        ("ISSUER", &issuer),
        ("KEYWARD_SCREENSHOTS", &pictures),
    ];
    assert_eq!(run_client("tests/clients/console_sso.py", &variables).await, json!([]));
}

#[tokio::test]
async fn a_malformed_map_stops_the_local_server_and_is_named() {
    let config =
        json!({ "issuer": "https://id.example", "clientId": "keyward", "roles": { "admin": {} } });
    let log = Place::new().dev().env("KEYWARD_SSO", &config.to_string()).fails().await;
    assert!(log.contains("KEYWARD_SSO: roles: has an unknown field"), "{log}");
}
