//! Making credentials of every kind but the ordinary API key.

pub mod access_tokens;
pub(crate) mod caps;
pub mod cascade;
pub mod connections;
pub mod keys;
pub mod lockouts;
mod register;
pub mod revocation;
pub(crate) mod roles;
pub mod self_service;
pub mod staff;

use keyward_core::audit::PersonName;
use keyward_core::credentials::key::{Key, Policy};
use keyward_core::credentials::kind::{Kind, MeterRule, ScopesFrom};
use keyward_core::credentials::scope::Scopes;
use keyward_core::error::{Error, Result};
use keyward_core::fields::Name;
use keyward_core::secrets::secret::ApiKey;
use keyward_core::tenants::Tenant;
use keyward_core::time::Timestamp;

pub use self::register::register;
use crate::Work;
use crate::audit::journal::KeyChange;

/// What a credential is, apart from its secret or its public key.
#[derive(Default)]
pub struct Terms {
    pub kind: Kind,
    pub name: Option<Name>,
    pub subaccount: Option<u32>,
    /// For a kind whose maker chooses its end.
    pub expires_at: Option<Timestamp>,
    /// Who is to hold it.
    pub person: Option<PersonName>,
    pub only_reads: bool,
}

/// A credential that works once, or for an hour at most.
pub struct Token {
    pub secret: ApiKey,
    pub expires_at: Timestamp,
}

/// Stages a credential of the caller's tenant whose secret is opaque base64.
pub async fn issue(work: &mut Work, terms: Terms) -> Result<(Key, ApiKey)> {
    let tenant = work.caller()?.tenant().clone();
    issue_to(work, &tenant, terms).await
}

/// The same, for any tenant.
pub async fn issue_to(work: &mut Work, tenant: &Tenant, terms: Terms) -> Result<(Key, ApiKey)> {
    let (secret, hint) = ApiKey::opaque(&work.services.random);
    let key = Key::new(
        &work.keyring().await?.ring,
        &secret,
        hint,
        tenant.id.clone(),
        terms.policy(tenant, work)?,
        work.now,
    )?;
    let lineage = if terms.kind.rules().meter == MeterRule::Makers {
        work.caller()?.key().lineage.clone()
    } else {
        key.lineage.clone()
    };
    let mut key = Key { kind: terms.kind, person: terms.person, lineage, ..key };
    keys::insert(work, &mut key, KeyChange::Created).await?;
    Ok((key, secret))
}

/// Stages a token for the caller's person, with the caller's restrictions.
pub async fn issue_token(work: &mut Work, kind: Kind) -> Result<Token> {
    let Key { policy, person, .. } = work.caller()?.key();
    let terms = Terms {
        kind,
        subaccount: policy.subaccount,
        person: person.clone(),
        only_reads: policy.only_reads,
        ..Terms::default()
    };
    Token::of(issue(work, terms).await?)
}

/// Stages the end of the calling token. Of callers that race with one token, one commits and the rest get a 401.
pub async fn spend_token(work: &mut Work) -> Result<Key> {
    let token = work.hold_caller().await?;
    revocation::revoke(work, &token)?;
    Ok(token.into_issued())
}

impl Token {
    pub fn of((key, secret): (Key, ApiKey)) -> Result<Self> {
        let expires_at = key.policy.expires_at.ok_or_else(|| Error::internal("a token has no end"));
        Ok(Self { secret, expires_at: expires_at? })
    }
}

impl Terms {
    fn policy(&self, tenant: &Tenant, work: &Work) -> Result<Policy> {
        let rules = self.kind.rules();
        let scopes = match rules.scopes {
            ScopesFrom::Reads => work.services.settings.read_scopes.clone(),
            _ => Scopes::default(),
        };
        let expires_at = rules.lifetime.fixed().map(|life| work.now + life).or(self.expires_at);
        let subaccount = self.subaccount;
        Ok(Policy {
            name: self.name.clone(),
            scopes,
            subaccount,
            expires_at,
            only_reads: self.only_reads,
            ..Policy::of_tier(tenant.tier.clone())?
        })
    }
}
