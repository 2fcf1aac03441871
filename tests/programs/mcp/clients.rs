//! MCP servers that the Python SDK guards, with the official client and Chromium, against `keyward dev`.

use std::process::Command;

use crate::dev::process::Place;
use crate::harness::tools::optional_program;

#[tokio::test]
async fn the_guard_charges_each_tool_call_once_and_explains_its_refusals() {
    pass_at_least(29, &Place::new(), &[("TESTS", "clients/mcp_guard.py")]).await;
}

#[tokio::test]
async fn the_official_client_connects_in_each_way_and_is_cut_off() {
    let (Some(chromium), Some(openssl)) =
        (optional_program("chromium"), optional_program("openssl"))
    else {
        return;
    };
    let place = Place::new();
    make_certificates(&openssl, &place);
    let folder = place.path("");
    let variables = [
        ("TESTS", "clients/mcp_connections.py"),
        ("CHROMIUM", &chromium),
        ("CERTIFICATES", folder.to_str().unwrap()),
    ];
    pass_at_least(7, &place, &variables).await;
}

#[tokio::test]
async fn only_the_person_at_the_consent_page_can_consent() {
    if let Some(chromium) = optional_program("chromium") {
        let variables = [("TESTS", "clients/mcp_consent.py"), ("CHROMIUM", &chromium)];
        pass_at_least(8, &Place::new(), &variables).await;
    }
}

/// Writes an authority, `ca.pem`, and its certificate for 127.0.0.1, `site.pem`.
fn make_certificates(openssl: &str, place: &Place) {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30";
    for rest in [
        "-subj /CN=authority -keyout ca.key -out ca.pem",
        "-subj /CN=site -keyout site.key -out site.pem -CA ca.pem -CAkey ca.key \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ] {
        let arguments = request.split(' ').chain(rest.split(' '));
        let made = Command::new(openssl).args(arguments).current_dir(place.path("")).output();
        assert!(made.as_ref().unwrap().status.success(), "{made:?}");
    }
}

async fn pass_at_least(tests: u64, place: &Place, variables: &[(&str, &str)]) {
    let mut dev = place.dev().env("KEYWARD_WEBHOOK_ALLOW_CIDRS", "127.0.0.1");
    if place.path("ca.pem").exists() {
        dev = dev.env("SSL_CERT_FILE", place.path("ca.pem").to_str().unwrap());
    }
    let passed = dev.start().await.run_client("tests/scripts/run_pytest.py", variables).await;
    assert!(passed.as_u64() >= Some(tests), "{passed}");
}
