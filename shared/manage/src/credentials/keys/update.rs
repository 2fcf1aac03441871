//! Changing a key.

use keyward_core::address::Networks;
use keyward_core::audit::Changes;
use keyward_core::credentials::admin::Admins;
use keyward_core::credentials::key::{Key, State};
use keyward_core::credentials::kind::ScopesFrom;
use keyward_core::credentials::origins::AllowedOrigins;
use keyward_core::credentials::reach::Reach;
use keyward_core::credentials::scope::Scopes;
use keyward_core::error::{Error, Result};
use keyward_core::fields::{Name, RateLimit, WebhookUrl, patch};
use keyward_core::metadata::Metadata;
use keyward_core::metering::Meter;
use keyward_core::tenants::tier::TierName;
use keyward_core::time::{MILLISECOND, Timestamp};
use serde::Deserialize;
use utoipa::ToSchema;

use super::credits::{CreditsChange, CreditsPatch};
use super::record::{KeyRecord, record};
use super::{chain, checks, webhook_url};
use crate::audit::journal::KeyChange;
use crate::{Actor, Work, apply, tenants};

/// A field that is left out is kept; `null` clears it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, ToSchema)]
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
    /// For admins. With `true`, the key takes its tenant's grantable scopes once the tenant has been on a custom tier.
    /// Setting `scopes` ends that.
    pub inherit_scopes: Option<bool>,
    #[serde(default, deserialize_with = "patch")]
    pub ip_allowlist: Option<Option<Networks>>,
    /// Only for a public key. It cannot be cleared.
    #[serde(default, deserialize_with = "patch")]
    pub allowed_origins: Option<Option<AllowedOrigins>>,
    #[serde(default, deserialize_with = "patch")]
    pub rate_limit: Option<Option<RateLimit>>,
    /// For admins. Replaces the balance, or adds to it. Send an `Idempotency-Key` with `add`, so that a retry adds once.
    #[serde(default, deserialize_with = "patch")]
    #[schema(value_type = Option<CreditsPatch>)]
    pub credits: Option<Option<CreditsChange>>,
    #[serde(default, deserialize_with = "patch")]
    pub expires_at: Option<Option<Timestamp>>,
    #[serde(default, deserialize_with = "patch")]
    pub metadata: Option<Option<Metadata>>,
    #[serde(default, deserialize_with = "patch")]
    pub webhook_url: Option<Option<WebhookUrl>>,
    /// For admins. `true` suspends the key, and the others of its rotation chain.
    #[serde(default, deserialize_with = "patch")]
    pub disabled: Option<Option<bool>>,
}

impl KeyPatch {
    /// The only changes that a dead key takes. Its credits keep its tenant's portal from issuing keys, and its name
    /// and metadata may be personal data.
    fn only_clears(&self) -> bool {
        let clears = Self {
            name: self.name.as_ref().map(|_| None),
            metadata: self.metadata.as_ref().map(|_| None),
            credits: self.credits.as_ref().map(|_| None),
            ..Self::default()
        };
        *self == clears && clears != Self::default()
    }

    /// The only change that a master key takes: it loses the suspension that a restore gave it.
    fn only_enables(&self, key: &Key) -> bool {
        key.policy.disabled && *self == Self { disabled: Some(Some(false)), ..Self::default() }
    }
}

pub async fn update(work: &mut Work, mut key: Key, mut patch: KeyPatch) -> Result<KeyRecord> {
    work.may_touch(&key)?;
    work.may_grant(patch.scopes.as_ref().and_then(Option::as_ref))?;
    if patch.disabled.is_none()
        || patch != (KeyPatch { disabled: patch.disabled, ..KeyPatch::default() })
    {
        work.only_for(Admins::Backend, "change any field but disabled")?;
    }
    // A key that stops inheriting keeps the scopes that it has now.
    if patch.inherit_scopes == Some(false) {
        let today = super::in_force(work, key).await?;
        if today.policy.inherits_scopes && patch.scopes.is_none() {
            patch.scopes = Some(Some(today.policy.scopes.clone()));
        }
        key = today.into_issued();
    }
    let key = edit(work, key, patch).await?;
    record(work, key).await
}

