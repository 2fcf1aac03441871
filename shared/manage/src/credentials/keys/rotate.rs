//! Rotation: a new secret for the same key, while the old one runs out its grace.

use std::time::Duration;

use keyward_core::audit::Changes;
use keyward_core::credentials::key::{Key, Policy, State};
use keyward_core::error::{Error, Result};
use keyward_core::metering::Meter;
use keyward_core::time::{DAY, Timestamp};
use keyward_store::metering;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::record::{MintedKey, record};
use super::{checks, create};
use crate::audit::journal::KeyChange;
use crate::tenants::tiers;
use crate::{Actor, Work};

const MAX_GRACE: Duration = DAY.saturating_mul(30);
/// How many earlier keys of one rotation chain may be in their grace at once.
const MAX_PREDECESSORS: usize = 4;

#[derive(Clone, Copy, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Rotation {
    /// How long the old key goes on working: one day unless given, 30 days at most.
    #[schema(minimum = 0, maximum = 2_592_000, example = 86_400)]
    pub grace_seconds: Option<i64>,
}

/// What the entry `key.rotated` has in its `changes`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Expiry {
    pub expires_at: Option<Timestamp>,
}

pub async fn rotate(work: &mut Work, mut old: Key, rotation: Rotation) -> Result<MintedKey> {
    let grace = crate::span("graceSeconds", rotation.grace_seconds, DAY, MAX_GRACE)?;
    work.may_touch(&old)?;
    checks::stored(&old)?;
    checks::api_key(&old)?;
    checks::not_erased(work, &old).await?;
    if old.is_admin() && !matches!(work.actor, Actor::Operator) {
        return Err(Error::conflict(
            "An admin key cannot be rotated through the API. Rotate it with `keyward keys rotate`.",
        ));
    }
    if !old.is_current(work.now) {
        return Err(Error::conflict(
            "Only an active key can be rotated. Rotate the key that replaced it, or create a new key.",
        ));
    }
    let ends = work.now + grace;
    let policy = successors_policy(work, &old).await?;
    let was = Expiry { expires_at: old.policy.expires_at };
    old.policy.expires_at = Some(policy.expires_at.map_or(ends, |end| end.min(ends)));
    old.state = State::Rotated;

    let earlier = work.store().keys_by_id(&old.predecessors).await?;
    let (live, mut ended): (Vec<_>, Vec<_>) =
        earlier.into_iter().partition(|key| key.is_live(work.now));
    if live.len() >= MAX_PREDECESSORS {
        return Err(Error::conflict(format!(
            "This key has {MAX_PREDECESSORS} older versions whose grace periods have not ended. Revoke one of them first."
        )));
    }
    // The shared meter forgets keys that have left the rotation chain, so their last use moves to their own items.
    let meters = work.store().read(vec![metering::item_key(&Meter::of_key(&old))]).await?;
    for key in &mut ended {
        key.last_used_at = meters.reading(&Meter::of_key(key))?.last_used_at();
        work.transaction.replace_key(key)?;
    }

    let keyring = work.keyring().await?;
    let (ring, random) = (&keyring.ring, &work.services.random);
    let (secret, hint) = create::new_secret(work, &old.kind);
    let mut new = Key {
        lineage: old.lineage.clone(),
        kind: old.kind.clone(),
        latest_end: old.latest_end,
        generation: old.generation + 1,
        oldest_generation: live.iter().map(|key| key.generation).min().unwrap_or(old.generation),
        predecessors: live.iter().chain([&old]).map(|key| key.id.clone()).collect(),
        webhook_secrets: old.webhook_secrets.resealed(
            &old.lineage,
            &work.keyring_for(&old).await?.ring,
            random,
        )?,
        updated_at: old.updated_at.max(work.now),
        ..Key::new(ring, &secret, hint, old.tenant_id.clone(), policy, work.now)?
    };
    old.successor = Some(new.id.clone());
    work.transaction.replace_key(&mut old)?;
    let changes = Changes::between(&was, &Expiry { expires_at: old.policy.expires_at })?;
    work.note_key(KeyChange::Rotated(changes), &old)?;
    super::insert(work, &mut new, KeyChange::Succeeded).await?;
    Ok(MintedKey::new(record(work, new).await?, &secret, None))
}

/// A key that rotates another gets its successor's secret. So where the caller's scopes or rate limit do not grow with
/// its tenant's plan, the successor's must not: it gets today's scopes, and the caller's rate limit as its ceiling.
async fn successors_policy(work: &Work, old: &Key) -> Result<Policy> {
    let mut policy = old.policy.clone();
    let is_another_key = |it: &Key| it.kind.is_api_key() && it.lineage != old.lineage;
    let caller = work.caller().ok().filter(|it| !it.key().is_admin() && is_another_key(it.key()));
    let Some(caller) = caller else { return Ok(policy) };
    let today = old.clone().under(caller.tenant());
    // A tier's `grantableScopes` can bring back a scope that is withheld from the old key, without the caller getting it too.
    if !caller.key().policy.inherits_scopes
        || (!today.withheld_scopes().is_empty() && tiers::any_has_opt_in_scopes(work).await?)
    {
        (policy.scopes, policy.inherits_scopes) = (today.policy.scopes.clone(), false);
    }
    if let Some(own) = caller.key().policy.highest_rate_limit() {
        policy.cap_rate_limit(own)?;
    }
    Ok(policy)
}
