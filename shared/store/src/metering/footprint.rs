//! Footprints: how a write counts once, however often it is sent.
//!
//! A counting write also sets an attribute with a random name, its *footprint*, and requires that to be absent. A
//! repeat fails the condition, finds its own footprint in the item that comes back, and so knows that it has counted.
//! An *invalid* footprint has the same name and another value. It still stops the write, but says that nothing of it
//! is counted. Later writes remove footprints that have done their job.
//!
//! A *tentative* footprint is that of a debit which may well be given back at once, so a request that finds the meter
//! full waits for it. A *marker* is a footprint whose name its writer chose, so that another process can repeat the
//! write too. It never ages out.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use keyward_core::metering::Counts;
use keyward_core::time::Timestamp;

use crate::Store;
use crate::db::item::{AttributeValue, Item, ItemKey, number, number_in};
use crate::db::write::{Condition, Write};

/// The start of each kind's name. A tentative footprint holds its time in milliseconds, and the others in seconds.
const PLAIN: &str = "~";
const TENTATIVE: &str = "~?";
pub(super) const SETTLEMENT_MARKER: &str = "=";
/// 0.2.0 would remove a marker that started like a settlement's and named none.
pub(super) const REFUND_MARKER: &str = "-";
/// After this long any process may remove a footprint. No call and its retries take as long.
const LIFE: Duration = Duration::from_secs(30);
/// For this long a footprint is certainly still there, even if clocks differ.
pub(super) const SURE_LIFE: Duration = Duration::from_secs(25);

/// The footprint of one write, and what is known of that write. It exists before the write is sent.
pub(crate) struct Footprint {
    store: Store,
    pub(super) item: ItemKey,
    pub(super) name: String,
    stamp: i64,
    landing: Mutex<Landing>,
    /// Whether the attribute stays in the item when this is dropped.
    is_kept: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Landing {
    /// The write may have counted, and may still do so.
    Unknown,
    /// The write has not counted, and never will.
    Missed,
    /// The write has counted. If `may_repeat`, an unanswered send of it could yet arrive, and the footprint must stay
    /// to stop that.
    Counted { may_repeat: bool },
}

impl Footprint {
    pub fn new(store: &Store, item: ItemKey, at: Timestamp, is_tentative: bool) -> Self {
        let kind = if is_tentative { TENTATIVE } else { PLAIN };
        Self::named(store, item, format!("{kind}{}", store.random().base62(8)), at)
    }

    pub fn marker(store: &Store, item: ItemKey, name: String, at: Timestamp) -> Self {
        Self::named(store, item, name, at)
    }

    /// Lets a marker be removed, once nobody can repeat its write.
    pub fn release(mut self) {
        self.is_kept = false;
    }

    /// Adds the footprint to `write`, which then applies at most once.
    pub(super) fn guard(&self, write: Write) -> Write {
        write.set(&self.name, number(self.stamp)).when(Condition::Lacks(&self.name))
    }

    /// The start of a write that takes the guarded one back. It applies at most once, and only if that has counted.
    pub(super) fn undo(&self) -> Write {
        let counted = Condition::Equals(&self.name, number(self.stamp));
        let write = Write::update(self.item.clone()).when(counted);
        match self.landing() {
            Landing::Counted { may_repeat: false } => write.remove(&self.name),
            _ => write.set(&self.name, self.invalid()),
        }
    }

    /// The start of a write that stops the guarded one, unless that has counted already.
    pub(super) fn forestall(&self) -> Write {
        Write::update(self.item.clone()).set_once(&self.name, self.invalid())
    }

    /// Whether `item` shows that the guarded write is counted.
    pub(super) fn is_in(&self, item: &Item) -> bool {
        number_in(item, &self.name) == Some(self.stamp)
    }

    pub(super) fn landing(&self) -> Landing {
        *self.lock()
    }

    pub(super) fn note(&self, landing: Landing) {
        *self.lock() = landing;
    }

    /// Notes that the guarded debit will not be given back, so that this process's requests need not wait for it.
    pub(super) fn note_kept(&self) {
        if self.name.starts_with(TENTATIVE) && self.landing() != Landing::Missed {
            self.store.shared.decided.put(self.name.clone(), ());
        }
    }

    fn named(store: &Store, item: ItemKey, name: String, at: Timestamp) -> Self {
        let (stamp, is_kept) = (stamp(&name, at), !is_footprint(&name));
        Self {
            store: store.clone(),
            item,
            name,
            stamp,
            landing: Mutex::new(Landing::Unknown),
            is_kept,
        }
    }

    /// One less than the valid value, so that it ages out at the same time.
    fn invalid(&self) -> AttributeValue {
        number(self.stamp - 1)
    }

    fn lock(&self) -> MutexGuard<'_, Landing> {
        self.landing.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Footprint {
    fn drop(&mut self) {
        let name = std::mem::take(&mut self.name);
        if self.landing() == (Landing::Counted { may_repeat: false }) && !self.is_kept {
            self.store.sweep_later(self.item.clone(), vec![name]);
        }
    }
}

impl Store {
    /// The tentative footprints in `counts`, made after `since`, whose debits may still be given back.
    pub(super) fn undecided(&self, counts: &Counts, since: Timestamp) -> Vec<String> {
        let recent =
            counts.iter().filter(|(name, at)| name.starts_with(TENTATIVE) && **at > since.millis());
        let names = recent.map(|(name, _)| name);
        names.filter(|name| self.shared.decided.get(name).is_none()).cloned().collect()
    }

    /// Leaves these attributes for this process's next write to the item to remove.
    pub(super) fn sweep_later(&self, item: ItemKey, mut names: Vec<String>) {
        if names.is_empty() {
            return;
        }
        self.shared.garbage.update(item, |known| {
            names.extend(known.into_iter().flatten());
            names.sort_unstable();
            names.dedup();
            names
        });
    }
}

/// Whether the attribute `name` is a footprint that can age out.
pub(super) fn is_footprint(name: &str) -> bool {
    name.starts_with(PLAIN)
}

pub(super) fn has_aged_out(name: &str, value: i64, now: Timestamp) -> bool {
    value < stamp(name, now - LIFE)
}

/// Makes `write` invalidate another process's footprint, and apply only if that is still valid.
pub(super) fn invalidate(write: Write, name: &str, sent_at: Timestamp) -> Write {
    let valid = stamp(name, sent_at);
    write.set(name, number(valid - 1)).when(Condition::Equals(name, number(valid)))
}

/// The markers in `counts` that were written before `time`, each with the id of its settlement or refund.
pub(super) fn markers_before(
    counts: &Counts,
    time: Timestamp,
) -> impl Iterator<Item = (&str, &str)> {
    let old = counts.iter().filter(move |(_, written)| **written < time.seconds());
    old.filter_map(|(name, _)| {
        // A refund's marker ends with the footprint of the debit that it returns.
        let of_a_refund = || name.strip_prefix(REFUND_MARKER)?.split(PLAIN).next();
        Some((name.as_str(), name.strip_prefix(SETTLEMENT_MARKER).or_else(of_a_refund)?))
    })
}

fn stamp(name: &str, at: Timestamp) -> i64 {
    if name.starts_with(TENTATIVE) { at.millis() } else { at.seconds() }
}
