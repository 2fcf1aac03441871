//! Changing a key.

use std::time::Duration;

use keyward_core::address::Networks;
use keyward_core::credits::{CreditGrant, Credits};
use keyward_core::error::{Error, InField, Result};
use keyward_core::fields::{Metadata, Name, RateLimit, WebhookUrl, patch};
use keyward_core::key::{Key, State};
use keyward_core::scope::Scopes;
use keyward_core::tier::TierName;
use keyward_core::time::Timestamp;
use serde::Deserialize;
use utoipa::ToSchema;

use super::checks;
use super::record::{KeyRecord, record};
use crate::{Work, tenants};

/// A field that is left out is kept; `null` clears it.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct KeyPatch {
    #[serde(default, deserialize_with = "patch")]
    pub name: Option<Option<Name>>,
    /// Leaves the scopes as they are. `null` goes back to the tenant's tier.
    #[serde(default, deserialize_with = "patch")]
    pub tier: Option<Option<TierName>>,
    /// `null` leaves none.
    #[serde(default, deserialize_with = "patch")]
    pub scopes: Option<Option<Scopes>>,
    #[serde(default, deserialize_with = "patch")]
    pub ip_allowlist: Option<Option<Networks>>,
    #[serde(default, deserialize_with = "patch")]
    pub rate_limit: Option<Option<RateLimit>>,
    /// Replaces the balance.
    #[serde(default, deserialize_with = "patch")]
    pub credits: Option<Option<Credits>>,
    #[serde(default, deserialize_with = "patch")]
    pub expires_at: Option<Option<Timestamp>>,
    #[serde(default, deserialize_with = "patch")]
    pub metadata: Option<Option<Metadata>>,
    #[serde(default, deserialize_with = "patch")]
    pub webhook_url: Option<Option<WebhookUrl>>,
}

pub async fn update(work: &mut Work, mut key: Key, patch: KeyPatch) -> Result<KeyRecord> {
    checks::stored(&key)?;
    if key.state == State::Revoked {
        return Err(Error::conflict("This key is revoked for good. Create a new one."));
    }
    if key.is_admin() {
        checks::left_alone_on_admin_keys(patch.tier.is_some(), patch.scopes.is_some())?;
    }
    checks::expiry(patch.expires_at.flatten(), work.now)?;
    checks::webhook_url(work, patch.webhook_url.as_ref().and_then(Option::as_ref)).await?;
    let tier = match patch.tier {
        Some(Some(tier)) => tier.assignable().in_field("tier").map(|_| Some(tier))?,
        Some(None) => Some(tenants::find(work, &key.tenant_id).await?.tier),
        None => None,
    };

    let at = work.now.max(key.updated_at + Duration::from_millis(1));
    let policy = &mut key.policy;
    crate::apply(&mut policy.name, patch.name);
    crate::apply(&mut policy.tier, tier);
    crate::apply(&mut policy.scopes, patch.scopes.map(Option::unwrap_or_default));
    crate::apply(&mut policy.ip_allowlist, patch.ip_allowlist.map(Option::unwrap_or_default));
    crate::apply(&mut policy.rate_limit, patch.rate_limit);
    crate::apply(
        &mut policy.credits,
        patch.credits.map(|credits| credits.map(|credits| CreditGrant { credits, at })),
    );
    crate::apply(&mut policy.expires_at, patch.expires_at);
    crate::apply(&mut policy.metadata, patch.metadata);
    crate::apply(&mut policy.webhook_url, patch.webhook_url);
    key.updated_at = at;
    work.transaction.replace_key(&mut key)?;
    record(work, &key).await
}
