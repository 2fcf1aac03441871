//! WebAuthn assertions. The signature counter is not checked: synced passkeys always send zero.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use keyward_core::error::Result;
use keyward_core::settings::Settings;
use keyward_core::text::quoted;
use p256::ecdsa::signature::Verifier;
use p256::ecdsa::{Signature, VerifyingKey};
use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::refused;

const USER_PRESENT: u8 = 1;

pub struct Assertion<'a> {
    pub authenticator_data: &'a [u8],
    pub client_data_json: &'a [u8],
    pub signature: &'a [u8],
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ClientData {
    #[serde(rename = "type")]
    kind: String,
    challenge: String,
    origin: String,
    #[serde(default)]
    cross_origin: bool,
}

pub fn verify(
    key: &VerifyingKey,
    payload: &[u8],
    assertion: &Assertion<'_>,
    settings: &Settings,
) -> Result<()> {
    let rp_id = settings
        .passkey_rp_id
        .as_ref()
        .ok_or_else(|| refused("passkeys are off until KEYWARD_PASSKEY_RP_ID is set"))?;
    let client: ClientData = serde_json::from_slice(assertion.client_data_json)
        .map_err(|_| refused("client_data_json is not WebAuthn client data"))?;
    if client.kind != "webauthn.get" {
        return Err(refused("the client data's type is not webauthn.get"));
    }
    if client.challenge != BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(payload)) {
        return Err(refused("the challenge is not the SHA-256 of the payload"));
    }
    if !settings.passkey_origins.contains(&client.origin) {
        return Err(refused(format!(
            "the origin {} is not in KEYWARD_PASSKEY_ORIGINS",
            quoted(&client.origin)
        )));
    }
    if client.cross_origin {
        return Err(refused("it was made in a frame inside another origin's page"));
    }
    let Some((rp_id_hash, [flags, _, _, _, _, ..])) =
        assertion.authenticator_data.split_at_checked(32)
    else {
        return Err(refused("authenticator_data is shorter than 37 bytes"));
    };
    if rp_id_hash != &Sha256::digest(rp_id)[..] {
        return Err(refused(format!("the passkey is not for the relying party {rp_id}")));
    }
    if flags & USER_PRESENT == 0 {
        return Err(refused("the authenticator did not see the user"));
    }
    let signature = Signature::from_der(assertion.signature)
        .map_err(|_| refused("a passkey's signature is in DER form"))?;
    let message =
        [assertion.authenticator_data, &Sha256::digest(assertion.client_data_json)].concat();
    // Authenticators do not normalise S.
    key.verify(&message, &signature.normalize_s())
        .map_err(|_| refused("it is not this passkey's signature"))
}
