//! The envelope: a body that carries the real request, and a signature of it.

use keyward_auth::{Signed, SignedRequest};
use keyward_core::error::{Error, InField, Result};
use keyward_core::json::Written;
use keyward_core::settings::Settings;
use keyward_core::text::from_base64;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::passkey::{self, Assertion};
use crate::public_key::{PublicKey, SignatureType, verify_ed25519};
use crate::{refused, request_id, wallet};

/// The fields that no route's own body has.
#[derive(Deserialize)]
struct Marks {
    payload: Option<IgnoredAny>,
    signature: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope {
    signature_type: u64,
    public_key: String,
    payload: String,
    signature: String,
    authenticator_data: Option<String>,
    client_data_json: Option<String>,
}

/// A repeated field is refused, so the signer and Keyward cannot read one payload in two ways.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Payload {
    audience: String,
    request: String,
    request_id: String,
    account: String,
    body: Option<Written>,
}

pub fn read(request: &SignedRequest<'_>, settings: &Settings) -> Option<Result<Signed>> {
    let marks: Marks = object("body", request.body).ok()?;
    (marks.payload.is_some() || marks.signature.is_some()).then(|| parse(request, settings))
}

fn parse(request: &SignedRequest<'_>, settings: &Settings) -> Result<Signed> {
    let envelope: Envelope = object("envelope", request.body)?;
    let key = PublicKey::parse(
        SignatureType::from_number(envelope.signature_type)?,
        "public_key",
        &envelope.public_key,
    )?;
    let signature = from_base64(&envelope.signature).in_field("signature")?;
    let text = String::from_utf8(from_base64(&envelope.payload).in_field("payload")?)
        .map_err(|_| Error::invalid("payload", "is not UTF-8"))?;
    let payload: Payload = object("payload", text.as_bytes())?;

    let signed = match &key {
        PublicKey::Ed25519(key) => verify_ed25519(key, text.as_bytes(), &signature),
        PublicKey::Wallet(address) => wallet::verify(*address, &payload.request, &text, &signature),
        PublicKey::Passkey(key) => {
            let part = |field, text: Option<String>| {
                from_base64(
                    &text.ok_or_else(|| Error::invalid(field, "is required for a passkey"))?,
                )
                .in_field(field)
            };
            let authenticator_data = &part("authenticator_data", envelope.authenticator_data)?;
            let client_data_json = &part("client_data_json", envelope.client_data_json)?;
            passkey::verify(
                key,
                text.as_bytes(),
                &Assertion { authenticator_data, client_data_json, signature: &signature },
                settings,
            )
        }
    };
    Ok(Signed {
        fingerprint: key.fingerprint(),
        proof: signed.and_then(|()| meant_for(&payload, request, settings)),
        request_id: request_id("request_id", &payload.request_id)?,
        account: Some(payload.account),
        body: Some(payload.body.map(|body| body.as_str().into()).unwrap_or_default()),
    })
}

fn meant_for(payload: &Payload, request: &SignedRequest<'_>, settings: &Settings) -> Result<()> {
    if payload.audience != settings.audience {
        return Err(refused("it is for another deployment; take `audience` from /v1/health"));
    }
    match payload.request == format!("{} {}", request.method, request.target) {
        true => Ok(()),
        false => Err(refused(
            "it is for another route; `request` must be the method, a space, and the path with its query",
        )),
    }
}

fn object<T: DeserializeOwned>(field: &str, json: &[u8]) -> Result<T> {
    const MOST: usize = 200;
    if !json.trim_ascii_start().starts_with(b"{") {
        return Err(Error::invalid(field, "must be a JSON object"));
    }
    serde_json::from_slice(json).map_err(|error| {
        Error::invalid(field, error.to_string().chars().take(MOST).collect::<String>())
    })
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::prelude::BASE64_STANDARD;
    use ed25519_dalek::{Signer, SigningKey};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;

    const PAYLOAD: &str = r#"{"audience":"a","request":"POST /p","request_id":"01a3185c-5000-7000-8000-000000000001","account":"ten_1","body":{"n":1}}"#;

    fn envelope(payload: &str) -> Vec<u8> {
        let key = SigningKey::from_bytes(&[7; 32]);
        let [public_key, signature, payload] = [
            &key.verifying_key().to_bytes()[..],
            &key.sign(payload.as_bytes()).to_bytes(),
            payload.as_bytes(),
        ]
        .map(|bytes| BASE64_STANDARD.encode(bytes));
        json!({ "signature_type": 0, "public_key": public_key, "signature": signature, "payload": payload }).to_string().into_bytes()
    }

    fn verified(body: &[u8]) -> Option<Signed> {
        let lookup = |name: &str| {
            ["KEYWARD_AUDIENCE", "KEYWARD_PASSKEY_RP_ID"].contains(&name).then(|| "a".to_owned())
        };
        let request = SignedRequest {
            method: "POST",
            target: "/p".to_owned(),
            headers: &http::HeaderMap::new(),
            body,
        };
        read(&request, &Settings::from_lookup(lookup).unwrap())?
            .ok()
            .filter(|signed| signed.proof.is_ok())
    }

    #[test]
    fn a_payload_that_could_be_read_in_two_ways_is_refused() {
        assert_eq!(verified(&envelope(PAYLOAD)).unwrap().body.unwrap(), br#"{"n":1}"#);
        assert!(
            verified(&envelope(&PAYLOAD.replace(r#""body""#, r#""body":{"n":2},"body""#)))
                .is_none()
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, cases: 128, ..Default::default() })]

        #[test]
        fn changing_any_byte_spoils_it(at: prop::sample::Index, flip in 1..=255_u8) {
            let mut body = envelope(PAYLOAD);
            *at.get_mut(&mut body) ^= flip;
            prop_assert!(verified(&body).is_none());
        }

        #[test]
        fn arbitrary_parts_never_verify(kind in 0..4_u8, key in prop::sample::select(vec![0, 20, 32, 33, 65]), parts: [Vec<u8>; 3], fill: u8, length in 63..67_usize) {
            let body = json!({
                "signature_type": kind,
                "public_key": BASE64_STANDARD.encode(vec![fill; key]),
                "payload": BASE64_STANDARD.encode(PAYLOAD),
                "signature": BASE64_STANDARD.encode(parts[0].iter().chain(&[27; 67]).take(length).copied().collect::<Vec<_>>()),
                "authenticator_data": BASE64_STANDARD.encode(&parts[1]),
                "client_data_json": BASE64_STANDARD.encode(&parts[2]),
            });
            prop_assert!(verified(body.to_string().as_bytes()).is_none());
        }
    }
}
