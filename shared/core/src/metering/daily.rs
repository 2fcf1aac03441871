//! A key's running totals by day. They ride on the debit that its meter gets anyway, and the usage worker copies them out.

use serde::{Deserialize, Serialize};

use super::counter::{Addition, Counter, Total, period_number};
use super::reading::Reading;
use crate::credentials::key::Key;
use crate::id::{KeyId, TenantId};
use crate::time::{DAY, Timestamp};
use crate::usage::day::Day;
use crate::usage::{Breakdown, Figures};

/// Whose history a request goes into.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    /// `<tenant>#<key>`.
    pub(super) owner: String,
    /// `None` for a static key, which keeps its meter if it is imported into another tenant.
    pub(super) generation: Option<u32>,
    /// Empty unless a limit names it.
    pub(super) feature: String,
}

/// One key's use on one day, as one state of its meter had it.
#[derive(Clone, Debug)]
pub struct DayTotals {
    pub tenant: TenantId,
    /// As in [`Account`].
    pub owner: String,
    pub day: Day,
    /// How many writes have changed these totals. A later state of the meter has a higher number.
    pub number: i64,
    pub used: Breakdown,
}

impl Key {
    /// The key whose history this one's requests go into. A device's tokens count as the device, and a connection as
    /// the key that it was made with.
    #[doc(hidden)]
    pub fn billed_as(&self) -> &KeyId {
        let own = if self.kind.is_made_by_a_device() { &self.lineage } else { &self.id };
        self.kind.acting_key().unwrap_or(own)
    }
}

impl Account {
    pub fn of(key: &Key, feature: Option<&str>) -> Self {
        Self {
            owner: format!("{}#{}", key.tenant_id, key.billed_as()),
            generation: key.configured_in().is_none().then_some(key.generation),
            feature: feature.unwrap_or_default().to_owned(),
        }
    }

    pub fn tenant_and_key(&self) -> Option<(TenantId, KeyId)> {
        let (tenant, key) = self.owner.split_once('#')?;
        Some((tenant.parse().ok()?, key.parse().ok()?))
    }

    /// The account as a [`Taken`](super::note::Taken) holds it.
    pub fn history(&self) -> (Option<u32>, String) {
        (self.generation, self.feature.clone())
    }

    /// What to add to a meter, to change the totals of `day` by `change`.
    pub fn additions(&self, day: Day, change: Figures) -> Vec<Addition> {
        let (generation, day) = (self.generation, period_number(DAY, day.start()));
        let totals = [
            (Total::Writes, &self.owner, 1),
            (Total::Requests, &self.feature, change.requests),
            (Total::Credits, &self.feature, change.credits),
        ];
        let changed = totals.into_iter().filter(|(.., amount)| *amount != 0);
        let addition = |(total, subject, amount): (_, &String, _)| {
            Addition::unbounded(Counter::Daily { total, generation, subject, day }, amount)
        };
        changed.map(addition).collect()
    }
}

impl Reading {
    /// The totals of each key and day that the meter still holds.
    pub fn days(&self) -> Vec<DayTotals> {
        let parts = self.counts().iter().filter_map(|(name, value)| match Counter::parse(name)? {
            Counter::Daily { total, generation, subject, day } => {
                Some(((generation, day), total, subject, *value))
            }
            _ => None,
        });
        let parts: Vec<_> = parts.collect();
        let heads = parts.iter().filter(|(_, total, ..)| *total == Total::Writes);
        let totals = heads.filter_map(|&(place, _, owner, number)| {
            let mut used = Breakdown::default();
            for &(_, total, feature, value) in parts.iter().filter(|part| part.0 == place) {
                match total {
                    Total::Requests => used.count(feature, Figures { requests: value, credits: 0 }),
                    Total::Credits => used.count(feature, Figures { requests: 0, credits: value }),
                    Total::Writes => {}
                }
            }
            let tenant = owner.split_once('#')?.0.parse().ok()?;
            let day = Day::of(Timestamp::from_millis(0) + DAY * u32::try_from(place.1).ok()?);
            Some(DayTotals { tenant, owner: owner.to_owned(), day, number, used })
        });
        totals.collect()
    }
}
