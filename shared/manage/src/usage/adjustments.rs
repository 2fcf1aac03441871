//! Correcting a tenant's bill, and listing the corrections.

use keyward_core::error::{Error, Result};
use keyward_core::fields::{Name, Reference};
use keyward_core::id::TenantId;
use keyward_core::metering::period::Billing;
use keyward_core::time::DAY;
use keyward_core::usage::adjustment::{Adjustment, AdjustmentId};
use keyward_core::usage::day::{Day, Days, MOST_DAYS};
use keyward_store::db::range::{Page, PageRequest};
use keyward_store::usage::references::Purpose;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::references;
use crate::{Work, tenants};

/// Thousands of these still add up to a number that every JSON reader holds exactly.
const MOST: i64 = 1_000_000_000_000;

#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewAdjustment {
    /// Added to today's usage. A negative amount lowers the bill.
    #[schema(example = -5)]
    pub credits: i64,
    /// The same for requests: 0 unless given.
    pub requests: Option<i64>,
    #[schema(example = "The export failed")]
    pub reason: Name,
    /// It can be used once in a tenant for 400 days, so the call is safe to repeat.
    pub reference: Reference,
}

#[derive(Clone, Copy, Debug, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct AdjustmentQuery {
    /// The first day, in UTC. Without it, the range is the 400 days that end with `to`.
    #[param(value_type = Option<String>, format = Date)]
    pub from: Option<Day>,
    /// The last day, which is included: today unless given.
    #[param(value_type = Option<String>, format = Date)]
    pub to: Option<Day>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct AdjustmentList {
    pub adjustments: Vec<Adjustment>,
    #[schema(required)]
    pub cursor: Option<String>,
}

/// Gives the adjustment, and whether it is new.
pub async fn create(
    work: &mut Work,
    tenant: &TenantId,
    new: NewAdjustment,
) -> Result<(Adjustment, bool)> {
    let NewAdjustment { credits, requests, reason, reference } = new;
    let requests = requests.unwrap_or(0);
    for (field, amount) in [("credits", credits), ("requests", requests)] {
        if !(-MOST..=MOST).contains(&amount) {
            return Err(Error::invalid(field, format!("must be from -{MOST} to {MOST}")));
        }
    }
    if (credits, requests) == (0, 0) {
        return Err(Error::invalid("credits", "must not be 0 unless you give requests"));
    }
    if tenants::find(work, tenant).await?.unless_erased()?.id.is_admin() {
        return Err(Error::conflict(
            "The admin tenant is never billed, so it has nothing to adjust.",
        ));
    }
    let adjustment = Adjustment {
        id: AdjustmentId::generate(&work.services.random),
        tenant_id: tenant.clone(),
        at: work.now,
        day: Day::of(work.now),
        credits,
        requests,
        reason,
        reference: reference.clone(),
        created_by: work.actor.name(),
    };
    let purpose = Purpose::Adjustment(adjustment.clone().into());
    if let Some(Purpose::Adjustment(first)) =
        references::claim(work, tenant, reference, purpose).await?
    {
        return Ok((*first, false));
    }
    work.transaction.put(&adjustment)?;
    let subject = format!("{} credits {credits:+} requests {requests:+}", adjustment.id);
    work.note_about("tenant.adjusted", Some(tenant), subject)?;
    Ok((adjustment, true))
}

/// Newest first.
pub async fn list(
    work: &Work,
    tenant: &TenantId,
    AdjustmentQuery { from, to }: AdjustmentQuery,
    request: &PageRequest,
) -> Result<Page<Adjustment>> {
    let earliest = || Day::of(to.map_or(work.now, Day::start) - DAY * (MOST_DAYS - 1));
    let days = Days::asked(Some(from.unwrap_or_else(earliest)), to, &Billing::default(), work.now)?;
    let tenant = tenants::find(work, tenant).await?;
    work.store().adjustments(&tenant.id, days, request, work.now).await
}
