//! Reading some partitions of a table, or one list of an index, highest sort key first.

mod walk;

use std::cmp::Reverse;

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::time::Timestamp;
use serde::de::DeserializeOwned;

pub use self::walk::Walk;
use crate::db::attributes::{PARTITION_KEY, SORT_KEY};
use crate::db::item::{Item, ItemKey, decode_or_skip, text_in};
use crate::{Index, ItemKind, Store, Table};

/// How many items one page may look at before it returns short, with a position to go on from.
const PAGE_EFFORT: usize = 5_000;
/// A search for what no index holds reads whole items: this many at a time, and this often for one page.
const SIFT_BATCH: usize = 100;
const SIFT_ROUNDS: usize = 10;

#[derive(Clone, Debug)]
pub struct Range {
    table: Table,
    index: Option<&'static Index>,
    partitions: Vec<String>,
    prefix: String,
    /// The lowest and the highest sort key, for a range with no prefix.
    bounds: Option<(String, String)>,
    beyond: Option<String>,
    lowest_first: bool,
}

/// Which page of a listing to read.
#[derive(Clone, Debug)]
pub struct PageRequest {
    pub limit: usize,
    /// The `next` of the page before.
    pub after: Option<String>,
}

#[derive(Debug)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<String>,
}

impl Range {
    /// The items of a table's partition whose sort key starts with `prefix`, read consistently.
    pub fn of_table(table: Table, partition: String, prefix: &str) -> Self {
        Self::across(table, vec![partition], prefix)
    }

    /// The same over several partitions, merged by sort key.
    pub(crate) fn across(table: Table, partitions: Vec<String>, prefix: &str) -> Self {
        Self {
            table,
            index: None,
            partitions,
            prefix: prefix.to_owned(),
            bounds: None,
            beyond: None,
            lowest_first: false,
        }
    }

    /// One tenant's items of one kind.
    pub fn of_tenant(table: Table, tenant: &TenantId, prefix: &'static str) -> Self {
        Self::of_table(table, format!("TENANT#{tenant}"), prefix)
    }

    /// The key of the item `name` in a table's range.
    pub fn item(self, kind: ItemKind, name: impl std::fmt::Display) -> ItemKey {
        let partition = self.partitions.into_iter().next().unwrap_or_default();
        ItemKey::new(kind, partition, format!("{}{name}", self.prefix))
    }

    pub fn of_index(table: Table, index: &'static Index, partition: String) -> Self {
        Self::of_lists(table, index, &[&partition])
    }

    pub(crate) fn of_lists(table: Table, index: &'static Index, lists: &[&str]) -> Self {
        let partitions = lists.iter().flat_map(|list| index.partitions(list)).collect();
        Self { index: Some(index), ..Self::across(table, partitions, "") }
    }

    /// Both are included.
    pub(crate) fn between(self, lowest: String, highest: String) -> Self {
        Self { bounds: Some((lowest, highest)), ..self }
    }

    /// With a prefix or bounds, only the items that come after `sort` in the walk's order. With neither, those below it.
    pub fn beyond(self, sort: Option<String>) -> Self {
        Self { beyond: sort, ..self }
    }

    /// For a walk, or for pages of a range that has a prefix or bounds.
    pub(crate) fn lowest_first(self) -> Self {
        Self { lowest_first: true, ..self }
    }

    /// The bounds of what is left. They include `beyond` itself, since a key condition takes only one test.
    fn bounds_left(&self) -> Option<(&String, &String)> {
        let (lowest, highest) = self.bounds.as_ref()?;
        Some(match &self.beyond {
            Some(beyond) if self.lowest_first => (lowest.max(beyond), highest),
            Some(beyond) => (lowest, highest.min(beyond)),
            None => (lowest, highest),
        })
    }

    fn key_names(&self) -> (&'static str, &'static str) {
        self.index.map_or((PARTITION_KEY, SORT_KEY), |index| (index.partition, index.sort))
    }
}

impl<T> Page<T> {
    /// One page out of pages that were read from the same position of several ranges. Each item comes with its sort key.
    pub fn merge(pages: Vec<Page<(String, T)>>, limit: usize) -> Self {
        // Below the highest point at which a range stopped, that range may hold items not read yet.
        let mut next = pages.iter().filter_map(|page| page.next.clone()).max();
        let mut items: Vec<_> = pages
            .into_iter()
            .flat_map(|page| page.items)
            .filter(|(sort, _)| Some(sort) >= next.as_ref())
            .collect();
        items.sort_unstable_by(|a, b| b.0.cmp(&a.0));
        if items.len() > limit {
            items.truncate(limit);
            next = items.last().map(|(sort, _)| sort.clone());
        }
        Self { items: items.into_iter().map(|(_, item)| item).collect(), next }
    }

    /// One page of the items that `keep` accepts, out of those that `read` lists. `position` gives an item's sort key.
    pub async fn sift<Read: Future<Output = Result<Self>>>(
        request: &PageRequest,
        read: impl Fn(PageRequest) -> Read,
        keep: impl Fn(&T) -> bool,
        position: impl Fn(&T) -> String,
    ) -> Result<Self> {
        let (mut items, mut next) = (Vec::new(), request.after.clone());
        for _ in 0..SIFT_ROUNDS {
            let page = read(PageRequest { limit: SIFT_BATCH, after: next }).await?;
            items.extend(page.items.into_iter().filter(&keep));
            next = page.next;
            if next.is_none() || items.len() >= request.limit {
                break;
            }
        }
        items.sort_by_cached_key(|item| Reverse(position(item)));
        if items.len() > request.limit {
            items.truncate(request.limit);
            next = items.last().map(position);
        }
        Ok(Self { items, next })
    }

    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next: self.next }
    }
}

impl Store {
    /// One page of the items as they are stored, those past their time included.
    pub(crate) async fn raw_page(&self, range: Range, request: &PageRequest) -> Result<Page<Item>> {
        let sort = range.key_names().1;
        let items =
            self.walk(range.beyond(request.after.clone())).take_items(request.limit).await?;
        let last = items.last().filter(|_| items.len() == request.limit);
        Ok(Page { next: last.and_then(|it| text_in(it, sort)).map(str::to_owned), items })
    }

    /// One page of the live items that `keep` accepts.
    pub async fn page<T: DeserializeOwned>(
        &self,
        range: Range,
        request: &PageRequest,
        now: Timestamp,
        keep: impl Fn(&T) -> bool,
    ) -> Result<Page<T>> {
        let sort = range.key_names().1;
        let mut walk = self.walk(range.beyond(request.after.clone())).fetching(request.limit + 1);
        let mut page = Page { items: Vec::new(), next: None };
        for _ in 0..PAGE_EFFORT {
            let Some(item) = walk.next_item().await? else {
                page.next = None;
                break;
            };
            let position = text_in(&item, sort).map(str::to_owned);
            if let Some(value) = decode_or_skip(item, now).filter(&keep) {
                if page.items.len() == request.limit {
                    break;
                }
                page.items.push(value);
            }
            page.next = position;
        }
        Ok(page)
    }
}
