//! Adjustments: `ADJUSTMENTS#<month>#<shard>`, `<tenant>#<time>#<id>`.
//!
//! They are laid out like the history, which reads them beside its own items. They cannot be among those, since 0.2.0
//! fails a report on an item there that names no key.

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::metering::period::Period;
use keyward_core::time::{MILLISECOND, Timestamp};
use keyward_core::usage::Figures;
use keyward_core::usage::adjustment::Adjustment;
use keyward_core::usage::day::{Day, Days};

use super::history::{gone_at, shard_of};
use crate::db::item::{ANY_TIME, ItemKey, Record, decode, in_time_order};
use crate::db::range::{Page, PageRequest, Range};
use crate::kinds::ItemKind;
use crate::{Store, Table};

pub(super) const PREFIX: &str = "ADJUSTMENTS#";

impl Record for Adjustment {
    fn item_key(&self) -> ItemKey {
        let sort = format!("{}#{}", self.tenant_id, in_time_order(self.at, self.id.as_str()));
        ItemKey::new(ItemKind::Adjustment, partition(self.day, shard_of(&self.tenant_id)), sort)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(gone_at(self.day))
    }
}

impl Store {
    /// Newest first.
    pub async fn adjustments(
        &self,
        tenant: &TenantId,
        days: Days,
        request: &PageRequest,
        now: Timestamp,
    ) -> Result<Page<Adjustment>> {
        self.page(range(tenant, days.from.start(), days.to.last_moment()), request, now, |_| true)
            .await
    }

    /// The sum of those that were made in `period`. One that cannot be read is an error, since a bill would be wrong without it.
    pub async fn adjusted_in(&self, tenant: &TenantId, period: Period) -> Result<Figures> {
        let mut walk = self.walk(range(tenant, period.start, period.end - MILLISECOND));
        let mut sum = Figures::default();
        while let Some(item) = walk.next_item().await? {
            sum = decode::<Adjustment>(item, ANY_TIME)?.map_or(sum, |it| sum + it.figures());
        }
        Ok(sum)
    }
}

/// Both times are included.
pub(crate) fn range(tenant: &TenantId, first: Timestamp, last: Timestamp) -> Range {
    let months = Days { from: Day::of(first), to: Day::of(last) }.months();
    let partitions = months.map(|month| partition(month, shard_of(tenant))).collect();
    let [first, last] = [(first, ""), (last, "~")]
        .map(|(time, id)| format!("{tenant}#{}", in_time_order(time, id)));
    Range::across(Table::Usage, partitions, "").between(first, last)
}

pub(super) fn partition(day: Day, shard: usize) -> String {
    format!("{PREFIX}{}#{shard}", day.month_name())
}
