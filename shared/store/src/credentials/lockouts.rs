//! An address's recent failures: one attribute each, holding its time. It is `q<name>` for a key
//! that came in the query, and `f<name>` for any other.
//! Failures with the same name count once. That covers a write that is sent twice, and a guess that is repeated.

use std::collections::BTreeSet;

use keyward_core::address::Address;
use keyward_core::credentials::lockout::{self, MEMORY, SentIn};
use keyward_core::error::Result;
use keyward_core::metering::Counts;
use keyward_core::time::Timestamp;

use crate::db::attributes::{TTL, VERSION};
use crate::db::item::{FORMAT, ItemKey, number};
use crate::db::write::Write;
use crate::kinds::ItemKind;
use crate::metering::counts_in;
use crate::{Items, Store, Transaction};

const FORGOTTEN_PER_WRITE: usize = 100;

#[derive(Default)]
pub struct Failures(Counts);

pub struct Failure {
    name: String,
    sent_in: SentIn,
}

pub fn item_key(address: Address) -> ItemKey {
    ItemKey::root(ItemKind::Lockout, format!("LOCKOUT#{}", address.bucket()))
}

impl Failures {
    pub fn found_in(items: &Items, address: Address) -> Result<Self> {
        counts_in(items.raw(&item_key(address))).map(Self)
    }

    /// When the lock on credentials sent this way ends. Failures in the query lock only the query.
    pub fn locked_until(&self, sent_in: SentIn, now: Timestamp) -> Option<Timestamp> {
        let lock = |by: SentIn| {
            let own = self.iter().filter(|(name, _)| name.starts_with(letter(by)));
            lockout::locked_until(own.map(|(_, at)| at), now)
        };
        lock(SentIn::Header).max(lock(sent_in))
    }

    /// Counts a failure here, and not in the store.
    pub fn add(&mut self, failure: &Failure, now: Timestamp) {
        self.0.insert(failure.name.clone(), now.millis());
    }

    fn iter(&self) -> impl Iterator<Item = (&str, Timestamp)> {
        self.0
            .iter()
            .filter(|(name, _)| name.starts_with([SentIn::Header, SentIn::Query].map(letter)))
            .map(|(name, at)| (name.as_str(), Timestamp::from_millis(*at)))
    }
}

impl Store {
    /// If a failure names the `guess` that it was, it replaces any earlier one of that name.
    pub fn new_failure(&self, sent_in: SentIn, guess: Option<String>) -> Failure {
        let name = guess.unwrap_or_else(|| self.random().base62(8));
        Failure { name: format!("{}{name}", letter(sent_in)), sent_in }
    }

    /// Adds `new` failures to those `known`, in one write. Gives whether each starts a lock: of failures that race, exactly one does.
    pub async fn record_failures(
        &self,
        address: Address,
        new: &[&Failure],
        known: &Failures,
        now: Timestamp,
    ) -> Result<Vec<bool>> {
        let names: BTreeSet<_> = new.iter().map(|failure| failure.name.as_str()).collect();
        let write = Write::update(item_key(address))
            .set(VERSION, number(FORMAT))
            .set(TTL, number((now + MEMORY).seconds() + 1));
        let write = names.iter().fold(write, |write, name| write.set(name, number(now.millis())));
        let forgotten = known
            .iter()
            .filter(|(old, at)| *at + MEMORY <= now && !names.contains(old))
            .take(FORGOTTEN_PER_WRITE);
        let write = forgotten.fold(write, |write, (name, _)| write.remove(name));
        let mut before = self.update(write).await?.before;
        before.insert(VERSION.to_owned(), number(FORMAT));
        let mut failures = Failures(counts_in(Some(&before))?);
        // A write that was sent twice finds its own failures there.
        failures.0.retain(|name, at| *at != now.millis() || !names.contains(name.as_str()));
        let starts = new.iter().map(|failure| {
            let was_locked = failures.locked_until(failure.sent_in, now).is_some();
            failures.add(failure, now);
            !was_locked && failures.locked_until(failure.sent_in, now).is_some()
        });
        Ok(starts.collect())
    }
}

impl Transaction {
    pub fn clear_lockout(&mut self, address: Address) {
        self.push(Write::delete(item_key(address)));
    }
}

fn letter(sent_in: SentIn) -> char {
    match sent_in {
        SentIn::Header => 'f',
        SentIn::Query => 'q',
    }
}
