//! Step 1: whose address a request is judged by.

use serde_json::json;

use crate::harness::{HOME, Stack, WRONG_KEY};

const CLIENT: &str = "203.0.113.45";
const PROXY: &str = "192.0.2.10";
const TRUSTED: (&str, &str) = ("KEYWARD_TRUSTED_PROXIES", "192.0.2.0/24");

#[tokio::test]
async fn a_forged_forwarded_header_does_not_pass_an_allowlist() {
    for settings in [&[][..], &[TRUSTED]] {
        let stack = Stack::with(settings).await;
        let key = stack.key(json!({ "ipAllowlist": [CLIENT] })).await;
        stack.me(&key).header("x-forwarded-for", CLIENT).await.refused(403, "IP_NOT_ALLOWED");
        stack.me(&key).header("x-forwarded-for", "not an address").from(CLIENT).await.ok();
    }
}

#[tokio::test]
async fn a_forged_forwarded_header_neither_dodges_a_lockout_nor_causes_one() {
    let stack = Stack::with(&[TRUSTED]).await;
    let key = stack.key(json!({})).await;
    for _ in 0..10 {
        stack.me(WRONG_KEY).header("x-forwarded-for", CLIENT).await.refused(401, "API_KEY_INVALID");
    }
    stack
        .me(&key)
        .header("x-forwarded-for", "203.0.113.46")
        .await
        .refused(429, "AUTH_RATE_LIMITED");
    stack.me(&key).from(CLIENT).await.ok();
}

#[tokio::test]
async fn a_forged_forwarded_header_does_not_reset_the_public_limit() {
    let stack = Stack::with(&[("KEYWARD_PUBLIC_TIER", "true")]).await;
    for (forged, remaining) in [(CLIENT, 29), ("203.0.113.46", 28)] {
        assert_eq!(
            stack.call("GET /test/public").header("x-forwarded-for", forged).await.remaining(),
            remaining
        );
    }
}

#[tokio::test]
async fn behind_trusted_proxies_the_client_is_the_last_entry_that_is_not_one() {
    let stack = Stack::with(&[TRUSTED]).await;
    let key = stack.key(json!({ "ipAllowlist": [CLIENT] })).await;
    let via = |chain: String| stack.me(&key).from(PROXY).header("x-forwarded-for", chain);
    via(CLIENT.into()).await.ok();
    via(format!("junk, {HOME}, {CLIENT}, 192.0.2.11")).await.ok();
    via(HOME.into()).header("x-forwarded-for", CLIENT).await.ok();
    via(format!("{CLIENT}, {HOME}")).await.refused(403, "IP_NOT_ALLOWED");
    stack.me(&key).from(PROXY).await.refused(403, "IP_NOT_ALLOWED");
    via(format!("{CLIENT}, junk")).await.invalid("junk");
}

#[tokio::test]
async fn one_bad_client_does_not_lock_out_its_proxy() {
    let stack = Stack::with(&[TRUSTED]).await;
    let key = stack.key(json!({})).await;
    let via =
        |secret: &str, client: &str| stack.me(secret).from(PROXY).header("x-forwarded-for", client);
    for _ in 0..10 {
        via(WRONG_KEY, CLIENT).await.refused(401, "API_KEY_INVALID");
    }
    via(&key.secret, CLIENT).await.refused(429, "AUTH_RATE_LIMITED");
    via(&key.secret, HOME).await.ok();
}

#[tokio::test]
async fn addresses_are_compared_as_bits_however_they_are_spelt() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "ipAllowlist": [CLIENT, "2001:db8::7"] })).await;
    for same in [
        "::ffff:cb00:712d",
        "::ffff:203.0.113.45",
        "203.0.113.45:32554",
        "2001:DB8:0:0::0007",
        "[2001:db8::7]:443",
    ] {
        stack.me(&key).from(same).await.ok();
    }
    for other in
        ["2001:db8:1234:5678::203.0.113.45", "::203.0.113.45", "203.0.113.4", "2001:db8::70"]
    {
        stack.me(&key).from(other).await.refused(403, "IP_NOT_ALLOWED");
    }
}

#[tokio::test]
async fn an_unreadable_source_address_lets_nobody_in() {
    let stack = Stack::start().await;
    for source in ["test-invoke-source-ip", ""] {
        stack.me(&stack.admin).from(source).await.invalid("address");
    }
}
