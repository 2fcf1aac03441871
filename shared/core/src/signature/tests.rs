use proptest::prelude::*;

use super::*;
use crate::random::Random;
use crate::time::SECOND;

const NOW: Timestamp = Timestamp::from_millis(1_800_000_000_000);
const BODY: &[u8] = br#"{"a":1}"#;

fn secrets<const N: usize>(seeds: [u64; N]) -> [WebhookSecret; N] {
    seeds.map(|seed| WebhookSecret::generate(&Random::seeded(seed)))
}

#[test]
fn one_match_among_several_is_enough() {
    let header = sign(&secrets([1, 2]), NOW, BODY);
    assert_eq!(verify(&secrets([3, 2]), &header, BODY, NOW), Ok(()));
    assert_eq!(verify(&secrets([3]), &header, BODY, NOW), Err(SignatureError::Mismatch));
    assert_eq!(verify(&[], &header, BODY, NOW), Err(SignatureError::Mismatch));
}

#[test]
fn five_minutes_either_way_pass_and_no_more() {
    let header = sign(&secrets([1]), NOW, BODY);
    let standard = standard::sign(&secrets([1]), "evt_1", NOW, BODY);
    let field = |name: &str| {
        standard.iter().find(|(held, _)| *held == name).map(|(_, value)| value.as_str())
    };
    for (now, verdict) in [
        (NOW + TOLERANCE, Ok(())),
        (NOW - TOLERANCE, Ok(())),
        (NOW + TOLERANCE + SECOND, Err(SignatureError::Stale)),
        (NOW - TOLERANCE - SECOND, Err(SignatureError::Stale)),
    ] {
        assert_eq!(verify(&secrets([1]), &header, BODY, now), verdict);
        assert_eq!(standard::verify(&secrets([1]), field, BODY, now), verdict.map(|()| "evt_1"));
    }
}

#[test]
fn a_header_that_is_cut_short_or_misshapen_is_refused() {
    let good = sign(&secrets([1]), NOW, BODY);
    let mut bad: Vec<_> = (0..good.len()).map(|length| good[..length].to_owned()).collect();
    bad.extend([
        "t=1,v1=".to_owned(),
        good.replace(',', ""),
        good.replace("t=", "t=+"),
        format!("t=1,{good}"),
        good.replace("t=", "t=99999999"),
    ]);
    for header in bad {
        assert_eq!(
            verify(&secrets([1]), &header, BODY, NOW),
            Err(SignatureError::Malformed),
            "{header}"
        );
    }
}

#[test]
fn an_empty_or_short_secret_is_refused_at_set_up() {
    for text in ["", "whsec_", "whsec_c2hvcnQ=", "c29tZXRoaW5nIGxvbmcgZW5vdWdoIGhlcmU="] {
        assert!(text.parse::<WebhookSecret>().is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn only_the_signed_bytes_verify(body: Vec<u8>, other: Vec<u8>, noise in "(t=|v1[=,]|[0-9a-f]{1,64}|[,= é]){0,8}") {
        let header = sign(&secrets([1]), NOW, &body);
        prop_assert_eq!(verify(&secrets([1]), &header, &other, NOW).is_ok(), body == other);
        prop_assert!(verify(&secrets([1]), &noise, &body, NOW).is_err());
        prop_assert!(standard::verify(&secrets([1]), |_| Some(&noise), &body, NOW).is_err());
    }
}
