//! The seam under the store. A backend sends each call once, and says what became of it.
//!
//! The product's backend is DynamoDB. The simulator has its own, so that it decides when each call lands.

use futures_util::future::BoxFuture;

use super::item::{Item, ItemKey};
use super::table::Table;
use super::write::{Placeholders, Write};

pub trait Backend: Send + Sync {
    fn get<'a>(&'a self, get: &'a Get) -> Sent<'a, Found>;

    /// Gives the item as it was before, if the write [asks for it](Write::returns_item).
    fn update<'a>(&'a self, write: &'a Write) -> Sent<'a, Item>;

    /// Sends that carry the same `token` are applied once between them.
    fn transact<'a>(&'a self, writes: &'a [Write], token: &'a str) -> Sent<'a, ()>;

    fn query<'a>(&'a self, query: &'a Query) -> Sent<'a, Batch>;

    fn scan<'a>(&'a self, scan: &'a Scan) -> Sent<'a, Batch>;
}

/// One send. Dropping it does not call it back.
pub type Sent<'a, T> = BoxFuture<'a, Outcome<T>>;

#[derive(Debug)]
pub enum Outcome<T> {
    Applied(T),
    /// The store answered, and this send changed nothing.
    Refused(Refusal),
    /// The send may have been applied, or may still be on its way. The text is for the log.
    Unanswered(String),
}

#[derive(Debug)]
pub enum Refusal {
    /// A condition was false. For an update that asks for its item, this is the item.
    Condition(Item),
    /// A transaction holds one of the items.
    Conflict,
    /// A transaction was cancelled because one of its items is over its capacity.
    ItemThrottled,
    /// A transaction was cancelled for any other reason.
    Cancelled(String),
    /// An earlier send of the same transaction is still running.
    InProgress,
    /// The same call may succeed in a moment, as after throttling.
    Passing(String),
    /// The same call would fail again, as it does without a permission.
    Lasting(String),
}

/// Up to 100 items, from any tables.
#[derive(Debug)]
pub struct Get {
    pub keys: Vec<ItemKey>,
    pub is_consistent: bool,
}

#[derive(Debug, Default)]
pub struct Found {
    pub items: Vec<(ItemKey, Item)>,
    /// The keys that the store did not look up. They may exist.
    pub unprocessed: Vec<ItemKey>,
}

#[derive(Debug)]
pub struct Query {
    pub table: Table,
    pub index: Option<&'static str>,
    pub is_consistent: bool,
    pub condition: String,
    pub words: Placeholders,
    pub lowest_first: bool,
    pub limit: usize,
    pub after: Option<Item>,
}

/// A consistent read of a whole table.
#[derive(Debug)]
pub struct Scan {
    pub table: Table,
    pub filter: Option<String>,
    pub words: Placeholders,
    pub limit: usize,
    pub after: Option<Item>,
}

/// Part of a query's or a scan's items. It can be empty without being the last.
#[derive(Debug)]
pub struct Batch {
    pub items: Vec<Item>,
    /// The `after` of the next call.
    pub next: Option<Item>,
}

impl<T> Outcome<T> {
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Outcome<U> {
        match self {
            Self::Applied(value) => Outcome::Applied(convert(value)),
            Self::Refused(refusal) => Outcome::Refused(refusal),
            Self::Unanswered(cause) => Outcome::Unanswered(cause),
        }
    }
}
