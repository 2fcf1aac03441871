//! Tokens and public keys in stock OAuth libraries and in Chromium, against `keyward dev`.

use crate::dev::process::Place;
use crate::harness::tools::optional_program;

#[tokio::test]
async fn stock_oauth_clients_need_only_the_issuer_the_keys_id_and_the_key() {
    pass_at_least(50, &[("TESTS", "clients/oauth_libraries.py")]).await;
}

#[tokio::test]
async fn a_page_uses_a_token_or_a_public_key_from_its_own_origin_alone() {
    if let Some(chromium) = optional_program("chromium") {
        pass_at_least(9, &[("TESTS", "clients/web_pages.py"), ("CHROMIUM", &chromium)]).await;
    }
}

async fn pass_at_least(tests: u64, variables: &[(&str, &str)]) {
    let place = Place::new();
    // Between them, the tests send enough wrong secrets for a lockout.
    let dev = place.dev().env("KEYWARD_LOCKOUT_EXEMPT", "127.0.0.1").start().await;
    let passed = dev.run_client("tests/scripts/run_pytest.py", variables).await;
    assert!(passed.as_u64() >= Some(tests), "{passed}");
}
