//! Tenants' schedules: `SCHEDULE#<tenant>` in the Webhooks table. One with a step to come is in a list of its own in `byDue`.

use keyward_core::error::{Error, Result};
use keyward_core::id::TenantId;
use keyward_core::tenants::Tenant;
use keyward_core::tenants::schedule::Schedule;
use keyward_core::time::Timestamp;

use crate::db::attributes::PARTITION_KEY;
use crate::db::index::BY_DUE;
use crate::db::item::{ANY_TIME, ItemKey, Record, Revised, in_time_order, text_in};
use crate::db::range::{Range, Walk};
use crate::kinds::ItemKind;
use crate::{Permission, Store, Table, Transaction};

pub const LIST: Permission = Permission::query_index(Table::Webhooks, &BY_DUE);

const KIND: &str = "SCHEDULE";

/// Yields the tenants that have a step due, those that have waited longest first.
pub struct DueTenants(Walk);

impl Record for Schedule {
    fn item_key(&self) -> ItemKey {
        item_key(&self.tenant_id)
    }

    fn index_keys(&self) -> Vec<(&'static str, String)> {
        let id = self.tenant_id.as_str();
        let listed = |due| [BY_DUE.entry(KIND, id), (BY_DUE.sort, in_time_order(due, id))];
        self.due.into_iter().flat_map(listed).collect()
    }
}

impl Revised for Schedule {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl DueTenants {
    pub async fn next(&mut self) -> Result<Option<TenantId>> {
        let Some(item) = self.0.next_item().await? else { return Ok(None) };
        let id = text_in(&item, PARTITION_KEY).and_then(|it| it.split_once('#')?.1.parse().ok());
        id.map(Some).ok_or_else(|| Error::damaged("a schedule names no tenant"))
    }
}

impl Store {
    pub async fn schedule(&self, tenant: &TenantId) -> Result<Option<Schedule>> {
        self.get(item_key(tenant), ANY_TIME).await
    }

    pub fn tenants_due(&self, now: Timestamp) -> DueTenants {
        let range = Range::of_lists(Table::Webhooks, &BY_DUE, &[KIND]);
        DueTenants(self.walk(range.beyond(Some(in_time_order(now, "~"))).lowest_first()))
    }
}

impl Transaction {
    /// Saves the schedule for `tenant` as it will be. One that has never had a step to come is not stored.
    pub fn save_schedule(&mut self, schedule: &mut Schedule, tenant: &Tenant) -> Result<()> {
        schedule.due = schedule.next_due(tenant);
        if schedule.due.is_none() && schedule.revision == 0 { Ok(()) } else { self.save(schedule) }
    }
}

pub(crate) fn item_key(tenant: &TenantId) -> ItemKey {
    ItemKey::root(ItemKind::Schedule, format!("{KIND}#{tenant}"))
}