/// Stages the change, and gives the key as it will be.
pub(crate) async fn edit(work: &mut Work, mut key: Key, patch: KeyPatch) -> Result<Key> {
    checks::stored(&key)?;
    if !patch.only_enables(&key) {
        checks::api_key(&key)?;
    }
    let rules = key.kind.rules();
    let changes_scopes = patch.scopes.is_some() || patch.inherit_scopes.is_some();
    if patch.scopes.is_some() && patch.inherit_scopes == Some(true) {
        return Err(Error::invalid(
            "inheritScopes",
            "cannot be true for a key that is given scopes",
        ));
    }
    if (patch.tier.is_some() && !rules.has_own_tier)
        || (changes_scopes && rules.scopes != ScopesFrom::Issuer)
    {
        return Err(Error::conflict(
            "A read-only key keeps its scopes, and follows its tenant's tier. Create another key.",
        ));
    }
    if !patch.only_clears() {
        checks::not_erased(work, &key).await?;
        checks::alive(&key, work.now)?;
    }
    if key.state == State::Rotated && patch.expires_at.is_some() {
        return Err(Error::conflict(
            "A rotated key expires when its grace period ends. Revoke it to stop it sooner.",
        ));
    }
    if key.is_admin() {
        checks::left_alone_on_admin_keys(patch.tier.is_some(), changes_scopes)?;
    }
    checks::stays_public_or_secret(&key, patch.allowed_origins.as_ref())?;
    if key.is_public() {
        checks::may_be_public(&key.tenant_id, patch.scopes.as_ref().and_then(Option::as_ref))?;
    }
    checks::expiry(patch.expires_at.flatten(), work.now)?;
    checks::webhook_url(work, patch.webhook_url.as_ref().and_then(Option::as_ref)).await?;
    let tier = match patch.tier {
        Some(asked) => Some(tenants::find(work, &key.tenant_id).await?.tier_for_key(asked)?),
        None => None,
    };

    // Keys in one rotation chain share a meter, so they must agree on what it is measured against.
    let disabled = patch.disabled.map(Option::unwrap_or_default);
    let mut mates = if patch.credits.is_some() {
        // The newest key of a rotation chain says whether it has credits, even when that key is dead.
        chain::mates_and_head(work, &key).await?
    } else if patch.rate_limit.is_some() || disabled.is_some() {
        chain::mates(work, &key).await?
    } else {
        Vec::new()
    };
    mates.iter().try_for_each(|mate| work.may_touch(mate))?;
    let before: Vec<_> = mates.iter().chain([&key]).cloned().collect();
    let at = mates
        .iter()
        .chain([&key])
        .map(|key| key.updated_at + MILLISECOND)
        .fold(work.now, Timestamp::max);
    match (patch.scopes, patch.inherit_scopes) {
        (Some(scopes), _) => key.set_scopes(scopes.unwrap_or_default()),
        (None, Some(true)) => key.policy.inherits_scopes = true,
        (None, _) => {}
    }
    if let Some(url) = patch.webhook_url {
        webhook_url::set(work, &mut key, url).await?;
    }
    let policy = &mut key.policy;
    apply(&mut policy.name, patch.name);
    apply(&mut policy.tier, tier);
    apply(&mut policy.ip_allowlist, patch.ip_allowlist.map(Option::unwrap_or_default));
    apply(&mut policy.allowed_origins, patch.allowed_origins);
    patch.rate_limit.into_iter().for_each(|limit| policy.set_rate_limit(limit));
    if let Some(change) = patch.credits {
        policy.credits =
            change.map(|it| it.applied_to(policy.credits, at, work.now)).transpose()?;
    }
    apply(&mut policy.expires_at, patch.expires_at);
    apply(&mut policy.metadata, patch.metadata);
    apply(&mut policy.disabled, disabled);
    if let Some(end) = patch.expires_at.filter(|_| work.actor.is_admin()) {
        key.latest_end = Some(end.unwrap_or(Timestamp::NEVER));
    }
    if patch.credits.is_some() {
        work.transaction.mark_credits(&key, work.now)?;
    }
    let reading = match patch.credits {
        Some(_) => Some(work.store().reading(&Meter::of_key(&key)).await?),
        None => None,
    };
    for mate in &mut mates {
        apply(&mut mate.policy.disabled, disabled);
        patch.rate_limit.into_iter().for_each(|limit| mate.policy.set_rate_limit(limit));
        apply(&mut mate.policy.credits, patch.credits.map(|_| key.policy.credits));
    }
    for (changed, was) in mates.iter_mut().chain([&mut key]).zip(&before) {
        if was.is_admin() && !matches!(work.actor, Actor::Operator) {
            not_widened(work, was, changed).await?;
        }
        changed.updated_at = at;
        work.transaction.replace_key(changed)?;
        let shown = |key: &Key| KeyRecord::as_issued(key, reading.as_ref(), work.now);
        let changes = Changes::between(&shown(was), &shown(changed))?.without(&["status"]);
        // Clearing a dead key must not copy its text into the audit log.
        let changes = if was.is_dead(work.now) { changes.without_text() } else { changes };
        work.note_key(KeyChange::Updated(changes), changed)?;
    }
    Ok(key)
}

/// No route makes an admin key, so none may lift what an admin key was made with.
async fn not_widened(work: &Work, was: &Key, changed: &Key) -> Result<()> {
    let mut reach = Reach::of(was, &work.services.settings)?;
    if was.policy.credits != changed.policy.credits {
        reach = reach.with_balance(record(work, was.clone()).await?.details.credits);
    }
    reach.covers(&changed.policy).map_err(|mut error| {
        error.message =
            "Only the command line can lift an admin key's restrictions. Use `keyward keys update`.".to_owned();
        error
    })
}
