//! An address's recent failures: one attribute each, `f<random>`, holding its time.
//! Setting an attribute twice changes nothing, so a repeated write counts once.

use keyward_core::address::Address;
use keyward_core::error::Result;
use keyward_core::lockout::{self, MEMORY};
use keyward_core::time::Timestamp;

use crate::attributes::{TTL, VERSION};
use crate::item::{FORMAT, ItemKey, number};
use crate::tally::Counts;
use crate::write::Write;
use crate::{Items, Store, Table, Transaction};

const FORGOTTEN_PER_WRITE: usize = 100;

#[derive(Default)]
pub struct Failures(Counts);

pub fn item_key(address: Address) -> ItemKey {
    ItemKey::root(Table::Counters, format!("LOCKOUT#{}", address.bucket()))
}

impl Failures {
    pub fn found_in(items: &Items, address: Address) -> Result<Self> {
        Counts::of(items.raw(&item_key(address))).map(Self)
    }

    pub fn locked_until(&self, now: Timestamp) -> Option<Timestamp> {
        lockout::locked_until(self.iter().map(|(_, at)| at), now)
    }

    fn iter(&self) -> impl Iterator<Item = (&str, Timestamp)> {
        self.0
            .iter()
            .filter(|(name, _)| name.starts_with('f'))
            .map(|(name, at)| (name, Timestamp::from_millis(at)))
    }
}

impl Store {
    /// Adds a failure to those `known`, and gives the end of the lock if the address is now locked.
    pub async fn record_failure(
        &self,
        address: Address,
        known: &Failures,
        now: Timestamp,
    ) -> Result<Option<Timestamp>> {
        let name = format!("f{}", self.shared.random.base62(8));
        let write = Write::update(item_key(address))
            .set(VERSION, number(FORMAT))
            .set(&name, number(now.millis()))
            .set(TTL, number((now + MEMORY).seconds() + 1));
        let forgotten =
            known.iter().filter(|(_, at)| *at + MEMORY <= now).take(FORGOTTEN_PER_WRITE);
        let write = forgotten.fold(write, |write, (name, _)| write.remove(name));
        let before = Failures(Counts::of(Some(&self.update(write).await?.before))?);
        let others = before.iter().filter(|(other, _)| *other != name).map(|(_, at)| at);
        Ok(lockout::locked_until(others.chain([now]), now))
    }
}

impl Transaction {
    pub fn clear_lockout(&mut self, address: Address) {
        self.push(Write::delete(item_key(address)));
    }
}
