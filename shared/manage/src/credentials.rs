//! Making credentials of every kind but the ordinary API key.

use std::time::Duration;

use keyward_core::error::{Error, Result};
use keyward_core::fields::Name;
use keyward_core::key::{Key, Policy};
use keyward_core::kind::{Kind, READS};
use keyward_core::secret::ApiKey;
use keyward_core::tenant::Tenant;
use keyward_core::time::Timestamp;

use crate::journal::KeyChange;
use crate::{Work, keys};

/// What a credential is, apart from its secret or its public key.
pub struct Terms {
    pub kind: Kind,
    pub name: Option<Name>,
    pub subaccount: Option<u32>,
    pub expires_at: Option<Timestamp>,
}

/// Stages a master key or a session key. A public key belongs to one account, for good.
pub async fn register(
    work: &mut Work,
    tenant: &Tenant,
    fingerprint: &[u8],
    terms: Terms,
) -> Result<Key> {
    let id = work.keyring().await?.ring.public_key_id(fingerprint);
    let mut key = Key {
        kind: terms.kind.clone(),
        ..Key::without_secret(id, tenant.id.clone(), terms.policy(tenant)?, work.now)
    };
    match work.store().any_key(&key.id).await? {
        None => {}
        // A wallet or a passkey is not easily replaced, so its own account may add it again.
        Some(old)
            if old.tenant_id == key.tenant_id
                && old.is_dead(work.now)
                && matches!(old.kind, Kind::Master { .. }) =>
        {
            key.revision = old.revision;
        }
        Some(_) => {
            return Err(Error::conflict(
                "This public key has been registered before. Use a new key pair.",
            ));
        }
    }
    keys::insert(work, &mut key, KeyChange::Created).await?;
    Ok(key)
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
        terms.policy(tenant)?,
        work.now,
    )?;
    // A device's token is counted on the device's meter, so that minting tokens cannot multiply a limit.
    let lineage = if terms.kind.is_made_by_a_device() {
        work.caller()?.key().lineage.clone()
    } else {
        key.lineage.clone()
    };
    let mut key = Key { kind: terms.kind, lineage, ..key };
    keys::insert(work, &mut key, KeyChange::Created).await?;
    Ok((key, secret))
}

/// Stages a token with the caller's pin.
pub async fn issue_token(work: &mut Work, kind: Kind, life: Duration) -> Result<ApiKey> {
    let terms = Terms {
        kind,
        name: None,
        subaccount: work.caller()?.key().policy.subaccount,
        expires_at: Some(work.now + life),
    };
    Ok(issue(work, terms).await?.1)
}

/// Stages the end of the calling token. Of callers that race with one token, one commits and the rest get a 401.
pub async fn spend_token(work: &mut Work) -> Result<Key> {
    let token = work.hold_caller().await?;
    keys::revoke(work, &token)?;
    Ok(token)
}

impl Terms {
    fn policy(&self, tenant: &Tenant) -> Result<Policy> {
        let scopes =
            if self.kind == Kind::Device { READS } else { "" }.parse().map_err(Error::internal)?;
        let Self { subaccount, expires_at, .. } = *self;
        Ok(Policy {
            name: self.name.clone(),
            scopes,
            subaccount,
            expires_at,
            ..Policy::of_tier(tenant.tier.clone())?
        })
    }
}
