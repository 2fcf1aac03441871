use proptest::prelude::*;

use super::*;

const SEEDED: &str = r#"{"v":1,"seed":"0123456789abcdef0123456789abcdef"}"#;

fn key(text: &str) -> ApiKey {
    text.parse().unwrap()
}

/// Stored keys depend on these values, which were worked out with Python's `hmac`.
#[test]
fn derivations_never_change() {
    let seeded = Ring::from_json(SEEDED).unwrap();
    for ring in [Ring::from_json(seeded.to_json().expose_secret()).unwrap(), seeded] {
        let key = key("sk_test_example_key");
        assert_eq!(ring.key_id(&key).as_str(), "key_29fcc57ba2416a3c1010aebd92ecced1");
        assert_eq!(
            ring.verifier(&key).unwrap().digest,
            "df96f5d77ea714e983d75eed19abcafb48e23373ac1ca9c519f56baee2584713"
        );
    }
}

#[test]
fn only_the_whole_key_verifies() {
    let ring = Ring::generate(&Random::seeded(1));
    let verifier = ring.verifier(&key("sk_test_example_key")).unwrap();
    assert!(ring.verify(&key("sk_test_example_key"), &verifier).unwrap());
    assert!(!ring.verify(&key("sk_live_example_key"), &verifier).unwrap());
}

#[test]
fn a_sealed_secret_opens_only_for_its_owner() {
    let random = Random::seeded(1);
    let ring = Ring::generate(&random);
    let sealed = ring.seal("hush", "key_a", &random).unwrap();
    assert_eq!(ring.open(&sealed, "key_a").unwrap().expose_secret(), "hush");
    assert!(ring.open(&sealed, "key_b").is_err());
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_damaged_secret_is_refused_without_being_quoted(cut in 0..SEEDED.len() - 1) {
        let error = Ring::from_json(&format!("{}{}", &SEEDED[..cut], &SEEDED[cut + 1..])).unwrap_err();
        prop_assert!(!error.0.contains("0123"));
    }
}
