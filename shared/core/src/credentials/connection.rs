//! Connections: a customer's consent that an application may call one resource for them.
//!
//! The application holds the connection's secret, inside its code and its refresh tokens. The item keeps only hashes of it,
//! under the ring's index key, so retiring a pepper ends no connection.

mod challenge;
mod renewal;
mod setting;
mod urls;

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

pub use self::challenge::{CHALLENGE_LIFE, Challenge};
pub use self::renewal::Renewal;
pub use self::setting::{LoginUrl, OAuthSetting};
pub use self::urls::{RedirectUri, Resource, ResourceDigest};
use crate::error::{Error, Result};
use crate::id::KeyId;
use crate::text::digest;
use crate::time::{DAY, MINUTE, SECOND, Timestamp};

pub const CODE_LIFE: Duration = MINUTE;
/// A connection ends this long after its last refresh.
pub const IDLE_LIFE: Duration = DAY.saturating_mul(30);
/// For this long, a refresh token that has been replaced gets the same successor.
pub const GRACE: Duration = SECOND.saturating_mul(30);

/// What a connection has that other credentials lack.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Connection {
    pub request: Authorization,
    /// The API key that was given at consent. Each request is then judged and metered as that key.
    pub key: Option<KeyId>,
    /// As [`AccessToken::spellings`](super::access_token::AccessToken::spellings), for that key.
    pub spellings: Vec<KeyId>,
    /// The number of the [`Renewal`] that is to be used next.
    pub next: u32,
    /// When the latest ones were used, oldest first. It has at least those within [`GRACE`].
    pub used_at: Vec<Timestamp>,
}

/// The part of an authorization request that its code is bound to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Authorization {
    /// The SHA-256 of the client's id, which can be long.
    client: String,
    /// The host of the client's metadata document, if it has one.
    pub publisher: Option<String>,
    pub redirect_uri: RedirectUri,
    pub resource: Resource,
    code_challenge: String,
}

/// What may be done with a genuine code or refresh token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    Fresh,
    /// It was replaced just now, so the client may have lost the answer, or asked twice at once.
    Repeat,
    /// It has been used before. Two parties hold the connection.
    Reuse,
}

impl Authorization {
    /// `None` unless `code_challenge` can be one of PKCE's S256.
    pub fn new(
        client_id: &str,
        publisher: Option<String>,
        redirect_uri: RedirectUri,
        resource: Resource,
        code_challenge: String,
    ) -> Option<Self> {
        let is_a_hash =
            BASE64_URL_SAFE_NO_PAD.decode(&code_challenge).is_ok_and(|it| it.len() == 32);
        is_a_hash.then(|| Self {
            client: digest(client_id),
            publisher,
            redirect_uri,
            resource,
            code_challenge,
        })
    }

    pub fn is_from(&self, client_id: &str) -> bool {
        self.client == digest(client_id)
    }

    /// Whether this is the verifier of RFC 7636 that the challenge was made from.
    pub fn is_proved_by(&self, verifier: &str) -> bool {
        let is_sound = (43..=128).contains(&verifier.len())
            && verifier.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._~".contains(&b));
        let challenge = BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(verifier));
        is_sound && challenge.as_bytes().ct_eq(self.code_challenge.as_bytes()).into()
    }
}

impl Connection {
    /// Without the application's URLs. The resource is the operator's own.
    pub(super) fn erased(self) -> Result<Self> {
        let Authorization { resource, code_challenge, client: _, publisher: _, redirect_uri: _ } =
            self.request;
        let redirect_uri = "https://erased.invalid/".parse().map_err(Error::internal)?;
        let request = Authorization {
            client: String::new(),
            publisher: None,
            redirect_uri,
            resource,
            code_challenge,
        };
        Ok(Self { request, ..self })
    }

    pub fn turn_of(&self, renewal: &Renewal, now: Timestamp) -> Turn {
        // One from the future is of a connection whose item has been put back to an earlier state.
        let Some(behind) = self.next.checked_sub(renewal.number) else { return Turn::Reuse };
        let Some(later_uses) = (behind as usize).checked_sub(1) else { return Turn::Fresh };
        match self.used_at.iter().rev().nth(later_uses) {
            Some(used_at) if !renewal.is_a_code() && now < *used_at + GRACE => Turn::Repeat,
            _ => Turn::Reuse,
        }
    }

    /// Records the use of the next renewal.
    pub fn advance(&mut self, now: Timestamp) {
        let over = self.used_at.iter().take_while(|at| **at + GRACE <= now).count();
        self.used_at.drain(..over);
        self.used_at.push(now);
        self.next = self.next.saturating_add(1);
    }
}
