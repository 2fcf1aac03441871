//! How many workers one tenant's deliveries may occupy: `SLOTS#<tenant>`, an attribute a slot, holding when its lease ends.

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::time::{HOUR, Timestamp};

use crate::Store;
use crate::db::attributes::{TTL, VERSION};
use crate::db::item::{FORMAT, ItemKey, number, number_in};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;

/// For each tenant on each queue.
pub const SLOTS: usize = 4;

pub struct Slot {
    key: ItemKey,
    name: String,
    until: Timestamp,
}

impl Store {
    /// `None` if the tenant's slots are all taken.
    pub async fn take_slot(
        &self,
        tenant: &TenantId,
        priority: bool,
        now: Timestamp,
        until: Timestamp,
    ) -> Result<Option<Slot>> {
        let key = ItemKey::root(ItemKind::Slots, format!("SLOTS#{tenant}"));
        let mut free: Vec<_> =
            (0..SLOTS).map(|slot| format!("{}{slot}", if priority { 'p' } else { 's' })).collect();
        while let Some(name) = free.pop() {
            let write = Write::update(key.clone())
                .set(VERSION, number(FORMAT))
                .set(TTL, number((until + HOUR).seconds()))
                .set(&name, number(until.millis()))
                .when(Condition::AtMost(&name, now.millis()));
            let updated = self.update(write).await?;
            let is_repeat =
                updated.in_doubt && number_in(&updated.before, &name) == Some(until.millis());
            if updated.applied || is_repeat {
                return Ok(Some(Slot { key, name, until }));
            }
            free.retain(|other| {
                number_in(&updated.before, other).is_none_or(|end| end <= now.millis())
            });
        }
        Ok(None)
    }

    pub async fn release_slot(&self, slot: Slot) -> Result<()> {
        let still_ours = Condition::Equals(&slot.name, number(slot.until.millis()));
        self.update(Write::update(slot.key).remove(&slot.name).when(still_ours)).await.map(drop)
    }
}
