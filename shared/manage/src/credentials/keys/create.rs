//! Issuing keys.

use keyward_core::address::Networks;
use keyward_core::credentials::admin::AdminRole;
use keyward_core::credentials::key::{Key, Policy};
use keyward_core::credentials::kind::Kind;
use keyward_core::credentials::origins::AllowedOrigins;
use keyward_core::credentials::scope::Scopes;
use keyward_core::error::{Error, Result};
use keyward_core::fields::{Name, RateLimit, WebhookUrl};
use keyward_core::id::TenantId;
use keyward_core::metadata::Metadata;
use keyward_core::metering::credits::{Credits, GivenCredits};
use keyward_core::secrets::secret::{ApiKey, KeyHint, WebhookSecret};
use keyward_core::secrets::webhook_secrets::WebhookSecrets;
use keyward_core::tenants::Tenant;
use keyward_core::tenants::tier::TierName;
use keyward_core::time::Timestamp;
use serde::Deserialize;
use utoipa::ToSchema;

use super::record::{KeyRecord, MintedKey};
use super::{checks, insert};
use crate::audit::journal::KeyChange;
use crate::{Actor, Work, tenants};

#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewKey {
    /// Defaults to the tenant's tier. A tenant that has been on a custom tier allows no other.
    pub tier: Option<TierName>,
    /// Left out, the key gets a new tenant.
    pub tenant_id: Option<TenantId>,
    pub name: Option<Name>,
    /// Replaces the tier's default scopes. Left out on a custom tier, the key has its tenant's, as they change.
    pub scopes: Option<Scopes>,
    pub ip_allowlist: Option<Networks>,
    /// Makes the key public, for good: it works only on guarded requests from these origins, and holds none of Keyward's own scopes.
    pub allowed_origins: Option<AllowedOrigins>,
    /// Overrides the tier's limit.
    pub rate_limit: Option<RateLimit>,
    pub credits: Option<Credits>,
    pub expires_at: Option<Timestamp>,
    pub metadata: Option<Metadata>,
    pub webhook_url: Option<WebhookUrl>,
    /// Pins a read-only key. Only for a session key or a master key.
    pub subaccount: Option<u32>,
}

pub async fn create(work: &mut Work, new: NewKey) -> Result<MintedKey> {
    let tenant = tenants::of_new_key(work, &new, None, KeyChange::Created).await?;
    let policy = new.into_policy(work, &tenant).await?;
    mint(work, &tenant, policy, Kind::Api, None).await
}

/// Only the operator can: no route makes an admin key.
pub async fn create_admin(work: &mut Work, new: NewKey, role: AdminRole) -> Result<MintedKey> {
    if !matches!(work.actor, Actor::Operator) {
        return Err(Error::internal("a request tried to make an admin key"));
    }
    checks::left_alone_on_admin_keys(new.tier.is_some(), new.scopes.is_some())?;
    let tenant = tenants::find(work, &TenantId::admin()).await?;
    let policy = Policy { role, ..new.into_policy(work, &tenant).await? };
    mint(work, &tenant, policy, Kind::Api, None).await
}

impl NewKey {
    pub(crate) fn unpinned(&self) -> Result<()> {
        match self.subaccount {
            Some(_) => Err(Error::invalid(
                "subaccount",
                "is only for the read-only keys that a session key or a master key creates",
            )),
            None => Ok(()),
        }
    }

    pub(super) async fn into_policy(self, work: &Work, tenant: &Tenant) -> Result<Policy> {
        self.unpinned()?;
        checks::expiry(self.expires_at, work.now)?;
        checks::webhook_url(work, self.webhook_url.as_ref()).await?;
        let tier = tenant.tier_for_key(self.tier)?;
        let mut defaults = Policy::of_tier(tier)?;
        if self.allowed_origins.is_some() {
            checks::may_be_public(&tenant.id, self.scopes.as_ref())?;
            defaults.scopes = defaults.scopes.of_the_guarded_api();
        }
        work.may_grant(self.scopes.as_ref().or(Some(&defaults.scopes)))?;
        Ok(Policy {
            name: self.name,
            inherits_scopes: self.scopes.is_none() && tenant.is_stored(),
            scopes: self.scopes.unwrap_or(defaults.scopes),
            ip_allowlist: self.ip_allowlist.unwrap_or_default(),
            allowed_origins: self.allowed_origins,
            rate_limit: self.rate_limit,
            credits: self.credits.map(|credits| GivenCredits::new(credits, work.now)),
            expires_at: self.expires_at,
            metadata: self.metadata,
            webhook_url: self.webhook_url,
            ..defaults
        })
    }
}

/// `latest_end` is for a key that its own tenant makes. An admin's key may last no longer than it was made to.
pub(crate) async fn mint(
    work: &mut Work,
    tenant: &Tenant,
    policy: Policy,
    kind: Kind,
    latest_end: Option<Timestamp>,
) -> Result<MintedKey> {
    let (secret, hint) = new_secret(work, &kind);
    let (mut key, webhook_secret) =
        assemble(work, &secret, hint, tenant.id.clone(), policy).await?;
    (key.kind, key.latest_end) = (kind, latest_end.or(key.latest_end));
    insert(work, &mut key, KeyChange::Created).await?;
    let record = KeyRecord::new(&key.under(tenant), None, work.now);
    Ok(MintedKey::new(record, &secret, Some(&webhook_secret)))
}

pub(super) fn new_secret(work: &Work, kind: &Kind) -> (ApiKey, KeyHint) {
    match kind {
        Kind::Api => ApiKey::generate(&work.services.settings, &work.services.random),
        _ => ApiKey::opaque(&work.services.random),
    }
}

/// The first key of a new rotation chain, with its webhook secret.
pub(super) async fn assemble(
    work: &Work,
    secret: &ApiKey,
    hint: KeyHint,
    tenant: TenantId,
    policy: Policy,
) -> Result<(Key, WebhookSecret)> {
    let keyring = work.keyring().await?;
    let (ring, random) = (&keyring.ring, &work.services.random);
    let webhook_secret = WebhookSecret::generate(random);
    let mut key = Key::new(ring, secret, hint, tenant, policy, work.now)?;
    key.webhook_secrets = WebhookSecrets::first(&webhook_secret, &key.lineage, ring, random)?;
    Ok((key, webhook_secret))
}
