//! Usage by day. One item holds a key's calendar month: `USAGE#<month>#<shard>`, `<tenant>#<key>`.
//!
//! | Attribute | Holds, for that day of the month |
//! |---|---|
//! | `d<day>` | The meter's totals, as last copied while the day was open |
//! | `m<day>` | The same, as last seen after it closed. The difference has been booked on a later day |
//! | `n<day>` | The number of the newest totals that were seen |
//! | `l<day>` | What was booked on it for days that had closed |

mod copy;
mod walk;

use keyward_core::error::{Error, Result};
use keyward_core::id::TenantId;
use keyward_core::time::{DAY, Timestamp};
use keyward_core::usage::Breakdown;
use keyward_core::usage::day::{Day, MOST_DAYS};

pub use self::walk::{History, KeyUse};
use crate::db::item::{Item, text_in};
use crate::{Action, Permission, Table};

/// A month is spread over this many partitions, by tenant. Changing it would hide what is stored.
pub const SHARDS: usize = 16;
pub const READ: Permission = Permission::new(Table::Usage, Action::Query);
pub const COPY: &[Permission] =
    &[Permission::new(Table::Usage, Action::Get), Permission::new(Table::Usage, Action::Update)];

const COPIED: char = 'd';
const MOVED: char = 'm';
const NUMBER: char = 'n';
const LATE: char = 'l';

pub fn shard_of(tenant: &TenantId) -> usize {
    tenant.as_str().bytes().map(usize::from).sum::<usize>() % SHARDS
}

fn partition(day: Day, shard: usize) -> String {
    format!("USAGE#{}#{shard}", day.month_name())
}

fn attribute(letter: char, day: Day) -> String {
    format!("{letter}{}", day.of_month())
}

/// When the item that holds `day` ends.
pub(super) fn gone_at(day: Day) -> Timestamp {
    day.calendar_month().to.next().start() + DAY * MOST_DAYS
}

fn breakdown(item: &Item, name: &str) -> Result<Option<Breakdown>> {
    let parse = |_| serde_json::from_str(text_in(item, name).unwrap_or_default());
    let damaged = |error| Error::damaged(format!("{name} of a usage item is damaged: {error}"));
    item.get(name).map(parse).transpose().map_err(damaged)
}
