//! The layout of what a token holds. It is binary, since the whole token must fit in 512 bytes.

use serde::{Deserialize, Serialize};

use super::{AccessToken, Proof, Subject, TokenTerms};
use crate::credentials::connection::ResourceDigest;
use crate::credentials::origins::AllowedOrigins;
use crate::credentials::scope::Scopes;
use crate::error::{Error, Result};
use crate::id::KeyId;
use crate::time::Timestamp;

/// The fields are written in this order, without their names.
#[derive(Serialize, Deserialize)]
pub(super) struct Claims {
    id: [u8; 8],
    key: [u8; 16],
    proof: [u8; 16],
    spellings: Vec<[u8; 16]>,
    expires_at: i64,
    scopes: Option<Scopes>,
    subject: Option<Subject>,
    allowed_origins: Option<AllowedOrigins>,
    credits: Option<u64>,
    resource: Option<ResourceDigest>,
}

impl TryFrom<&AccessToken> for Claims {
    type Error = Error;

    fn try_from(token: &AccessToken) -> Result<Self> {
        let digest = |id: &KeyId| {
            id.digest().ok_or_else(|| Error::damaged(format!("{id} is not the id of a secret")))
        };
        let TokenTerms { expires_at, scopes, subject, allowed_origins, credits, resource } =
            token.terms.clone();
        Ok(Self {
            id: token.id,
            key: digest(&token.key)?,
            proof: token.proof.0,
            spellings: token.spellings.iter().map(digest).collect::<Result<_>>()?,
            expires_at: expires_at.millis(),
            scopes,
            subject,
            allowed_origins,
            credits: credits.map(|credits| credits.get()),
            resource,
        })
    }
}

impl TryFrom<Claims> for AccessToken {
    type Error = ();

    fn try_from(claims: Claims) -> Result<Self, ()> {
        let Claims {
            id,
            key,
            proof,
            spellings,
            expires_at,
            scopes,
            subject,
            allowed_origins,
            credits,
            resource,
        } = claims;
        let credits = credits
            .map(|it| i64::try_from(it).map_err(drop)?.try_into().map_err(drop))
            .transpose()?;
        let expires_at = Timestamp::from_millis(expires_at);
        Ok(Self {
            id,
            key: KeyId::from_digest(&key),
            proof: Proof(proof),
            spellings: spellings.iter().map(|id| KeyId::from_digest(id)).collect(),
            terms: TokenTerms { expires_at, scopes, subject, allowed_origins, credits, resource },
        })
    }
}
