//! Every tenant's usage: a page of it, the top hundred, or a stream of all of it. Tenants with no use are left out.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use futures_util::future::try_join_all;
use keyward_core::error::{Error, Result};
use keyward_core::fields::{ExternalId, Name};
use keyward_core::id::TenantId;
use keyward_core::tenants::tier::TierName;
use keyward_core::usage::day::{Day, Days};
use keyward_core::usage::{Breakdown, Figures};
use keyward_store::db::range::{Page, PageRequest};
use keyward_store::usage::history::{History, KeyUse, SHARDS, shard_of};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{add_days, rank};
use crate::{Work, tenants};

#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Sort {
    Credits,
    Requests,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct TenantUsage {
    pub tenant_id: TenantId,
    pub external_id: Option<ExternalId>,
    pub name: Option<Name>,
    /// Today's. `null` for a static key that is no longer configured.
    pub tier: Option<TierName>,
    #[serde(flatten)]
    pub figures: Figures,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct DayTotal {
    pub day: Day,
    #[serde(flatten)]
    pub figures: Figures,
}

/// Yields one shard's tenants, each with its keys added up.
pub struct Tenants {
    history: History,
    ahead: Option<KeyUse>,
}

impl Tenants {
    pub fn new(history: History) -> Self {
        Self { history, ahead: None }
    }

    pub async fn next(&mut self) -> Result<Option<(TenantId, BTreeMap<Day, Breakdown>)>> {
        if self.ahead.is_none() {
            self.ahead = self.history.next().await?;
        }
        let Some(KeyUse { tenant, mut days, .. }) = self.ahead.take() else { return Ok(None) };
        loop {
            self.ahead = self.history.next().await?;
            match self.ahead.take_if(|used| used.tenant == tenant) {
                Some(used) => add_days(&mut days, &used),
                None => return Ok(Some((tenant, days))),
            }
        }
    }

    async fn next_total(&mut self) -> Result<Option<(TenantId, Figures)>> {
        Ok(self.next().await?.map(|(id, days)| (id, days.values().map(Breakdown::total).sum())))
    }
}

/// In no order that means anything.
pub async fn page(work: &Work, days: Days, request: &PageRequest) -> Result<Page<TenantUsage>> {
    let after = request.after.as_deref().map(str::parse::<TenantId>);
    let mut after = after.transpose().map_err(Error::internal)?;
    let (mut found, mut next) = (Vec::<(TenantId, _)>::new(), None);
    'shards: for shard in after.as_ref().map_or(0, shard_of)..SHARDS {
        let history = work.store().history_in(shard, after.take().as_ref(), days, work.now);
        let mut tenants = Tenants::new(history);
        while let Some(tenant) = tenants.next_total().await? {
            if found.len() == request.limit {
                next = found.last().map(|(id, _)| id.to_string());
                break 'shards;
            }
            found.push(tenant);
        }
    }
    Ok(Page { items: described(work, found).await?, next })
}

/// Gives the top tenants, and each day's figures for all tenants together. It reads every tenant's figures.
pub async fn top(work: &Work, days: Days, sort: Sort) -> Result<(Vec<TenantUsage>, Vec<DayTotal>)> {
    let order = |(id, Figures { requests, credits }): &(TenantId, Figures)| match sort {
        Sort::Credits => (Reverse((*credits, *requests)), id.clone()),
        Sort::Requests => (Reverse((*requests, *credits)), id.clone()),
    };
    let in_shard = |shard| async move {
        let mut tenants = Tenants::new(work.store().history_in(shard, None, days, work.now));
        let (mut top, mut totals) = (Vec::new(), BTreeMap::new());
        while let Some((id, used)) = tenants.next().await? {
            add_totals(&mut totals, used.iter().map(|(day, it)| (*day, it.total())));
            rank(&mut top, (id, used.values().map(Breakdown::total).sum()), order);
        }
        Ok::<_, Error>((top, totals))
    };
    let (mut top, mut totals) = (Vec::new(), BTreeMap::new());
    for (tenants, more) in try_join_all((0..SHARDS).map(in_shard)).await? {
        tenants.into_iter().for_each(|tenant| rank(&mut top, tenant, order));
        add_totals(&mut totals, more);
    }
    let totals = totals.into_iter().map(|(day, figures)| DayTotal { day, figures });
    Ok((described(work, top).await?, totals.collect()))
}

fn add_totals(totals: &mut BTreeMap<Day, Figures>, more: impl IntoIterator<Item = (Day, Figures)>) {
    for (day, figures) in more {
        let total = totals.entry(day).or_default();
        *total = *total + figures;
    }
}

async fn described(work: &Work, totals: Vec<(TenantId, Figures)>) -> Result<Vec<TenantUsage>> {
    let mut tenants = tenants::find_all(work, totals.iter().map(|(id, _)| id).collect()).await?;
    let describe = |(tenant_id, figures)| {
        let (external_id, name, tier) = match tenants.remove(&tenant_id) {
            Some(tenant) => (tenant.external_id, tenant.name, Some(tenant.tier.into())),
            None => Default::default(),
        };
        TenantUsage { tenant_id, external_id, name, tier, figures }
    };
    Ok(totals.into_iter().map(describe).collect())
}
