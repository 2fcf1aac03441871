//! What each fuzz target does with its input. None may panic, and some must keep a property besides.

#![allow(clippy::unwrap_used, reason = "a target fails by panicking")]

mod oauth;
mod tokens;

use std::sync::LazyLock;

use http::{HeaderMap, HeaderName, HeaderValue};
use keyward_auth::idempotency::IdempotencyKey;
use keyward_auth::signature::{self, Timestamp, WebhookSecret, standard};
use keyward_auth::{Attempt, SignedRequest};
use keyward_authorizer::RouteMap;
use keyward_core::address::{Address, Networks};
use keyward_core::credentials::scope::Scopes;
use keyward_core::fields::WebhookUrl;
use keyward_core::secrets::configured::Configured;
use keyward_core::secrets::pepper::Ring;
use keyward_core::settings::Settings;
use keyward_markets::Amount;

pub use self::oauth::oauth;
pub use self::tokens::tokens;

static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
    let lookup = |name: &str| match name {
        "KEYWARD_AUDIENCE" => Some("keyward-tests"),
        "KEYWARD_QUERY_KEYS" => Some("true"),
        "KEYWARD_TRUSTED_PROXIES" => Some("10.0.0.0/8"),
        "KEYWARD_PASSKEY_RP_ID" => Some("app.example"),
        "KEYWARD_PASSKEY_ORIGINS" => Some("https://app.example"),
        _ => None,
    };
    Settings::from_lookup(|name| lookup(name).map(str::to_owned)).unwrap()
});

/// Header lines, an empty line, and a query.
pub fn credentials(input: &[u8]) {
    let (headers, query) = message(input);
    _ = Attempt::of_request("10.0.0.1", &headers, &query, &SETTINGS);
    _ = IdempotencyKey::in_headers(&headers);
}

/// Header lines, an empty line, and a body.
pub fn envelope(input: &[u8]) {
    let (headers, body) = message(input);
    let target = "/v1/auth/sessions".to_owned();
    let request = SignedRequest { method: "GET", target, headers: &headers, body: body.as_bytes() };
    _ = keyward_signed::read(&request, &SETTINGS);
}

/// A file's bytes.
pub fn import(input: &[u8]) {
    _ = keyward_cli::import::parse(input, &Default::default());
}

/// Header lines, an empty line, and a body. Nothing was ever signed with this secret, so nothing may verify.
pub fn signatures(input: &[u8]) {
    let (headers, body) = message(input);
    let secrets: [WebhookSecret; 1] =
        ["whsec_bm90aGluZyBpcyBzaWduZWQgd2l0aCB0aGlzIG9uZS4=".parse().unwrap()];
    let (header, now) =
        (|name: &str| headers.get(name)?.to_str().ok(), Timestamp::from_millis(1_000_000));
    assert!(
        signature::verify(&secrets, header("signature").unwrap_or(""), body.as_bytes(), now)
            .is_err()
    );
    assert!(standard::verify(&secrets, header, body.as_bytes(), now).is_err());
}

/// A file of tiers.
pub fn tiers(input: &[u8]) {
    _ = keyward_cli::commands::tiers::file::parse(&String::from_utf8_lossy(input), &[]);
}

/// One value, tried as each type. What parses must print as something that parses to the same.
pub fn values(input: &[u8]) {
    let text = &*String::from_utf8_lossy(input);
    if let Ok(address) = text.parse::<Address>() {
        assert_eq!(address.to_string().parse::<Address>().unwrap(), address);
    }
    if let Ok(networks) = text.parse::<Networks>() {
        assert_eq!(
            networks.entries().collect::<Vec<_>>().join(",").parse::<Networks>().unwrap(),
            networks
        );
    }
    if let Ok(amount) = text.parse::<Amount>() {
        assert_eq!(String::from(amount).parse::<Amount>().unwrap(), amount);
    }
    _ = (text.parse::<Scopes>(), text.parse::<RouteMap>(), text.parse::<WebhookUrl>());
    _ = (text.parse::<WebhookSecret>(), Ring::from_json(text));
    for setting in
        ["API_KEYS", "ADMIN_API_KEYS", "KEYWARD_PROVIDER_SECRETS", "KEYWARD_ORIGIN_SECRET"]
    {
        _ = Configured::from_lookup(|name| (name == setting).then(|| text.to_owned()));
    }
}

fn message(input: &[u8]) -> (HeaderMap, String) {
    let text = String::from_utf8_lossy(input);
    let (head, rest) = text.split_once("\n\n").unwrap_or((&text, ""));
    let header = |line: &str| {
        let (name, value) = line.split_once(": ")?;
        HeaderName::try_from(name).ok().zip(HeaderValue::from_bytes(value.as_bytes()).ok())
    };
    (head.lines().filter_map(header).collect(), rest.to_owned())
}

#[cfg(test)]
mod tests {
    use std::fs;

    /// A crash that fuzzing finds is kept as a seed, and so becomes a test.
    #[test]
    fn no_seed_and_no_start_of_one_panics() {
        let targets = [
            ("credentials", super::credentials as fn(&[u8])),
            ("envelope", super::envelope),
            ("import", super::import),
            ("oauth", super::oauth),
            ("signatures", super::signatures),
            ("tiers", super::tiers),
            ("tokens", super::tokens),
            ("values", super::values),
        ];
        for (name, target) in targets {
            let seeds: Vec<_> = fs::read_dir(format!("seeds/{name}")).unwrap().collect();
            assert!(!seeds.is_empty(), "{name}");
            for seed in seeds {
                let seed = fs::read(seed.unwrap().path()).unwrap();
                (0..=seed.len()).for_each(|end| target(&seed[..end]));
            }
        }
    }
}
