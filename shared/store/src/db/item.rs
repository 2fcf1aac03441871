//! What every item has in common: its key, its format version and its end.

use std::collections::HashMap;

pub use aws_sdk_dynamodb::types::AttributeValue;
use keyward_core::error::{Error, Result};
use keyward_core::time::{SECOND, Timestamp};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::db::attributes::{GONE_AT, PARTITION_KEY, SORT_KEY, TTL, VERSION};
use crate::db::table::Table;
use crate::kinds::ItemKind;

/// The format version of most items.
pub const FORMAT: i64 = 1;
/// That of an item with a restriction that 0.1.0 does not know, so that it refuses the item.
pub(crate) const RESTRICTED_FORMAT: i64 = 2;
/// The kinds of item whose every such restriction this code knows.
const MAY_BE_RESTRICTED: [&str; 3] = ["KEY#", "TENANT#", "TIER#"];
/// That of an item with something that 0.2.0 does not know, and must not pass over.
pub(crate) const THIRD_FORMAT: i64 = 3;
/// The kinds of item that can have it, besides those in [`CASCADES`].
const MAY_BE_THIRD: [&str; 4] = ["KEY#", "TENANT#", "TIER#", "SETTLEMENT#"];
/// The partition of the cascades that are under way.
pub(crate) const CASCADES: &str = "CASCADES";
/// For reading items that never end.
pub const ANY_TIME: Timestamp = Timestamp::from_millis(0);

pub type Item = HashMap<String, AttributeValue>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct ItemKey {
    pub table: Table,
    pub partition: String,
    pub sort: String,
}

/// A value that is stored as one item.
pub trait Record: Serialize + DeserializeOwned {
    fn item_key(&self) -> ItemKey;

    /// From this time on, reads and conditions treat the item as absent.
    fn gone_at(&self) -> Option<Timestamp> {
        None
    }

    fn format(&self) -> i64 {
        FORMAT
    }

    /// The index keys that list it.
    fn index_keys(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }
}

/// A record that is changed by reading it and saving it whole. Its `revision` field is 0 until it is first saved.
pub trait Revised: Record {
    fn revision(&mut self) -> &mut u64;
}

impl ItemKey {
    pub fn new(kind: ItemKind, partition: String, sort: String) -> Self {
        let key = Self { table: kind.rules().table, partition, sort };
        debug_assert!(kind.has(&key), "{key:?} does not have the pattern of {kind:?}");
        key
    }

    /// The main item of a partition.
    pub fn root(kind: ItemKind, partition: String) -> Self {
        Self::new(kind, partition, "-".to_owned())
    }

    /// Another item in the same partition.
    pub fn beside(self, kind: ItemKind, sort: String) -> Self {
        Self::new(kind, self.partition, sort)
    }

    /// A place to read at or to go on from, whatever kind of item is there.
    pub(crate) fn at(table: Table, partition: String, sort: String) -> Self {
        Self { table, partition, sort }
    }

    /// The key of an item that has been read.
    pub fn of(table: Table, item: &Item) -> Self {
        let part = |name| text_in(item, name).unwrap_or_default().to_owned();
        Self::at(table, part(PARTITION_KEY), part(SORT_KEY))
    }

    pub fn attributes(&self) -> Item {
        Item::from([
            (PARTITION_KEY.to_owned(), text(&self.partition)),
            (SORT_KEY.to_owned(), text(&self.sort)),
        ])
    }
}

/// A sort key that orders by time, and then by `id`.
pub fn in_time_order(at: Timestamp, id: &str) -> String {
    format!("{:015}#{id}", at.millis())
}

pub fn text(value: &str) -> AttributeValue {
    AttributeValue::S(value.to_owned())
}

pub fn number(value: impl ToString) -> AttributeValue {
    AttributeValue::N(value.to_string())
}

pub fn attribute(value: &impl Serialize) -> Result<AttributeValue> {
    serde_dynamo::to_attribute_value(value).map_err(Error::internal)
}

pub fn text_in<'a>(item: &'a Item, name: &str) -> Option<&'a str> {
    item.get(name)?.as_s().ok().map(String::as_str)
}

pub fn number_in(item: &Item, name: &str) -> Option<i64> {
    item.get(name)?.as_n().ok()?.parse().ok()
}

pub fn encode(record: &impl Record) -> Result<Item> {
    let mut item: Item = serde_dynamo::to_item(record).map_err(Error::internal)?;
    // Every request reads these, and an absent attribute means the same as a null one.
    if record.item_key().table == Table::Keys {
        item.retain(|_, value| !value.is_null());
    }
    item.extend(record.item_key().attributes());
    item.extend(
        record
            .index_keys()
            .into_iter()
            .map(|(name, value)| (name.to_owned(), AttributeValue::S(value))),
    );
    item.insert(VERSION.to_owned(), number(record.format()));
    if let Some(end) = record.gone_at() {
        item.insert(GONE_AT.to_owned(), number(end.millis()));
        item.insert(TTL.to_owned(), number((end + SECOND).seconds()));
    }
    Ok(item)
}

/// `None` if the item's time is past. One that does not parse is an error, never a default.
pub fn decode<T: DeserializeOwned>(item: Item, now: Timestamp) -> Result<Option<T>> {
    check_version(&item)?;
    if number_in(&item, GONE_AT).is_some_and(|end| end <= now.millis()) {
        return Ok(None);
    }
    let partition = text_in(&item, PARTITION_KEY).unwrap_or_default().to_owned();
    serde_dynamo::from_item(item)
        .map(Some)
        .map_err(|error| Error::damaged(format!("item {partition} is damaged: {error}")))
}

/// The same for one item among many, which must not fail the others: one that does not parse is logged and left out.
pub(crate) fn decode_or_skip<T: DeserializeOwned>(item: Item, now: Timestamp) -> Option<T> {
    decode(item, now).unwrap_or_else(|error| {
        tracing::error!(cause = error.cause, "an item that cannot be read was skipped");
        None
    })
}

pub fn check_version(item: &Item) -> Result<()> {
    let (version, partition) =
        (number_in(item, VERSION), text_in(item, PARTITION_KEY).unwrap_or_default());
    let is_one_of = |kinds: &[&str]| {
        kinds.iter().any(|kind| partition.starts_with(kind)) && text_in(item, SORT_KEY) == Some("-")
    };
    let is_known = match version {
        Some(FORMAT) => true,
        Some(RESTRICTED_FORMAT) => is_one_of(&MAY_BE_RESTRICTED),
        Some(THIRD_FORMAT) => partition == CASCADES || is_one_of(&MAY_BE_THIRD),
        _ => false,
    };
    if is_known {
        return Ok(());
    }
    Err(Error::damaged(format!("item {partition} has a format that this version does not know")))
}
