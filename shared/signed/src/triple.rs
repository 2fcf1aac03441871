//! The header triple: an ordinary request, signed by a session key.

use keyward_auth::{Signed, SignedRequest};
use keyward_core::error::{InField, Result};
use keyward_core::settings::Settings;
use keyward_core::text::from_base64;
use sha2::{Digest, Sha256};

use crate::public_key::{PublicKey, SignatureType, verify_ed25519};
use crate::{header, refused, request_id};

const PUBLIC_KEY: &str = "X-Public-Key";
const REQUEST_ID: &str = "X-Request-Id";
const SIGNATURE: &str = "X-Signature";

/// `X-Request-Id` alone does not make a triple: proxies add one to any request.
pub fn read(request: &SignedRequest<'_>, settings: &Settings) -> Option<Result<Signed>> {
    [PUBLIC_KEY, SIGNATURE]
        .iter()
        .any(|name| request.headers.contains_key(*name))
        .then(|| parse(request, settings))
}

fn parse(request: &SignedRequest<'_>, settings: &Settings) -> Result<Signed> {
    let key =
        PublicKey::parse(SignatureType::Ed25519, PUBLIC_KEY, header(request.headers, PUBLIC_KEY)?)?;
    let signature = from_base64(header(request.headers, SIGNATURE)?).in_field(SIGNATURE)?;
    let id = header(request.headers, REQUEST_ID)?;
    let text = [
        &settings.audience,
        request.method,
        &request.target,
        id,
        &hex::encode(Sha256::digest(request.body)),
    ]
    .join("\n");
    let proof = match &key {
        PublicKey::Ed25519(key) => verify_ed25519(key, text.as_bytes(), &signature),
        _ => Err(refused("only a session key signs headers")),
    };
    Ok(Signed {
        fingerprint: key.fingerprint(),
        proof,
        request_id: request_id(REQUEST_ID, id)?,
        account: None,
        body: None,
    })
}
