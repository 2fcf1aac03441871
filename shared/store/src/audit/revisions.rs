//! What a restore needs of the audit log: which revision of which item each change made.
//!
//! Clocks differ, so a time cannot say whether a backup holds a change. A revision can.

use std::collections::BTreeMap;

use keyward_core::audit::AuditEntry;
use keyward_core::error::{Error, Result};

use super::Stored;
use crate::Transaction;
use crate::db::item::{ANY_TIME, AttributeValue, Item, ItemKey, decode, number};
use crate::db::write::Write;
use crate::kinds::{Backup, ItemKind};

/// A map from an item's [`name`] to its new revision.
const REVISED: &str = "revised";
/// Marks an entry that came back from a backup.
pub const RESTORED: &str = "restored";

/// An entry of the Audit table, whether or not its time has passed.
pub struct Logged {
    pub entry: AuditEntry,
    /// Items by [`name`], each with the revision that it got. `None` if 0.2.0 wrote the entry.
    pub revised: Option<Vec<(String, u64)>>,
    pub is_restored: bool,
}

/// Tells an item from all others that grant something.
pub fn name(key: &ItemKey) -> String {
    format!("{} {}", key.partition, key.sort)
}

impl Logged {
    pub fn of(item: &Item) -> Result<Self> {
        let stored: Option<Stored> = decode(item.clone(), ANY_TIME)?;
        let entry = stored.ok_or_else(|| Error::damaged("an audit entry has no time"))?.into();
        let revised = item.get(REVISED).cloned().map(serde_dynamo::from_attribute_value);
        let revised: Option<BTreeMap<_, _>> = revised.transpose().map_err(Error::damaged)?;
        Ok(Self {
            entry,
            revised: revised.map(Vec::from_iter),
            is_restored: item.contains_key(RESTORED),
        })
    }
}

impl Transaction {
    /// Adds a new entry, which has revised nothing so far.
    pub(super) fn push_entry(&mut self, put: Write) {
        self.first_entry.get_or_insert_with(|| put.key.clone());
        self.push(put.with(REVISED, AttributeValue::M(Item::new())));
    }

    /// Gives the first new entry the revisions that this transaction makes.
    pub(crate) fn note_revisions(&mut self) {
        let is_first = |write: &&mut Write| Some(&write.key) == self.first_entry.as_ref();
        let Some(entry) = self.writes.iter_mut().find(is_first) else { return };
        let grants = |kind: ItemKind| matches!(kind.rules().backup, Backup::Grant(_));
        let revised = self.revised.iter().filter(|(key, _)| ItemKind::of(key).is_some_and(grants));
        let named = revised.map(|(key, revision)| (name(key), number(revision)));
        entry.add_attribute(REVISED, AttributeValue::M(named.collect()));
    }
}
