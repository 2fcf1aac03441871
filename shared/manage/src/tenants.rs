//! Operations on tenants.

mod edit;
pub mod erasure;
pub mod filter;
mod forms;
mod note;
pub mod past;
pub mod preferences;
pub mod schedule;
mod search;
pub mod tiers;

use std::collections::{BTreeMap, BTreeSet};

use keyward_core::error::{Error, Result};
use keyward_core::fields::{ExternalId, Name};
use keyward_core::id::TenantId;
use keyward_core::metering::allowance::LimitName;
use keyward_core::metering::credits::CreditAmount;
use keyward_core::metering::period::{Billing, Per};
use keyward_core::tenants::schedule::Schedule;
use keyward_core::tenants::tier::TierName;
use keyward_core::tenants::{NextTier, Tenant};
use serde_json::json;

pub(crate) use self::edit::Edit;
pub use self::forms::{NewNextTier, NewTenant, TenantPatch, TenantRecord, When};
pub use self::search::search;
use crate::audit::journal::KeyChange;
use crate::credentials::keys::checks;
use crate::metering::alerts;
use crate::{NewKey, Work, apply};

pub async fn create(work: &mut Work, new: NewTenant) -> Result<TenantRecord> {
    work.may_grant(new.grantable_scopes.as_ref())?;
    checks::expiry(new.expires_at, work.now)?;
    let mut tenant = unsaved(work, Some(new.name), new.tier).await?;
    tenant.ip_allowlist = new.ip_allowlist.unwrap_or_default();
    tenant.grantable_scopes = new.grantable_scopes;
    tenant.disabled = new.disabled.unwrap_or(false);
    tenant.metadata = new.metadata;
    tenant.billing = Billing::on(new.billing_day.unwrap_or_default());
    tenant.expires_at = new.expires_at;
    tenant.payment_required = new.payment_required.unwrap_or(false);
    set_next_tier(work, &mut tenant, new.next_tier).await?;
    set_limits(&mut tenant, new.limits.unwrap_or_default())?;
    set_external_id(work, &mut tenant, new.external_id).await?;
    insert(work, &tenant, KeyChange::Created)?;
    Ok(tenant.into())
}

/// Any tenant: stored, the admins', or a static key's.
pub async fn find(work: &Work, id: &TenantId) -> Result<Tenant> {
    match implied(work, id).await? {
        Some(tenant) => Ok(tenant),
        None => work.store().tenant(id, work.now).await?.ok_or_else(|| Error::not_found("tenant")),
    }
}

/// Those of these tenants that can be found, by id.
pub async fn find_all(work: &Work, ids: BTreeSet<&TenantId>) -> Result<BTreeMap<TenantId, Tenant>> {
    let keyring = work.keyring().await?;
    let configured = keyring.static_keys().iter().filter(|key| ids.contains(&key.tenant_id));
    let mut found: Vec<_> = configured.filter_map(|key| key.implied_tenant()).collect();
    found.extend(work.store().tenants_by_id(ids, work.now).await?);
    Ok(found.into_iter().map(|tenant| (tenant.id.clone(), tenant)).collect())
}

/// A tenant that can be changed and given keys.
pub async fn find_stored(work: &Work, id: &TenantId) -> Result<Tenant> {
    check_stored(work, id).await?;
    find(work, id).await?.unless_erased()
}

async fn check_stored(work: &Work, id: &TenantId) -> Result<()> {
    if id.is_admin() {
        return Err(Error::conflict(
            "The admin tenant is reserved. Its keys come from `keyward admin create` or ADMIN_API_KEYS.",
        ));
    }
    if implied(work, id).await?.is_some() {
        return Err(Error::conflict(
            "This is the tenant of a static key, configured in API_KEYS. Create a tenant instead.",
        ));
    }
    Ok(())
}

pub async fn update(work: &mut Work, id: &TenantId, patch: TenantPatch) -> Result<TenantRecord> {
    checks::expiry(patch.expires_at.flatten(), work.now)?;
    let mut edit = Edit::open(work, id).await?;
    let (was, tenant) = (edit.tenant.clone(), &mut edit.tenant);
    work.may_grant(patch.grantable_scopes.as_ref().and_then(Option::as_ref))?;
    if patch.tier.is_some() || patch.limits.is_some() || patch.restart_period.is_some() {
        alerts::before_a_change(work, tenant).await?;
    }
    if let Some(asked) = patch.tier {
        let tier = or_default(work, asked).await?;
        if tier != *tenant.tier.name() {
            tenant.move_to(tiers::assignable(work, tier, "tier").await?);
        }
    }
    apply(&mut tenant.name, patch.name);
    apply(&mut tenant.ip_allowlist, patch.ip_allowlist.map(Option::unwrap_or_default));
    apply(&mut tenant.grantable_scopes, patch.grantable_scopes);
    apply(&mut tenant.disabled, patch.disabled.map(Option::unwrap_or_default));
    apply(&mut tenant.payment_required, patch.payment_required.map(Option::unwrap_or_default));
    apply(&mut tenant.metadata, patch.metadata);
    apply(&mut tenant.expires_at, patch.expires_at);
    match (patch.restart_period, patch.billing_day.map(Option::unwrap_or_default)) {
        (Some(true), day) => tenant.billing = tenant.billing.restarted(day, work.now),
        (_, Some(day)) => tenant.billing = tenant.billing.moved_to(day, work.now),
        (_, None) => {}
    }
    if let Some(next) = patch.next_tier {
        set_next_tier(work, tenant, next).await?;
    }
    if let Some(limits) = patch.limits {
        set_limits(tenant, limits.unwrap_or_default())?;
    }
    if let Some(external_id) = patch.external_id {
        set_external_id(work, tenant, external_id).await?;
    }
    let tenant = edit.save(work)?;
    work.note_tenant(Some(was), &tenant)?;
    Ok(tenant.into())
}

