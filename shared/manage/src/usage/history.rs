//! One tenant's usage by day, to bill from. [`all`] gives every tenant's.

pub mod all;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::tenants::Tenant;
use keyward_core::usage::day::{Day, Days};
use keyward_core::usage::{Breakdown, Figures};
use keyward_store::usage::history::KeyUse;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::Work;
use crate::tenants::past;

/// How many keys, or tenants, a ranking holds.
const TOP: usize = 100;

#[derive(Debug, Default, Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct HistoryQuery {
    /// The first day, in UTC. With neither this nor `to`, the tenant's current billing period.
    #[param(value_type = Option<String>, format = Date)]
    pub from: Option<Day>,
    /// The last day, which is included. A range has at most 400 days.
    #[param(value_type = Option<String>, format = Date)]
    pub to: Option<Day>,
    /// Counts only this key.
    #[param(value_type = Option<String>)]
    pub key_id: Option<KeyId>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct UsageHistory {
    #[serde(flatten)]
    pub range: Days,
    pub total: Figures,
    /// Oldest first. Days with no use are left out.
    pub days: Vec<DayUsage>,
    /// The 100 busiest. Adjustments are in `total` and `days`, and under no key.
    pub keys: Vec<KeyUsage>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct DayUsage {
    pub day: Day,
    #[serde(flatten)]
    pub figures: Figures,
    /// For each feature that a limit names.
    pub features: BTreeMap<String, Figures>,
    /// It will never change again, so it is fit to bill.
    #[serde(rename = "final")]
    pub is_final: bool,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeyUsage {
    pub key_id: KeyId,
    #[serde(flatten)]
    pub figures: Figures,
}

pub async fn of_tenant(work: &Work, tenant: &Tenant, query: HistoryQuery) -> Result<UsageHistory> {
    let range = range(work, tenant, query.from, query.to).await?;
    let mut history = work.store().history_of(&tenant.id, query.key_id.as_ref(), range, work.now);
    let (mut days, mut keys) = (BTreeMap::new(), Vec::new());
    let busiest =
        |it: &KeyUsage| (Reverse((it.figures.requests, it.figures.credits)), it.key_id.clone());
    while let Some(used) = history.next().await? {
        if query.key_id.is_none() || query.key_id == used.key {
            add_days(&mut days, &used);
            if let (figures, Some(key_id)) = (used.total(), used.key) {
                rank(&mut keys, KeyUsage { figures, key_id }, busiest);
            }
        }
    }
    let shown = |(day, used): (Day, Breakdown)| DayUsage {
        day,
        figures: used.total(),
        features: used.features(),
        is_final: day.is_final(work.now),
    };
    let days: Vec<_> = days.into_iter().map(shown).collect();
    Ok(UsageHistory { range, total: days.iter().map(|day| day.figures).sum(), days, keys })
}

/// The days that a report on `tenant` covers.
pub async fn range(
    work: &Work,
    tenant: &Tenant,
    from: Option<Day>,
    to: Option<Day>,
) -> Result<Days> {
    let billing = match (from, to) {
        (None, Some(to)) => past::billing_at(work, tenant, to.last_moment()).await?,
        _ => tenant.billing.clone(),
    };
    Days::asked(from, to, &billing, work.now)
}

fn add_days(days: &mut BTreeMap<Day, Breakdown>, used: &KeyUse) {
    used.days.iter().for_each(|(day, more)| days.entry(*day).or_default().add(more));
}

/// Puts `new` in its place among the top ones, if it has one.
fn rank<T, K: Ord>(top: &mut Vec<T>, new: T, order: impl Fn(&T) -> K) {
    let place = order(&new);
    top.insert(top.partition_point(|it| order(it) < place), new);
    top.truncate(TOP);
}
