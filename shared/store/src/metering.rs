//! Meters in the Counters table, `METER#<name>`, and the writes that keep them exact.

pub mod alerts;
pub mod backlog;
mod correction;
mod debit;
mod debt;
mod entry;
mod footprint;
mod hold;
mod increment;
mod note;
mod packs;
pub mod refund_requests;
pub mod refusals;
pub mod settlements;

use keyward_core::error::{Error, Result};
use keyward_core::metering::{Counts, Meter, Reading};

pub use self::debit::{DECISION_TIME, Debit};
pub(crate) use self::debt::PAYERS;
pub use self::hold::{Allowed, Hold};
pub(crate) use self::note::COMMON;
pub use self::note::{NOTE, PackedNote};
use crate::db::item::{Item, ItemKey, check_version};
use crate::kinds::ItemKind;
use crate::{Items, Store};

pub(crate) const PREFIX: &str = "METER#";

pub fn item_key(meter: &Meter) -> ItemKey {
    ItemKey::root(ItemKind::Meter, format!("{PREFIX}{}", meter.name))
}

impl Items {
    /// A meter that this read asked for. One that does not exist reads as empty.
    pub fn reading(&self, meter: &Meter) -> Result<Reading> {
        Ok(meter.reading(self.counts(meter)?))
    }

    fn counts(&self, meter: &Meter) -> Result<Counts> {
        counts_in(self.raw(&item_key(meter)))
    }

    /// The same for one meter among many, which must not fail the others. One that does not parse is logged.
    pub fn reading_or_skip(&self, meter: &Meter) -> Option<Reading> {
        let unread = |error: &Error| tracing::error!(cause = error.cause, "a meter cannot be read");
        self.reading(meter).inspect_err(unread).ok()
    }
}

impl Store {
    pub async fn reading(&self, meter: &Meter) -> Result<Reading> {
        self.read(vec![item_key(meter)]).await?.reading(meter)
    }
}

/// The numbers in an item, if there is one.
pub(crate) fn counts_in(item: Option<&Item>) -> Result<Counts> {
    let Some(item) = item.filter(|item| !item.is_empty()) else { return Ok(Counts::new()) };
    check_version(item)?;
    let numbers = item.iter().filter_map(|(name, value)| Some((name, value.as_n().ok()?)));
    numbers
        .map(|(name, value)| Ok((name.clone(), value.parse().map_err(Error::damaged)?)))
        .collect()
}
