//! Describing a conditional write. `commit` sends it.

mod placeholders;
mod transaction;

use keyward_core::error::Result;
use keyward_core::time::Timestamp;

pub use self::placeholders::Placeholders;
pub use self::transaction::{MOST_WRITES, Transaction};
use crate::db::attributes::{GONE_AT, PARTITION_KEY, REVISION};
use crate::db::item::{AttributeValue, Item, ItemKey, Record, encode, number};
use crate::{Action, Permission, Table};

/// One change to one item. Names and values reach DynamoDB only as placeholders.
pub struct Write {
    pub(crate) key: ItemKey,
    pub(crate) permission: Permission,
    item: Item,
    /// The attribute of `item` that gets its value when the write is committed.
    stamp: Option<&'static str>,
    words: Placeholders,
    set: Vec<String>,
    add: Vec<String>,
    remove: Vec<String>,
    conditions: Vec<String>,
}

/// What must be true of an item for a write to go ahead.
pub enum Condition<'a> {
    /// It is not there, or its time has passed.
    Absent(Timestamp),
    Exists,
    /// Nobody has written it since it had this revision.
    Revision(u64),
    Has(&'a str),
    Lacks(&'a str),
    Equals(&'a str, AttributeValue),
    Differs(&'a str, AttributeValue),
    /// The number is at most this. A missing one counts as zero.
    AtMost(&'a str, i64),
    /// The number is there, and is at least this.
    AtLeast(&'a str, i64),
}

impl Condition<'_> {
    /// For an item whose revision is 0 until it is first saved.
    pub fn unchanged(revision: u64) -> Self {
        if revision == 0 { Self::Lacks(PARTITION_KEY) } else { Self::Revision(revision) }
    }
}

impl Write {
    pub fn put(record: &impl Record) -> Result<Self> {
        Ok(Self { item: encode(record)?, ..Self::new(record.item_key(), Action::Put) })
    }

    /// Puts an item that has been read, from here or from a backup.
    pub fn put_item(table: Table, item: Item) -> Self {
        let key = ItemKey::of(table, &item);
        Self { item, ..Self::new(key, Action::Put) }
    }

    pub fn update(key: ItemKey) -> Self {
        Self::new(key, Action::Update)
    }

    /// An update that sets every attribute of `record`, and leaves any others.
    pub(crate) fn upsert(record: &impl Record) -> Result<Self> {
        let key = record.item_key();
        let own = key.attributes();
        let mut attributes = Vec::from_iter(encode(record)?);
        attributes.retain(|(name, _)| !own.contains_key(name));
        attributes.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(attributes.into_iter().fold(Self::update(key), |write, (name, it)| write.set(&name, it)))
    }

    pub fn delete(key: ItemKey) -> Self {
        Self::new(key, Action::Delete)
    }

    /// Changes nothing: it only holds a transaction to its conditions.
    pub fn check(key: ItemKey) -> Self {
        Self::new(key, Action::Check)
    }

    /// Adds an attribute to the item that a `put` writes.
    pub(crate) fn with(mut self, name: &str, value: AttributeValue) -> Self {
        self.add_attribute(name, value);
        self
    }

    pub(crate) fn add_attribute(&mut self, name: &str, value: AttributeValue) {
        self.item.insert(name.to_owned(), value);
    }

    /// Adds an attribute that no other write will give the same value.
    pub(crate) fn stamped(self, name: &'static str) -> Self {
        Self { stamp: Some(name), ..self }
    }

    pub(super) fn fill_stamp(&mut self, stamp: impl FnOnce() -> String) {
        self.item
            .extend(self.stamp.take().map(|name| (name.to_owned(), AttributeValue::S(stamp()))));
    }

    pub fn set(mut self, name: &str, value: AttributeValue) -> Self {
        self.set.push(format!("{} = {}", self.words.name(name), self.words.value(value)));
        self
    }

    /// Leaves a value that is there already.
    pub fn set_once(mut self, name: &str, value: AttributeValue) -> Self {
        let name = self.words.name(name);
        self.set.push(format!("{name} = if_not_exists({name}, {})", self.words.value(value)));
        self
    }

    pub fn increase(mut self, name: &str, amount: i64) -> Self {
        self.add.push(format!("{} {}", self.words.name(name), self.words.value(number(amount))));
        self
    }

    pub fn remove(mut self, name: &str) -> Self {
        self.remove.push(self.words.name(name));
        self
    }

    pub fn when(mut self, condition: Condition<'_>) -> Self {
        let words = &mut self.words;
        self.conditions.push(match condition {
            Condition::Absent(now) => {
                let (key, end, now) = (
                    words.name(PARTITION_KEY),
                    words.name(GONE_AT),
                    words.value(number(now.millis())),
                );
                format!("attribute_not_exists({key}) OR {end} <= {now}")
            }
            Condition::Exists => format!("attribute_exists({})", words.name(PARTITION_KEY)),
            Condition::Revision(revision) => {
                format!("{} = {}", words.name(REVISION), words.value(number(revision)))
            }
            Condition::Has(name) => format!("attribute_exists({})", words.name(name)),
            Condition::Lacks(name) => format!("attribute_not_exists({})", words.name(name)),
            Condition::Equals(name, value) => {
                format!("{} = {}", words.name(name), words.value(value))
            }
            Condition::Differs(name, value) => {
                format!("{} <> {}", words.name(name), words.value(value))
            }
            Condition::AtLeast(name, least) => {
                format!("{} >= {}", words.name(name), words.value(number(least)))
            }
            Condition::AtMost(name, most) => {
                let (name, bound) = (words.name(name), words.value(number(most)));
                if most < 0 {
                    format!("{name} <= {bound}")
                } else {
                    format!("attribute_not_exists({name}) OR {name} <= {bound}")
                }
            }
        });
        self
    }

    /// Needs only this narrower permission, if the write names no attribute outside it.
    pub(crate) fn under(self, permission: Permission) -> Self {
        let inside = self.words.attributes().all(|name| permission.attributes.contains(&name));
        if inside { Self { permission, ..self } } else { self }
    }

    fn new(key: ItemKey, action: Action) -> Self {
        let (set, add, remove, conditions) = Default::default();
        let permission = Permission::new(key.table, action);
        Self {
            key,
            permission,
            item: Item::new(),
            stamp: None,
            words: Placeholders::default(),
            set,
            add,
            remove,
            conditions,
        }
    }
}

/// What a backend sends.
impl Write {
    pub fn key(&self) -> &ItemKey {
        &self.key
    }

    pub fn action(&self) -> Action {
        self.permission.action
    }

    /// The whole item, for a put.
    pub fn item(&self) -> &Item {
        &self.item
    }

    pub fn words(&self) -> &Placeholders {
        &self.words
    }

    /// A permission that is limited to some attributes is only sound for calls that return nothing.
    pub fn returns_item(&self) -> bool {
        self.permission.attributes.is_empty()
    }

    pub fn update_expression(&self) -> String {
        let clauses = [("SET", &self.set), ("ADD", &self.add), ("REMOVE", &self.remove)];
        let clauses = clauses.iter().filter(|(_, parts)| !parts.is_empty());
        clauses
            .map(|(verb, parts)| format!("{verb} {}", parts.join(", ")))
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub fn condition_expression(&self) -> Option<String> {
        match self.conditions.as_slice() {
            [] => None,
            [only] => Some(only.clone()),
            several => Some(format!("({})", several.join(") AND ("))),
        }
    }
}
