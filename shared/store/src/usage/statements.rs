//! Statements: `STATEMENTS#<month>#<shard>`, `<tenant>#<end>`. The month is that of the period's last moment.

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::time::{DAY, MILLISECOND, Timestamp};
use keyward_core::usage::day::{Day, Days, MOST_DAYS};
use keyward_core::usage::statement::StoredStatement;

use super::history::shard_of;
use crate::db::item::{ANY_TIME, ItemKey, Record, decode, in_time_order};
use crate::db::range::{Page, PageRequest, Range, Walk};
use crate::kinds::ItemKind;
use crate::{Action, Permission, Store, Table};

pub const READ: Permission = Permission::new(Table::Usage, Action::Get);
pub const WRITE: Permission = Permission::new(Table::Usage, Action::Put);

/// Statements in memory at once, over all of a range's months.
const BUFFERED: usize = 200;

/// Yields one shard's statements whose last day is in a range. One that cannot be read is an error.
pub struct Statements {
    walk: Walk,
    days: Days,
    now: Timestamp,
}

impl Record for StoredStatement {
    fn item_key(&self) -> ItemKey {
        item_key(&self.tenant_id, self.statement.to)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.statement.to + DAY * MOST_DAYS)
    }
}

impl Statements {
    pub async fn next(&mut self) -> Result<Option<StoredStatement>> {
        while let Some(item) = self.walk.next_item().await? {
            let is_wanted = |it: &StoredStatement| self.days.contains(last_day(it.statement.to));
            if let Some(found) = decode(item, self.now)?.filter(is_wanted) {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}

impl Store {
    /// The statement whose period ended at `end`.
    pub async fn statement(
        &self,
        tenant: &TenantId,
        end: Timestamp,
    ) -> Result<Option<StoredStatement>> {
        self.get(item_key(tenant, end), ANY_TIME).await
    }

    /// Newest first, of those that ended after `since`.
    pub async fn statements(
        &self,
        tenant: &TenantId,
        since: Timestamp,
        request: &PageRequest,
        now: Timestamp,
    ) -> Result<Page<StoredStatement>> {
        let days = Days { from: last_day(since.max(now - DAY * MOST_DAYS)), to: Day::of(now) };
        let range = range(days, shard_of(tenant), &format!("{tenant}#"));
        self.page(range, request, now, |_| true).await
    }

    pub fn statements_in(&self, shard: usize, days: Days, now: Timestamp) -> Statements {
        Statements { walk: self.walk(range(days, shard, "")).holding(BUFFERED), days, now }
    }
}

fn range(days: Days, shard: usize, prefix: &str) -> Range {
    Range::across(Table::Usage, days.months().map(|it| partition(it, shard)).collect(), prefix)
}

fn item_key(tenant: &TenantId, end: Timestamp) -> ItemKey {
    let sort = format!("{tenant}#{}", in_time_order(end, ""));
    ItemKey::new(ItemKind::Statement, partition(last_day(end), shard_of(tenant)), sort)
}

fn partition(day: Day, shard: usize) -> String {
    format!("STATEMENTS#{}#{shard}", day.month_name())
}

fn last_day(end: Timestamp) -> Day {
    Day::of(end - MILLISECOND)
}
