use proptest::prelude::*;

use super::*;
use crate::credentials::key::Policy;
use crate::id::TenantId;
use crate::tenants::tier::TierName;

const NOW: Timestamp = Timestamp::from_millis(1_800_000_000_000);
const BARE: TokenTerms = TokenTerms {
    expires_at: NOW,
    scopes: None,
    subject: None,
    allowed_origins: None,
    credits: None,
    resource: None,
};

fn ring() -> Ring {
    Ring::generate(&Random::seeded(1))
}

/// A key that has made its first token, and that token.
fn made(secret: &str, terms: TokenTerms) -> (Key, AccessToken) {
    let (ring, secret) = (ring(), secret.parse::<ApiKey>().unwrap());
    let (tenant, policy) =
        (TenantId::generate(&Random::seeded(2)), Policy::of_tier(TierName::free()).unwrap());
    let key = Key::new(&ring, &secret, secret.foreign_hint(), tenant, policy, NOW).unwrap();
    let token = AccessToken::new(&key, &secret, terms, &ring, &Random::seeded(3));
    (Key { token_check: Some(token.check(&ring)), ..key }, token)
}

#[test]
fn the_pepper_and_a_keys_item_do_not_make_a_token() {
    let (ring, (key, genuine)) = (ring(), made("the-real-secret", BARE));
    assert!(genuine.is_from(&key, &ring));
    assert!(!genuine.is_from(&Key { token_check: None, ..key.clone() }, &ring));
    let guessed =
        AccessToken::new(&key, &"another-secret".parse().unwrap(), BARE, &ring, &Random::seeded(3));
    let stored = hex::decode(key.token_check.as_ref().unwrap()).unwrap().try_into().unwrap();
    let copied = AccessToken { proof: Proof(stored), ..genuine };
    let of_another_key = AccessToken { key: key.id.clone(), ..made("a-key-of-my-own", BARE).1 };
    assert!([guessed, copied, of_another_key].iter().all(|it| !it.is_from(&key, &ring)));
}

#[test]
fn the_hash_of_a_long_key_does_not_give_its_proof() {
    let secret = "k".repeat(100);
    let (key, token) = made(&secret, BARE);
    let (hash, context) = (
        <sha2::Sha256 as sha2::Digest>::digest(&secret),
        format!("token proof {} {}", key.id, NOW.millis()),
    );
    assert_eq!(token.proof.0, hmac_sha256(context.as_bytes(), &[secret.as_bytes()])[..16]);
    assert_ne!(token.proof.0, hmac_sha256(&hash, &[context.as_bytes()])[..16]);
}

#[test]
fn a_token_opens_after_a_rotation_and_not_after_its_peppers_retirement() {
    let (first, random, (_, token)) = (ring(), Random::seeded(4), made("the-real-secret", BARE));
    let second = first.rotated(NOW, &random).unwrap();
    let [old, new] = [&first, &second].map(|ring| token.seal(ring, &random).unwrap());
    assert!(matches!(AccessToken::open(&old, &second), Unsealed::Opened(_)));
    assert!(matches!(AccessToken::open(&new, &first), Unsealed::NeedsPepper(2)));
    assert!(matches!(AccessToken::open(&old, &second.without(1).unwrap()), Unsealed::Retired));
    assert!(matches!(AccessToken::open(&new, &Ring::generate(&random)), Unsealed::Foreign));
}

#[test]
fn no_change_to_one_character_leaves_a_token_or_asks_for_a_pepper() {
    let ring = ring();
    let text = made("the-real-secret", BARE)
        .1
        .seal(&ring, &Random::seeded(4))
        .unwrap()
        .expose()
        .to_owned();
    for at in 0..text.len() {
        let changes =
            ["", "A", "B", "_", "AA"].map(|it| format!("{}{it}{}", &text[..at], &text[at + 1..]));
        for changed in changes.iter().filter(|it| **it != text) {
            assert!(
                matches!(AccessToken::open(&changed.parse().unwrap(), &ring), Unsealed::Foreign),
                "{at}"
            );
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_token_gives_back_its_terms_or_is_refused_for_its_length(
        scopes in proptest::option::of("([a-z]{1,20}:read,){0,20}"),
        subject in proptest::option::of("\\PC{1,16}"),
        origins in proptest::option::of("(https://(\\*\\.)?[a-w]{1,20}\\.test,){1,6}"),
        credits in proptest::option::of(0..1_i64 << 53),
    ) {
        let terms = TokenTerms {
            scopes: scopes.map(|it| it.parse().unwrap()),
            subject: subject.map(|it| it.parse().unwrap()),
            allowed_origins: origins.map(|it| it.parse().unwrap()),
            credits: credits.map(|it| it.try_into().unwrap()),
            ..BARE
        };
        let (ring, (key, token)) = (ring(), made("the-real-secret", terms.clone()));
        match token.seal(&ring, &Random::seeded(4)).map(|text| AccessToken::open(&text, &ring)) {
            Ok(Unsealed::Opened(opened)) => prop_assert!(opened.is_from(&key, &ring) && opened.key == key.id && opened.terms == terms),
            Ok(_) => prop_assert!(false, "it did not open"),
            Err(error) => prop_assert!(error.message.contains("512 is the most")),
        }
    }
}
