//! Gathering writes into a transaction.

use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;

use super::{Condition, Write};
use crate::Action;
use crate::db::attributes::REVISION;
use crate::db::item::{ItemKey, Record, Revised, number_in};

/// What DynamoDB allows in one transaction.
pub const MOST_WRITES: usize = 100;

/// Writes that happen together or not at all.
#[derive(Default)]
pub struct Transaction {
    pub(crate) writes: Vec<Write>,
    /// The keys and tenants whose pause it must respect, if a request makes it.
    pub yields_to: Vec<String>,
    /// The keys that it revokes, and when. It pauses them if it finds them busy.
    pub(crate) revokes: Vec<(KeyId, Timestamp)>,
    /// The keys whose fences are closed once it has committed.
    pub(crate) closes: Vec<KeyId>,
    /// The items that it edits, each with its new revision, for its audit entry.
    pub(crate) revised: Vec<(ItemKey, i64)>,
    pub(crate) first_entry: Option<ItemKey>,
}

impl Transaction {
    /// Takes over the writes of `other`, unless together they are more than DynamoDB allows. No item may be in both.
    pub fn absorb(&mut self, other: &mut Self) -> bool {
        let fits = self.writes.len() + other.writes.len() <= MOST_WRITES;
        if fits {
            self.writes.append(&mut other.writes);
            self.yields_to.append(&mut other.yields_to);
            self.revokes.append(&mut other.revokes);
            self.closes.append(&mut other.closes);
            self.revised.append(&mut other.revised);
            self.first_entry = self.first_entry.take().or(other.first_entry.take());
        }
        fits
    }

    /// DynamoDB allows one action on an item. A check and a write of the same item must rest on the
    /// same read of it, so the write's own condition stands for both.
    pub fn push(&mut self, write: Write) {
        match self.writes.iter_mut().find(|earlier| earlier.key == write.key) {
            Some(_) if write.permission.action == Action::Check => {}
            Some(earlier) if earlier.permission.action == Action::Check => *earlier = write,
            _ => self.writes.push(write),
        }
    }

    /// Writes `record`, whatever was there.
    pub fn put(&mut self, record: &impl Record) -> Result<()> {
        self.push(Write::put(record)?);
        Ok(())
    }

    /// Writes `record` if nothing live is there.
    pub fn insert(&mut self, record: &impl Record, now: Timestamp) -> Result<()> {
        self.push(Write::put(record)?.when(Condition::Absent(now)));
        Ok(())
    }

    /// Writes `record` if nobody else has since it was read.
    pub fn save(&mut self, record: &mut impl Revised) -> Result<()> {
        let unchanged = Condition::unchanged(*record.revision());
        *record.revision() += 1;
        self.revise(Write::put(record)?.when(unchanged));
        Ok(())
    }

    /// Adds a put that raises its item's revision.
    pub(crate) fn revise(&mut self, put: Write) {
        self.revised.extend(number_in(&put.item, REVISION).map(|it| (put.key.clone(), it)));
        self.push(put);
    }

    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    pub fn len(&self) -> usize {
        self.writes.len()
    }
}

impl From<Write> for Transaction {
    fn from(write: Write) -> Self {
        Self { writes: vec![write], ..Self::default() }
    }
}
