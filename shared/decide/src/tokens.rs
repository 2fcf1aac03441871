//! The steps that only tokens and public keys meet, and who may make a token.

use keyward_core::credentials::access_token::AccessToken;
use keyward_core::credentials::key::{Key, Status};
use keyward_core::credentials::origins::WebOrigin;
use keyward_core::credentials::scope::KEYS_VERIFY;
use keyward_core::error::{Code, Error, Result};
use keyward_core::secrets::pepper::Ring;
use keyward_core::time::Timestamp;

use crate::decision::Identity;
use crate::demand::Demand;
use crate::judge;
use crate::request::Request;

/// Whether `token` was made with its key's secret, that key still works, the token's own time is not over, and it is for
/// this resource.
pub fn authenticate(
    token: &AccessToken,
    identity: &Identity,
    ring: &Ring,
    request: &Request<'_>,
) -> Result<()> {
    let (key, now) = (&identity.key, request.now);
    // Retiring a key's pepper ends the key, even if the token is sealed under a later one.
    let is_stranded =
        key.is_live(now) && key.digest.as_ref().is_some_and(|it| ring.has_retired(it.pepper));
    if is_stranded || !token.is_from(identity.connection.as_deref().unwrap_or(key), ring) {
        return Err(judge::unknown(None));
    }
    connection(identity, now)?;
    let (code, why) = match key.status(now) {
        Status::Revoked => (
            Code::ApiKeyRevoked,
            "The key that made this token was revoked. Get a new token, from another key.",
        ),
        _ if identity.orphaned => (
            Code::ApiKeyRevoked,
            "The key that made this token was imported twice, and the other copy was revoked or rotated. Get a new token, from another key.",
        ),
        Status::Expired => (
            Code::ApiKeyExpired,
            "The key that made this token has expired. Get a new token, from another key.",
        ),
        _ if token.terms.expires_at <= now => {
            (Code::TokenExpired, "This token has expired. Get a new one.")
        }
        _ if token.terms.resource.is_some_and(|bound| request.demand.resource != Some(bound)) => (
            Code::ApiKeyInvalid,
            if request.demand.is_guarded() {
                "This token is for another resource. Get one for this resource, whose provider must name it to Keyward as `resource`."
            } else {
                "This token works only at the resource that it is for, and not on Keyward's own routes. Use a secret API key."
            },
        ),
        Status::Active | Status::Rotated | Status::Disabled => return Ok(()),
    };
    Err(Error::new(code, why))
}

/// Whether the caller's connection stands, if it has one.
pub fn connection(identity: &Identity, now: Timestamp) -> Result<()> {
    let (code, why) = match identity.connection.as_ref().map(|it| it.status(now)) {
        None => return Ok(()),
        Some(Status::Revoked) => (Code::ApiKeyRevoked, "This connection was ended."),
        Some(_) if identity.orphaned => (
            Code::ApiKeyRevoked,
            "The key that this connection was made with has been revoked or replaced.",
        ),
        Some(Status::Expired) => (Code::ApiKeyExpired, "This connection has expired."),
        Some(Status::Active | Status::Rotated | Status::Disabled) => return Ok(()),
    };
    Err(Error::new(code, format!("{why} Connect the application again.")))
}

/// Keeps a token or a public key to guarded requests, and to its origins.
pub fn place(identity: &Identity, origin: Option<&WebOrigin>, demand: &Demand) -> Result<()> {
    let (noun, allowed) = match &identity.token {
        Some(token) => ("token", &token.terms.allowed_origins),
        None if identity.key.is_public() => ("public key", &identity.key.policy.allowed_origins),
        None => return Ok(()),
    };
    if !demand.is_guarded() {
        let message = format!(
            "A {noun} works only on the API that Keyward guards, and not on Keyward's own routes. Use a secret API key."
        );
        return Err(Error::new(Code::WrongCredential, message));
    }
    if allowed.as_ref().is_none_or(|allowed| allowed.allows(origin)) {
        return Ok(());
    }
    let message = match origin {
        Some(origin) => format!(
            "This {noun} does not work from {}. Use it from one of its allowedOrigins.",
            origin.as_str()
        ),
        None => format!(
            "This {noun} works only from its allowedOrigins, and this request's origin is unknown. A browser sends it as Origin, and the API's provider must pass it to Keyward as `origin`."
        ),
    };
    Err(Error::new(Code::OriginNotAllowed, message))
}

/// Whether `key` may make a token, if that is what the request asks.
pub fn maker(key: &Key, demand: &Demand) -> Result<()> {
    let noun = match key {
        _ if !demand.makes_a_token => return Ok(()),
        _ if !key.kind.is_api_key() => format!("A {}", key.kind.described()),
        _ if key.is_admin() => "An admin key".to_owned(),
        _ if key.configured_in().is_some() => "A static key".to_owned(),
        _ if key.has_scope(KEYS_VERIFY) => format!("A key with {KEYS_VERIFY}"),
        _ => return Ok(()),
    };
    let message = format!(
        "{noun} cannot make a token. Use the customer's API key that the token is to stand for."
    );
    Err(Error::new(Code::WrongCredential, message))
}
