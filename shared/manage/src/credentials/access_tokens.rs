//! Making a token for the calling key, and finding the key behind one.

use std::time::Duration;

use keyward_core::credentials::access_token::{AccessToken, LONGEST_LIFE, Subject, TokenTerms};
use keyward_core::credentials::connection::ResourceDigest;
use keyward_core::credentials::key::{Key, spellings};
use keyward_core::credentials::origins::AllowedOrigins;
use keyward_core::credentials::scope::{self, Scopes};
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::KeyId;
use keyward_core::metering::credits::CreditAmount;
use keyward_core::secrets::pepper::Unsealed;
use keyward_core::secrets::secret::ApiKey;
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::keys;
use crate::Work;

const SHORTEST_SECONDS: u64 = 10;
const USUAL_SECONDS: i64 = 900;

#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewToken {
    /// Some of the key's scopes. Left out, the token has all of them but Keyward's own, as they change.
    pub scopes: Option<Scopes>,
    /// In seconds: 900 unless given. A token never outlasts its key.
    #[schema(minimum = 10, maximum = 3_600, example = 900)]
    pub expires_in: Option<i64>,
    /// It is in each verdict, and is the tag of each charge that has no other.
    pub subject: Option<Subject>,
    /// The token works only from these.
    pub allowed_origins: Option<AllowedOrigins>,
    /// The most credits that the token is admitted for.
    pub credits: Option<CreditAmount>,
    /// Only OAuth binds a token to a resource.
    #[serde(skip)]
    pub resource: Option<ResourceDigest>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MintedToken {
    /// Sent as an API key would be. It is never shown again.
    #[schema(example = "kwt_…")]
    pub token: String,
    pub expires_at: Timestamp,
}

/// A token for the caller, whom the gate has let in as one that may make tokens. `secret` is the caller's.
///
/// The caller is not held: whatever happens to its key binds the token, however late that is made.
pub async fn create(work: &Work, secret: &ApiKey, new: NewToken) -> Result<MintedToken> {
    let NewToken { scopes, expires_in, subject, allowed_origins, credits, resource } = new;
    let (key, keyring, random) =
        (work.caller()?.key(), work.keyring().await?, &work.services.random);
    let end = work.now + life(expires_in)?;
    scopes.iter().flat_map(Scopes::iter).try_for_each(|scope| may_pass_on(key, scope))?;
    let expires_at = key.policy.expires_at.map_or(end, |keys_end| keys_end.min(end));
    let terms = TokenTerms { expires_at, scopes, subject, allowed_origins, credits, resource };
    let token = AccessToken::new(key, secret, terms, &keyring.ring, random);
    let text = token.seal(&keyring.ring, random)?;
    check_spellings(work, &token.spellings).await?;
    if !token.is_from(key, &keyring.ring) {
        work.store().allow_tokens(&key.id, &token.check(&keyring.ring)).await?;
    }
    Ok(MintedToken { token: text.expose().to_owned(), expires_at })
}

/// Fails if a token with these spellings would be refused from the start.
pub(super) async fn check_spellings(work: &Work, others: &[KeyId]) -> Result<()> {
    if is_any_ended(work, others).await? {
        let message = "This key was imported twice, and the other copy was revoked or rotated, so it cannot make a token. Use another key.";
        return Err(Error::new(Code::WrongCredential, message));
    }
    Ok(())
}

pub(super) async fn is_any_ended(work: &Work, others: &[KeyId]) -> Result<bool> {
    Ok(work.store().keys_to_revoke(others).await?.iter().any(spellings::has_been_ended))
}

/// The key that `presented` is, or the key or connection that it stands for if it is a token.
pub async fn key_behind(work: &Work, presented: &ApiKey) -> Result<Key> {
    match open(work, presented).await? {
        Some(token) => keys::find(work, &token.key).await,
        None => keys::find_by_secret(work, presented).await,
    }
}

/// The token that `presented` is, if it is one. It may have expired, and its proof has not been checked.
pub async fn open(work: &Work, presented: &ApiKey) -> Result<Option<AccessToken>> {
    let mut opened = AccessToken::open(presented, &work.keyring().await?.ring);
    if let Unsealed::NeedsPepper(pepper) = opened {
        opened = AccessToken::open(presented, &work.keyring_holding(pepper).await?.ring);
    }
    match opened {
        Unsealed::Opened(token) => Ok(Some(token)),
        Unsealed::NeedsPepper(pepper) => {
            Err(Error::unavailable(format!("pepper {pepper} is not in the ring")))
        }
        Unsealed::Retired | Unsealed::Foreign => Ok(None),
    }
}

fn life(expires_in: Option<i64>) -> Result<Duration> {
    let allowed = SHORTEST_SECONDS..=LONGEST_LIFE.as_secs();
    let seconds =
        u64::try_from(expires_in.unwrap_or(USUAL_SECONDS)).ok().filter(|it| allowed.contains(it));
    let why = || format!("must be {} to {} seconds", allowed.start(), allowed.end());
    seconds.map(Duration::from_secs).ok_or_else(|| Error::invalid("expiresIn", why()))
}

fn may_pass_on(key: &Key, scope: &str) -> Result<()> {
    let message = match scope {
        _ if scope::is_keywards_own(scope) => format!(
            "A token cannot hold {scope}, which is one of Keyward's own scopes. Leave it out."
        ),
        _ if !key.has_scope(scope) => {
            format!("This key lacks {scope}, so its token cannot hold it. Ask for fewer scopes.")
        }
        _ => return Ok(()),
    };
    Err(Error::new(Code::ReachExceeded, message).with_details(json!({ "field": "scopes" })))
}
