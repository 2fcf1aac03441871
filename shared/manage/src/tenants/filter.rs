//! Listing the tenants that are on a tier, have a status, or are near a limit. No index holds those, so a page reads
//! up to 1,000 tenants.

use keyward_core::error::Result;
use keyward_core::metering::Meter;
use keyward_core::metering::period::Per;
use keyward_core::tenants::Tenant;
use keyward_core::tenants::tier::TierName;
use keyward_core::time::Timestamp;
use keyward_store::db::item::in_time_order;
use keyward_store::db::range::{Page, PageRequest};
use keyward_store::metering;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::Work;

/// A tenant is near a limit once it has at most one part in this many left.
const NEAR: u64 = 5;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TenantFilter {
    pub tier: Option<TierName>,
    pub status: Option<TenantStatus>,
    pub near_limit: bool,
}

/// A tenant has the first of these that applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum TenantStatus {
    Erased,
    Disabled,
    Expired,
    Unpaid,
    Trial,
    Active,
}

/// Newest first.
pub async fn list(
    work: &Work,
    filter: &TenantFilter,
    request: &PageRequest,
) -> Result<Page<Tenant>> {
    let read = async |batch| {
        let mut page = work.store().list_tenants(&batch, None, work.now).await?;
        page.items.retain(|it| filter.accepts(it, work.now));
        if filter.near_limit {
            page.items = near_a_limit(work, page.items).await?;
        }
        Ok(page)
    };
    Page::sift(request, read, |_| true, |it| in_time_order(it.created_at, it.id.as_str())).await
}

impl TenantFilter {
    fn accepts(&self, tenant: &Tenant, now: Timestamp) -> bool {
        self.tier.as_ref().is_none_or(|tier| tier == tenant.tier.name())
            && self.status.is_none_or(|status| status == TenantStatus::of(tenant, now))
    }
}

impl TenantStatus {
    fn of(tenant: &Tenant, now: Timestamp) -> Self {
        match tenant {
            _ if tenant.is_erased() => Self::Erased,
            _ if tenant.disabled => Self::Disabled,
            _ if tenant.has_expired(now) => Self::Expired,
            _ if tenant.payment_required => Self::Unpaid,
            _ if tenant.expires_at.is_some() => Self::Trial,
            _ => Self::Active,
        }
    }
}

/// Only a tenant that can make requests counts, and only its limits of a day or longer.
async fn near_a_limit(work: &Work, mut tenants: Vec<Tenant>) -> Result<Vec<Tenant>> {
    tenants.retain(|it| it.has_custom_tier() && it.is_active(work.now));
    let meter = |tenant: &Tenant| Meter::of_tenant(&tenant.id);
    let meters = work
        .store()
        .read(tenants.iter().map(|it| metering::item_key(&meter(it))).collect())
        .await?;
    tenants.retain(|tenant| {
        let Some(reading) = meters.reading_or_skip(&meter(tenant)) else { return false };
        let allowances = tenant.allowances(work.now).unwrap_or_default();
        let mut limits = allowances.iter().filter_map(|it| it.in_use(reading.level(it)));
        limits.any(|it| {
            !matches!(it.per, Per::Second | Per::Minute | Per::Hour)
                && it.used > 0
                && it.remaining <= it.max / NEAR
        })
    });
    Ok(tenants)
}
