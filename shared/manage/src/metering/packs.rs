//! Selling a tenant a pack of prepaid credits, listing its packs, and withdrawing one.

use keyward_core::error::{Error, Result};
use keyward_core::fields::Reference;
use keyward_core::id::TenantId;
use keyward_core::metering::credits::CreditAmount;
use keyward_core::metering::{Meter, Reading};
use keyward_core::tenants::Tenant;
use keyward_core::tenants::packs::{Pack, PackId};
use keyward_core::time::Timestamp;
use keyward_store::tenants::packs::SoldPack;
use keyward_store::usage::references::Purpose;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::credentials::keys::checks;
use crate::metering::alerts;
use crate::tenants::Edit;
use crate::usage::references;
use crate::{Work, tenants};

#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewPack {
    pub credits: CreditAmount,
    /// It can be used once in a tenant for 400 days, so the call is safe to repeat.
    pub reference: Reference,
    /// Without it, the pack lasts until it is used up.
    pub expires_at: Option<Timestamp>,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PackRecord {
    pub id: PackId,
    /// What it held at first.
    pub credits: u64,
    pub remaining: u64,
    #[schema(required)]
    pub expires_at: Option<Timestamp>,
    pub reference: Reference,
    pub created_at: Timestamp,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct PackList {
    /// Those that have neither expired nor been withdrawn, in the order in which they pay.
    pub packs: Vec<PackRecord>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Withdrawal {
    #[serde(flatten)]
    pub pack: PackRecord,
    /// The credits that were left in it.
    pub withdrawn: u64,
}

/// Gives the pack, and whether it is new. It is kept with the tenant, so adding one never contends for the meter.
pub async fn add(work: &mut Work, tenant: &TenantId, new: NewPack) -> Result<(PackRecord, bool)> {
    let (id, credits) = (PackId::generate(&work.services.random), new.credits.get());
    if credits == 0 {
        return Err(Error::invalid("credits", "must be at least 1"));
    }
    let (reference, purpose) = (new.reference, Purpose::Pack { id: id.clone(), credits });
    let first = references::claim(work, tenant, reference.clone(), purpose).await?;
    let meter = meter(work, tenant).await?;
    if let Some(Purpose::Pack { id, .. }) = first {
        let (sold, tenant) = (find(work, tenant, &id).await?, tenants::find(work, tenant).await?);
        return Ok((record(sold, &tenant, &meter, work.now), false));
    }
    let mut edit = Edit::open(work, tenant).await?;
    checks::expiry(new.expires_at, work.now)?;
    alerts::before_a_change(work, &edit.tenant).await?;
    work.store().drop_dead_packs(&edit.tenant, &meter).await?;
    edit.tenant.packs.add(Pack::new(id.clone(), credits, new.expires_at), &meter, work.now)?;
    let sold = SoldPack {
        tenant_id: tenant.clone(),
        id,
        credits,
        expires_at: new.expires_at,
        reference,
        created_at: work.now,
        withdrawn: None,
    };
    work.transaction.put(&sold)?;
    work.note_about("pack.added", Some(tenant), format!("{} credits {credits}", sold.id))?;
    Ok((record(sold, &edit.save(work)?, &meter, work.now), true))
}

pub async fn list(work: &Work, tenant: &TenantId) -> Result<PackList> {
    let tenant = tenants::find(work, tenant).await?;
    let ids: Vec<_> = tenant.packs.live(work.now).map(|pack| &pack.id).collect();
    let (sold, meter) = futures_util::try_join!(
        work.store().sold_packs(&tenant.id, &ids),
        meter(work, &tenant.id)
    )?;
    Ok(PackList {
        packs: sold.into_iter().map(|it| record(it, &tenant, &meter, work.now)).collect(),
    })
}

/// The pack is emptied in the meter first, which is what makes the amount exact. A repeat gets the same answer.
pub async fn withdraw(work: &mut Work, tenant: &TenantId, id: &PackId) -> Result<Withdrawal> {
    let mut edit = Edit::open(work, tenant).await?;
    let mut sold = find(work, tenant, id).await?;
    let live = edit.tenant.packs.live(work.now).find(|pack| pack.id == *id);
    // A restored tenant can list a pack as it was before its withdrawal.
    if let Some(pack) = live.filter(|it| sold.withdrawn.is_none() || it.end == sold.expires_at) {
        let left = work.store().empty_pack(tenant, pack).await.map_err(Error::unconfirmed)?;
        sold.withdrawn.get_or_insert(left);
        edit.tenant.packs.end(id, work.now);
        edit.save(work)?;
        work.transaction.put(&sold)?;
        work.note_about("pack.withdrawn", Some(tenant), format!("{id} credits {left}"))?;
    }
    Ok(Withdrawal { withdrawn: sold.withdrawn.unwrap_or(0), pack: PackRecord::of(sold, 0) })
}

async fn find(work: &Work, tenant: &TenantId, id: &PackId) -> Result<SoldPack> {
    work.store().sold_pack(tenant, id).await?.ok_or_else(|| Error::not_found("pack"))
}

async fn meter(work: &Work, tenant: &TenantId) -> Result<Reading> {
    work.store().reading(&Meter::of_tenant(tenant)).await
}

fn record(sold: SoldPack, tenant: &Tenant, meter: &Reading, now: Timestamp) -> PackRecord {
    let live = tenant.packs.live(now).find(|pack| pack.id == sold.id);
    PackRecord::of(sold, live.map_or(0, |pack| pack.left(meter)))
}

impl PackRecord {
    fn of(sold: SoldPack, remaining: u64) -> Self {
        let SoldPack { id, credits, expires_at, reference, created_at, .. } = sold;
        Self { id, credits, remaining, expires_at, reference, created_at }
    }
}
