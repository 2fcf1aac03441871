//! Statements: the three steps of making one, and showing them.

use futures_util::future::try_join_all;
use futures_util::try_join;
use keyward_core::error::Result;
use keyward_core::fields::ExternalId;
use keyward_core::id::TenantId;
use keyward_core::metering::Meter;
use keyward_core::metering::period::Period;
use keyward_core::tenants::Tenant;
use keyward_core::time::{MILLISECOND, Timestamp};
use keyward_core::usage::statement::{Statement, StoredStatement};
use keyward_core::webhooks::{Audience, STATEMENT_FINAL};
use keyward_store::db::range::{Page, PageRequest};
use serde::Serialize;
use utoipa::ToSchema;

use crate::Work;
use crate::tenants::past;

#[derive(Debug, Serialize, ToSchema)]
pub struct StatementList {
    pub statements: Vec<Statement>,
    #[schema(required)]
    pub cursor: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct StatementEvent<'a> {
    tenant_id: &'a TenantId,
    external_id: &'a Option<ExternalId>,
    #[serde(flatten)]
    statement: Statement,
}

/// Newest first.
pub async fn list(work: &Work, tenant: &Tenant, request: &PageRequest) -> Result<Page<Statement>> {
    let page = work.store().statements(&tenant.id, tenant.created_at, request, work.now).await?;
    let items = try_join_all(page.items.into_iter().map(|it| shown(work, it))).await?;
    Ok(Page { items, next: page.next })
}

/// One that is not closed gets the figures that it would have if it were closed now.
pub async fn shown(work: &Work, mut stored: StoredStatement) -> Result<Statement> {
    let is_final = stored.is_final(work.now);
    if !stored.is_closed() {
        fill(work, &mut stored).await?;
    }
    Ok(Statement { is_final, ..stored.statement })
}

/// Stages the statement of a period that has ended. Gives `false` if it has none, since the tenant was on a built-in tier.
pub(crate) async fn fix(work: &mut Work, stored: &Tenant, period: Period) -> Result<bool> {
    // A schedule that was restored from a backup comes to the same periods again.
    if work.store().statement(&stored.id, period.end).await?.is_some() {
        return Ok(true);
    }
    let then = past::rewound(work, stored, period.end - MILLISECOND).await?;
    let statement = StoredStatement::fixed(&then, period)?;
    statement.iter().try_for_each(|it| work.transaction.put(it)).map(|()| statement.is_some())
}

pub(crate) async fn close(work: &mut Work, tenant: &TenantId, end: Timestamp) -> Result<()> {
    let Some(mut stored) = work.store().statement(tenant, end).await? else { return Ok(()) };
    fill(work, &mut stored).await?;
    work.transaction.put(&stored)
}

pub(crate) async fn announce(work: &mut Work, tenant: &Tenant, end: Timestamp) -> Result<()> {
    let Some(stored) = work.store().statement(&tenant.id, end).await? else { return Ok(()) };
    let statement = shown(work, stored).await?;
    let data =
        StatementEvent { tenant_id: &tenant.id, external_id: &tenant.external_id, statement };
    work.publish(&tenant.id, STATEMENT_FINAL, &data, Audience::managers()).map(drop)
}

async fn fill(work: &Work, stored: &mut StoredStatement) -> Result<()> {
    let (store, meter) = (work.store(), Meter::of_tenant(&stored.tenant_id));
    let period = Period { start: stored.statement.from, end: stored.statement.to };
    let (reading, adjusted) =
        try_join!(store.reading(&meter), store.adjusted_in(&stored.tenant_id, period))?;
    stored.close(&reading, adjusted);
    Ok(())
}
