//! Erasing a tenant. The request ends its credentials and blanks its own item, and a worker then sweeps the tables.

use std::collections::BTreeSet;
use std::time::Duration;

use keyward_auth::Services;
use keyward_core::error::{Error, Result};
use keyward_core::id::TenantId;
use keyward_core::tenants::{Erasure, ErasureStatus};
use keyward_core::time::{MINUTE, Timestamp};
use keyward_core::webhooks::{Audience, TENANT_ERASED};
use keyward_store::Permission;
use keyward_store::erasure::{self, Waiting};
use serde_json::json;

use super::{Edit, TenantRecord};
use crate::{Actor, Work};

/// A sweep starts this long after an erasure. By then every request and worker that began before it has ended.
pub const SETTLING_TIME: Duration = MINUTE.saturating_mul(2);
/// How many tenants share one sweep.
const MOST_IN_A_SWEEP: usize = 500;

/// Stages the start of an erasure. A repeat sweeps the tables again. `confirm` must be the id again.
pub async fn begin(work: &mut Work, id: &TenantId, confirm: Option<&str>) -> Result<TenantRecord> {
    if confirm != Some(id.as_str()) {
        let state = if confirm.is_some() { "is not the id of this tenant" } else { "is missing" };
        let why = format!("{state}. An erasure cannot be undone, so repeat the tenant's id in it");
        return Err(Error::invalid("confirm", why));
    }
    let mut edit = Edit::open_even_if_erased(work, id).await?;
    if let Some(Erasure { at, status }) = edit.tenant.erasure {
        // A client that polls with this request must not put the first sweep off.
        let since = if status == ErasureStatus::Erasing { at } else { work.now };
        work.transaction.put(&Waiting { tenant_id: id.clone(), since })?;
        return Ok(edit.tenant.into());
    }
    edit.tenant = edit.tenant.erased(work.now);
    work.transaction.put(&Waiting { tenant_id: id.clone(), since: work.now })?;
    work.note(TENANT_ERASED, Some(id), None)?;
    Ok(edit.save(work)?.into())
}

/// All that the worker does in the store.
pub fn permissions() -> Vec<Permission> {
    Permission::widest(erasure::SWEEP)
}

/// Works until no erasure is due.
pub async fn run_due(services: &Services) -> Result<()> {
    let store = services.store.limited_to(permissions().into());
    let pattern = Work::new(Services { store, ..services.clone() }, Actor::Nobody);
    loop {
        let mut work = pattern.fresh();
        let mut sweep = work.store().sweep(work.now).await?;
        let mut outcome = Ok(());
        if sweep.tenants.is_empty() {
            sweep.start(due(&work).await?, work.now);
            if sweep.tenants.is_empty() {
                return Ok(());
            }
        } else if !work.store().sweep_page(&mut sweep, work.now).await? {
            let due_by = sweep.started_at() - SETTLING_TIME;
            // One that fails goes on waiting, and joins the next sweep.
            for id in std::mem::take(&mut sweep.tenants) {
                outcome = outcome.and(complete(&work, &id, due_by).await.inspect_err(|error| {
                    tracing::error!(tenantId = %id, cause = error.cause, "an erasure will be tried again");
                }));
            }
        }
        // If this loses, another run has gone on, and its place is read in the next round.
        work.transaction.save(&mut sweep)?;
        work.commit().await?;
        outcome?;
    }
}

async fn due(work: &Work) -> Result<BTreeSet<TenantId>> {
    let (mut waiting, mut due) = (work.store().waiting_erasures(), BTreeSet::new());
    while due.len() < MOST_IN_A_SWEEP
        && let Some(Waiting { tenant_id, since }) = waiting.next(work.now).await?
    {
        due.extend((since + SETTLING_TIME <= work.now).then_some(tenant_id));
    }
    Ok(due)
}

/// Marks a tenant that has been swept, and tells the operator. The sweep counts for one that has waited since `due_by`.
async fn complete(work: &Work, id: &TenantId, due_by: Timestamp) -> Result<()> {
    let mut work = work.fresh();
    if let Some(mut tenant) = work.store().tenant_as_stored(id).await?
        && let Some(erasure) =
            tenant.erasure.as_mut().filter(|it| it.status == ErasureStatus::Erasing)
    {
        erasure.status = ErasureStatus::Erased;
        work.transaction.replace_tenant(&mut tenant)?;
        work.publish(
            id,
            TENANT_ERASED,
            &json!({ "id": id, "tenantId": id }),
            Audience::operator(),
        )?;
    }
    work.transaction.end_erasure(id, due_by);
    // If it loses, another run has done this, or another sweep has been asked for.
    work.commit().await.map(drop)
}