/// The tenant named, or else a new one on the key's tier. That is named after its external id, or else the key.
pub(crate) async fn of_new_key(
    work: &mut Work,
    new: &NewKey,
    external_id: Option<ExternalId>,
    how: KeyChange,
) -> Result<Tenant> {
    if let Some(id) = &new.tenant_id {
        return find_stored(work, id).await;
    }
    let name = external_id.as_ref().and_then(|id| id.as_str().parse().ok()).or(new.name.clone());
    let mut tenant = unsaved(work, name, new.tier.clone()).await?;
    if let Some(id) = &external_id
        && let Some(holder) = claim_unless_held(work, id, &tenant.id).await?
    {
        return Ok(holder);
    }
    tenant.external_id = external_id;
    insert(work, &tenant, how)?;
    Ok(tenant)
}

async fn unsaved(work: &Work, name: Option<Name>, tier: Option<TierName>) -> Result<Tenant> {
    let tier = tiers::assignable(work, or_default(work, tier).await?, "tier").await?;
    Ok(Tenant::new(TenantId::generate(&work.services.random), name, tier, work.now))
}

/// An import sends no events.
fn insert(work: &mut Work, tenant: &Tenant, how: KeyChange) -> Result<()> {
    work.transaction.insert_tenant(tenant)?;
    work.transaction.save_schedule(&mut Schedule::new(tenant, work.now), tenant)?;
    match how {
        KeyChange::Imported => work.note("tenant.created", Some(&tenant.id), None),
        _ => work.note_tenant(None, tenant),
    }
}

async fn or_default(work: &Work, tier: Option<TierName>) -> Result<TierName> {
    match tier {
        Some(tier) => Ok(tier),
        None => Ok(work.store().preferences().await?.tier_for_new_tenants()),
    }
}

async fn set_next_tier(work: &Work, tenant: &mut Tenant, next: Option<NewNextTier>) -> Result<()> {
    tenant.next_tier = None;
    let Some(NewNextTier { tier, at }) = next else { return Ok(()) };
    let at = match at {
        When::At(time) => time,
        When::PeriodEnd => Per::Month.period(work.now, &tenant.billing).end,
    };
    checks::expiry_in("nextTier.at", Some(at), work.now)?;
    let tier = tiers::assignable(work, tier, "nextTier.tier").await?.into();
    tenant.next_tier = Some(NextTier { tier, at });
    Ok(())
}

fn set_limits(tenant: &mut Tenant, limits: BTreeMap<LimitName, CreditAmount>) -> Result<()> {
    limits.keys().try_for_each(|name| tenant.limit(name, &format!("limits.{name}")).map(drop))?;
    tenant.limits = limits;
    Ok(())
}

async fn set_external_id(
    work: &mut Work,
    tenant: &mut Tenant,
    wanted: Option<ExternalId>,
) -> Result<()> {
    if let Some(id) = wanted.as_ref().filter(|_| wanted != tenant.external_id)
        && let Some(holder) = claim_unless_held(work, id, &tenant.id).await?
    {
        let message = format!("externalId: the tenant {} already has this id.", holder.id);
        let details = json!({ "field": "externalId", "tenantId": holder.id });
        return Err(Error::conflict(message).with_details(details));
    }
    tenant.external_id = wanted;
    Ok(())
}

/// Gives the other tenant that holds `id`, if there is one. If another writer has just taken the id, the claim fails to
/// commit, and the next attempt finds that tenant.
async fn claim_unless_held(
    work: &mut Work,
    id: &ExternalId,
    claimant: &TenantId,
) -> Result<Option<Tenant>> {
    let (holder, mut claim) = work.store().holder_of(id, work.now).await?;
    let other = holder.filter(|holder| holder.id != *claimant);
    if other.is_none() {
        claim.tenant_id = Some(claimant.clone());
        work.transaction.save(&mut claim)?;
    }
    Ok(other)
}

async fn implied(work: &Work, id: &TenantId) -> Result<Option<Tenant>> {
    if id.is_admin() {
        return Ok(Some(Tenant::unstored(id.clone(), TierName::enterprise().into())));
    }
    Ok(work
        .keyring()
        .await?
        .static_keys()
        .iter()
        .find(|key| key.tenant_id == *id)
        .and_then(|key| key.implied_tenant()))
}
