//! Reading the history key by key, in little memory. An item that cannot be read is an error, since a bill would be short without it.

use std::collections::BTreeMap;

use keyward_core::error::{Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::Timestamp;
use keyward_core::usage::adjustment::Adjustment;
use keyward_core::usage::day::{Day, Days};
use keyward_core::usage::{Breakdown, Figures};

use super::{COPIED, LATE, attribute, breakdown, gone_at, partition, shard_of};
use crate::db::attributes::{PARTITION_KEY, SORT_KEY};
use crate::db::item::{ANY_TIME, Item, check_version, decode, text_in};
use crate::db::range::{Range, Walk};
use crate::usage::adjustments;
use crate::{Store, Table};

/// Items in memory at once, over all of a range's months.
const BUFFERED: usize = 112;

/// Yields each key that was used. A tenant's keys come together, and then its adjustments.
pub struct History {
    walk: Walk,
    /// For each partition: the days that are wanted from it, each with its two attributes.
    wanted: BTreeMap<String, Vec<(Day, [String; 2])>>,
    days: Days,
    ahead: Option<Item>,
}

#[derive(Debug)]
pub struct KeyUse {
    pub tenant: TenantId,
    /// `None` for the tenant's adjustments.
    pub key: Option<KeyId>,
    /// Those with no use are left out.
    pub days: BTreeMap<Day, Breakdown>,
}

impl Store {
    /// One tenant's, or one of its keys'.
    pub fn history_of(
        &self,
        tenant: &TenantId,
        key: Option<&KeyId>,
        days: Days,
        now: Timestamp,
    ) -> History {
        let prefix = format!("{tenant}#{}", key.map_or("", KeyId::as_str));
        self.history(shard_of(tenant), days, now, |all| Range::across(Table::Usage, all, &prefix))
    }

    /// That of one shard's tenants: all of them, or those that come after one.
    pub fn history_in(
        &self,
        shard: usize,
        after: Option<&TenantId>,
        days: Days,
        now: Timestamp,
    ) -> History {
        let after = after.map(ToString::to_string);
        self.history(shard, days, now, |all| Range::across(Table::Usage, all, "").beyond(after))
    }

    fn history(
        &self,
        shard: usize,
        days: Days,
        now: Timestamp,
        range: impl FnOnce(Vec<String>) -> Range,
    ) -> History {
        let (mut wanted, mut partitions) = (BTreeMap::new(), Vec::new());
        for month in days.months().filter(|month| now < gone_at(*month)) {
            let inside = month.calendar_month().each().filter(|day| days.contains(*day));
            let named = inside.map(|day| (day, [COPIED, LATE].map(|it| attribute(it, day))));
            wanted.insert(partition(month, shard), named.collect());
            partitions.extend([partition(month, shard), adjustments::partition(month, shard)]);
        }
        let walk = self.walk(range(partitions));
        // Few tenants have adjustments, so their partitions' buffers stay nearly empty.
        History { walk: walk.holding(2 * BUFFERED), wanted, days, ahead: None }
    }
}

impl History {
    pub async fn next(&mut self) -> Result<Option<KeyUse>> {
        while let Some(first) = self.next_item().await? {
            let (tenant, key) = owner(&first)?;
            let mut used = KeyUse { tenant, key, days: BTreeMap::new() };
            self.add(&first, &mut used)?;
            while let Some(item) = self.next_item().await? {
                let (tenant, key) = owner(&item)?;
                if (tenant, &key) != (used.tenant.clone(), &used.key) {
                    self.ahead = Some(item);
                    break;
                }
                self.add(&item, &mut used)?;
            }
            if !used.days.is_empty() {
                return Ok(Some(used));
            }
        }
        Ok(None)
    }

    async fn next_item(&mut self) -> Result<Option<Item>> {
        match self.ahead.take() {
            None => self.walk.next_item().await,
            ahead => Ok(ahead),
        }
    }

    fn add(&self, item: &Item, used: &mut KeyUse) -> Result<()> {
        check_version(item)?;
        if used.key.is_none() {
            let adjustment = decode::<Adjustment>(item.clone(), ANY_TIME)?;
            if let Some(it) = adjustment.filter(|it| self.days.contains(it.day)) {
                used.days.entry(it.day).or_default().count("", it.figures());
                used.days.retain(|_, sum| !sum.is_empty());
            }
        }
        let wanted = self.wanted.get(text_in(item, PARTITION_KEY).unwrap_or_default());
        for (day, [copied, late]) in wanted.into_iter().flatten() {
            let mut sum = breakdown(item, copied)?.unwrap_or_default();
            sum.add(&breakdown(item, late)?.unwrap_or_default());
            sum.add(&used.days.remove(day).unwrap_or_default());
            used.days.extend((!sum.is_empty()).then_some((*day, sum)));
        }
        Ok(())
    }
}

fn owner(item: &Item) -> Result<(TenantId, Option<KeyId>)> {
    let [partition, sort] =
        [PARTITION_KEY, SORT_KEY].map(|it| text_in(item, it).unwrap_or_default());
    let ids = || {
        let (tenant, rest) = sort.split_once('#')?;
        let is_adjustment = partition.starts_with(adjustments::PREFIX);
        Some((tenant.parse().ok()?, if is_adjustment { None } else { Some(rest.parse().ok()?) }))
    };
    ids().ok_or_else(|| Error::damaged("a usage item names no key"))
}

impl KeyUse {
    pub fn total(&self) -> Figures {
        self.days.values().map(Breakdown::total).sum()
    }
}
