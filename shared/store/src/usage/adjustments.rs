//! Adjustments: `ADJUSTMENTS#<month>#<shard>`, `<tenant>#<time>#<id>`.
//!
//! They are laid out like the history, which reads them beside its own items. They cannot be among those, since 0.2.0
//! fails a report on an item there that names no key.

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::time::Timestamp;
use keyward_core::usage::adjustment::Adjustment;
use keyward_core::usage::day::{Day, Days};

use super::history::{gone_at, shard_of};
use crate::db::item::{ItemKey, Record, in_time_order};
use crate::db::range::{Page, PageRequest, Range};
use crate::{Store, Table};

pub(super) const PREFIX: &str = "ADJUSTMENTS#";

impl Record for Adjustment {
    fn item_key(&self) -> ItemKey {
        let sort = format!("{}#{}", self.tenant_id, in_time_order(self.at, self.id.as_str()));
        ItemKey::new(Table::Usage, partition(self.day, shard_of(&self.tenant_id)), sort)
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
        let partitions = days.months().map(|month| partition(month, shard_of(tenant))).collect();
        let [first, last] = [(days.from.start(), ""), (days.to.last_moment(), "~")]
            .map(|(time, id)| format!("{tenant}#{}", in_time_order(time, id)));
        let range = Range::across(Table::Usage, partitions, "").between(first, last);
        self.page(range, request, now, |_| true).await
    }
}

pub(super) fn partition(day: Day, shard: usize) -> String {
    format!("{PREFIX}{}#{shard}", day.month_name())
}
