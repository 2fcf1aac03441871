//! Reading and verifying signed requests: the envelope and the header triple.
//!
//! This says only whether a request was signed, for this deployment and this route, by the public key
//! that it names. The gate says whose key that is. It is a crate apart so that functions which take no
//! signed request carry no curve arithmetic.

mod envelope;
mod passkey;
mod public_key;
mod triple;
mod wallet;

use http::HeaderMap;
use keyward_auth::{Presented, RequestId, SignedRequest};
use keyward_core::error::{Code, Error, Result};
use keyward_core::settings::Settings;
use keyward_core::time::Timestamp;
use uuid::{Uuid, Variant};

pub use crate::public_key::{PublicKey, SignatureType};

/// The signed credential in `request`, if it has one.
pub fn read(request: &SignedRequest<'_>, settings: &Settings) -> Option<Presented> {
    let signed = triple::read(request, settings).or_else(|| envelope::read(request, settings))?;
    Some(signed.map_or_else(Presented::Unreadable, |signed| Presented::Signed(Box::new(signed))))
}

fn request_id(field: &str, text: &str) -> Result<RequestId> {
    let is_v7 = |id: &Uuid| {
        text.len() == 36 && id.get_version_num() == 7 && id.get_variant() == Variant::RFC4122
    };
    let id = Uuid::try_parse(text)
        .ok()
        .filter(is_v7)
        .ok_or_else(|| Error::invalid(field, "must be a UUID of version 7, with hyphens"))?;
    // The first 48 bits are Unix milliseconds.
    Ok(RequestId { text: id.to_string(), at: Timestamp::from_millis((id.as_u128() >> 80) as i64) })
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Result<&'a str> {
    let value = headers.get(name).and_then(|value| value.to_str().ok());
    value.ok_or_else(|| {
        Error::invalid(
            name,
            "is missing; a signed request needs X-Public-Key, X-Request-Id and X-Signature",
        )
    })
}

fn refused(why: impl std::fmt::Display) -> Error {
    Error::new(Code::RequestSignatureInvalid, format!("The signature is refused: {why}."))
}
