//! Tokens, which stand for an API key for a short time. Nothing is stored for one: all that it says is sealed in it.
//!
//! The seal keeps a holder from reading or changing a token. It is not what makes a token genuine, since whoever has the
//! pepper can seal. A token also holds a *proof*, derived from its key's secret, of which the key's item keeps only a hash.

mod claims;

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Serialize;
use subtle::ConstantTimeEq;
use utoipa::ToSchema;

use self::claims::Claims;
use crate::checked_string;
use crate::credentials::connection::ResourceDigest;
use crate::credentials::key::Key;
use crate::credentials::key_hash;
use crate::credentials::origins::AllowedOrigins;
use crate::credentials::scope::Scopes;
use crate::error::{Code, Error, Result};
use crate::id::KeyId;
use crate::metering::credits::CreditAmount;
use crate::name::is_one_line;
use crate::random::Random;
use crate::secrets::pepper::{Ring, Unsealed, hmac_sha256};
use crate::secrets::secret::{ApiKey, MAX_CREDENTIAL_BYTES};
use crate::time::{HOUR, Timestamp};

pub const LONGEST_LIFE: Duration = HOUR;
const PREFIX: &str = "kwt_";
/// A token with another layout needs another purpose, so that each release opens only what it fully understands.
const PURPOSE: &str = "keyward token 1";
const MAX_SUBJECT_BYTES: usize = 64;

#[derive(Clone, Debug)]
pub struct AccessToken {
    /// Random. It names the token's meter.
    id: [u8; 8],
    /// The id of the API key or the connection that it stands for.
    pub key: KeyId,
    proof: Proof,
    /// The other ids that the secret of a key which was imported by its hash leads to. Ending one of them ends that key.
    pub spellings: Vec<KeyId>,
    pub terms: TokenTerms,
}

/// What a token's maker chooses.
#[derive(Clone, Debug, PartialEq)]
pub struct TokenTerms {
    pub expires_at: Timestamp,
    /// `None` leaves it the key's, as they change.
    pub scopes: Option<Scopes>,
    pub subject: Option<Subject>,
    pub allowed_origins: Option<AllowedOrigins>,
    pub credits: Option<CreditAmount>,
    /// The one resource that it works at.
    pub resource: Option<ResourceDigest>,
}

impl TokenTerms {
    /// Terms that add nothing to the key's but an end.
    pub fn until(expires_at: Timestamp) -> Self {
        Self {
            expires_at,
            scopes: None,
            subject: None,
            allowed_origins: None,
            credits: None,
            resource: None,
        }
    }
}

/// The token that a request was made with.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct TokenSummary {
    pub expires_at: Timestamp,
    /// Whom the key's holder made it for.
    #[schema(required)]
    pub subject: Option<Subject>,
    /// Only for a token of a connected application.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub connection_id: Option<KeyId>,
}

checked_string!(
    /// Whom a token is for, such as an end user's id: 1 to 64 bytes, on one line.
    #[schema(example = "user-42")]
    Subject,
    |text| match (1..=MAX_SUBJECT_BYTES).contains(&text.len()) {
        true if is_one_line(text) => Ok(()),
        true => Err("must not hold control characters or line breaks".to_owned()),
        false => Err(format!("must be 1 to {MAX_SUBJECT_BYTES} bytes, and is {}", text.len())),
    }
);

#[derive(Clone)]
struct Proof([u8; 16]);

impl AccessToken {
    /// A token for `key`, which `secret` has just opened. It works once the key's item has its [`AccessToken::check`].
    pub fn new(
        key: &Key,
        secret: &ApiKey,
        terms: TokenTerms,
        ring: &Ring,
        random: &Random,
    ) -> Self {
        let secret_part = key.hash_scheme.map_or(secret.expose(), |it| it.hashed_part(secret));
        // A key that is deleted and imported again is another key. The secret is the message, since HMAC would replace
        // a long key by its SHA-256, which the system that it was imported from has.
        let context = format!("token proof {} {}", key.id, key.created_at.millis());
        let digest = hmac_sha256(context.as_bytes(), &[secret_part.as_bytes()]);
        Self {
            id: random.bytes(),
            key: key.id.clone(),
            proof: Proof(std::array::from_fn(|at| digest[at])),
            spellings: match key.kind.connection() {
                Some(connection) => connection.spellings.clone(),
                None => key_hash::other_spellings(key, secret, ring),
            },
            terms,
        }
    }

    /// The token in `presented`, if this deployment sealed it. Anything else may still be a key.
    pub fn open(presented: &ApiKey, ring: &Ring) -> Unsealed<Self> {
        let sealed =
            presented.expose().strip_prefix(PREFIX).map(|it| BASE64_URL_SAFE_NO_PAD.decode(it));
        match sealed.and_then(Result::ok).map(|sealed| ring.unseal_bytes(PURPOSE, &sealed)) {
            Some(Unsealed::Opened(claims)) => {
                Self::from_claims(&claims).map_or(Unsealed::Foreign, Unsealed::Opened)
            }
            Some(Unsealed::NeedsPepper(pepper)) => Unsealed::NeedsPepper(pepper),
            Some(Unsealed::Retired) => Unsealed::Retired,
            Some(Unsealed::Foreign) | None => Unsealed::Foreign,
        }
    }

    /// Reads what is inside the seal.
    #[doc(hidden)]
    pub fn from_claims(bytes: &[u8]) -> Option<Self> {
        let (claims, rest) = postcard::take_from_bytes::<Claims>(bytes).ok()?;
        claims.try_into().ok().filter(|_| rest.is_empty())
    }

    /// The text to hand out. It is a 400 if that would be too long to send as a key.
    pub fn seal(&self, ring: &Ring, random: &Random) -> Result<ApiKey> {
        let claims = postcard::to_allocvec(&Claims::try_from(self)?).map_err(Error::internal)?;
        let text = format!(
            "{PREFIX}{}",
            BASE64_URL_SAFE_NO_PAD.encode(ring.seal_bytes(PURPOSE, &claims, random)?)
        );
        ApiKey::presented(&text).ok_or_else(|| {
            let message = format!(
                "This token would be {} bytes long, and {MAX_CREDENTIAL_BYTES} is the most. Ask for fewer scopes or origins, or use a wildcard origin or a shorter subject.",
                text.len()
            );
            Error::new(Code::ValidationFailed, message)
        })
    }

    /// The hash of its proof, which is the same for all the tokens of one key.
    pub fn check(&self, ring: &Ring) -> String {
        hex::encode(ring.tag("token check", &self.proof.0))
    }

    /// Whether it was made with the secret of `key`.
    pub fn is_from(&self, key: &Key, ring: &Ring) -> bool {
        let matches = |check: &String| check.as_bytes().ct_eq(self.check(ring).as_bytes()).into();
        key.token_check.as_ref().is_some_and(matches)
    }

    pub fn id(&self) -> String {
        hex::encode(self.id)
    }

    pub fn summary(&self, is_of_a_connection: bool) -> TokenSummary {
        let connection_id = is_of_a_connection.then(|| self.key.clone());
        TokenSummary {
            expires_at: self.terms.expires_at,
            subject: self.terms.subject.clone(),
            connection_id,
        }
    }
}

impl std::fmt::Debug for Proof {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Proof")
    }
}

#[cfg(test)]
mod tests;
