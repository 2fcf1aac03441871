//! Operations on tenants.

use keyward_core::address::Networks;
use keyward_core::error::{Error, InField, Result};
use keyward_core::fields::{Name, patch};
use keyward_core::id::TenantId;
use keyward_core::scope::Scopes;
use keyward_core::tenant::Tenant;
use keyward_core::tier::TierName;
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{NewKey, Work, apply};

#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewTenant {
    pub name: Name,
    /// The default for its keys; `basic` if left out.
    pub tier: Option<TierName>,
    /// Applies to all of its keys, on top of their own.
    pub ip_allowlist: Option<Networks>,
    /// What it can give its own keys from the console; its tier's scopes if left out.
    pub grantable_scopes: Option<Scopes>,
    pub disabled: Option<bool>,
}

/// A field that is left out is kept; `null` goes back to the default.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TenantPatch {
    #[serde(default, deserialize_with = "patch")]
    pub name: Option<Option<Name>>,
    /// Keys that exist keep their own tier.
    #[serde(default, deserialize_with = "patch")]
    pub tier: Option<Option<TierName>>,
    #[serde(default, deserialize_with = "patch")]
    pub ip_allowlist: Option<Option<Networks>>,
    #[serde(default, deserialize_with = "patch")]
    pub grantable_scopes: Option<Option<Scopes>>,
    #[serde(default, deserialize_with = "patch")]
    pub disabled: Option<Option<bool>>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct TenantRecord {
    pub id: TenantId,
    pub name: Option<Name>,
    pub tier: TierName,
    pub ip_allowlist: Vec<String>,
    pub grantable_scopes: Scopes,
    pub disabled: bool,
    /// `null` for the admin tenant and a static key's.
    pub created_at: Option<Timestamp>,
}

pub fn create(work: &mut Work, new: NewTenant) -> Result<TenantRecord> {
    let mut tenant = unsaved(work, Some(new.name), new.tier)?;
    tenant.ip_allowlist = new.ip_allowlist.unwrap_or_default();
    tenant.grantable_scopes = new.grantable_scopes;
    tenant.disabled = new.disabled.unwrap_or(false);
    insert(work, &tenant)?;
    Ok(tenant.into())
}

/// Any tenant: stored, the admins', or a static key's.
pub async fn find(work: &Work, id: &TenantId) -> Result<Tenant> {
    match implied(work, id).await? {
        Some(tenant) => Ok(tenant),
        None => work.store().tenant(id).await?.ok_or_else(|| Error::not_found("tenant")),
    }
}

/// A tenant that can be changed and given keys.
pub async fn find_stored(work: &Work, id: &TenantId) -> Result<Tenant> {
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
    find(work, id).await
}

pub async fn update(work: &mut Work, id: &TenantId, patch: TenantPatch) -> Result<TenantRecord> {
    let mut tenant = find_stored(work, id).await?;
    apply(&mut tenant.name, patch.name);
    apply(&mut tenant.tier, patch.tier.map(tier_or_default).transpose()?);
    apply(&mut tenant.ip_allowlist, patch.ip_allowlist.map(Option::unwrap_or_default));
    apply(&mut tenant.grantable_scopes, patch.grantable_scopes);
    apply(&mut tenant.disabled, patch.disabled.map(Option::unwrap_or_default));
    work.transaction.replace_tenant(&mut tenant)?;
    work.note("tenant.updated", Some(&tenant.id), None)?;
    Ok(tenant.into())
}

/// The tenant named, or else a new one for a key of this name and tier.
pub(crate) async fn of_new_key(work: &mut Work, new: &NewKey) -> Result<Tenant> {
    if let Some(id) = &new.tenant_id {
        return find_stored(work, id).await;
    }
    let tenant = unsaved(work, new.name.clone(), new.tier.clone())?;
    insert(work, &tenant)?;
    Ok(tenant)
}

fn unsaved(work: &Work, name: Option<Name>, tier: Option<TierName>) -> Result<Tenant> {
    Ok(Tenant::new(
        TenantId::generate(&work.services.random),
        name,
        tier_or_default(tier)?,
        work.now,
    ))
}

fn insert(work: &mut Work, tenant: &Tenant) -> Result<()> {
    work.transaction.insert_tenant(tenant)?;
    work.note("tenant.created", Some(&tenant.id), None)
}

fn tier_or_default(tier: Option<TierName>) -> Result<TierName> {
    let tier = tier.unwrap_or_else(TierName::basic);
    tier.assignable().in_field("tier")?;
    Ok(tier)
}

async fn implied(work: &Work, id: &TenantId) -> Result<Option<Tenant>> {
    if id.is_admin() {
        return Ok(Some(Tenant::unstored(id.clone(), TierName::enterprise())));
    }
    Ok(work
        .keyring()
        .await?
        .static_keys()
        .iter()
        .find(|key| key.tenant_id == *id)
        .and_then(|key| key.implied_tenant()))
}

impl From<Tenant> for TenantRecord {
    fn from(tenant: Tenant) -> Self {
        Self {
            // A tenant whose tier has left the tiers file must still be listed, so that it can be mended.
            grantable_scopes: tenant.grantable().cloned().unwrap_or_default(),
            created_at: tenant.is_stored().then_some(tenant.created_at),
            ip_allowlist: tenant.ip_allowlist.entries().collect(),
            id: tenant.id,
            name: tenant.name,
            tier: tenant.tier,
            disabled: tenant.disabled,
        }
    }
}
