//! Reading one partition of a table or an index, highest sort key first.

use std::collections::VecDeque;

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::time::Timestamp;
use serde::de::DeserializeOwned;

use crate::attributes::{PARTITION_KEY, SORT_KEY};
use crate::aws::failure;
use crate::item::{Item, ItemKey, decode_or_skip, text, text_in};
use crate::write::Placeholders;
use crate::{Action, Grant, Index, Store, Table};

/// How many items one page may look at before it returns short, with a position to go on from.
const PAGE_EFFORT: usize = 5_000;
const FETCH: usize = 1_000;

#[derive(Clone, Debug)]
pub struct Range {
    table: Table,
    index: Option<&'static Index>,
    partition: String,
    prefix: String,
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

/// Yields a range's items one by one, fetching as it goes.
pub struct Walk {
    store: Store,
    range: Range,
    fetch: usize,
    buffer: VecDeque<Item>,
    start: Option<Item>,
    finished: bool,
}

impl Range {
    /// The items of a table's partition whose sort key starts with `prefix`, read consistently.
    pub fn of_table(table: Table, partition: String, prefix: &str) -> Self {
        Self {
            table,
            index: None,
            partition,
            prefix: prefix.to_owned(),
            beyond: None,
            lowest_first: false,
        }
    }

    /// One tenant's items of one kind.
    pub fn of_tenant(table: Table, tenant: &TenantId, prefix: &'static str) -> Self {
        Self::of_table(table, format!("TENANT#{tenant}"), prefix)
    }

    /// The key of the item `name` in a table's range.
    pub fn item(self, name: impl std::fmt::Display) -> ItemKey {
        ItemKey::new(self.table, self.partition, format!("{}{name}", self.prefix))
    }

    pub fn of_index(table: Table, index: &'static Index, partition: String) -> Self {
        Self { index: Some(index), ..Self::of_table(table, partition, "") }
    }

    /// With a prefix, only the items that come after `sort` in the walk's order. With none, those below it.
    pub fn beyond(self, sort: Option<String>) -> Self {
        Self { beyond: sort, ..self }
    }

    /// For a walk. Pages always run from the highest.
    pub(crate) fn lowest_first(self) -> Self {
        Self { lowest_first: true, ..self }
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

    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next: self.next }
    }
}

impl Store {
    pub fn walk(&self, range: Range) -> Walk {
        // A key condition takes one test of the sort key, so with a prefix the bound goes in as the start.
        let start = range.beyond.clone().filter(|_| !range.prefix.is_empty());
        let start =
            start.map(|sort| ItemKey::new(range.table, range.partition.clone(), sort).attributes());
        Walk {
            store: self.clone(),
            range,
            fetch: FETCH,
            buffer: VecDeque::new(),
            start,
            finished: false,
        }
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
        let mut walk =
            Walk { fetch: request.limit + 1, ..self.walk(range.beyond(request.after.clone())) };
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

impl Walk {
    /// The next item that is live at `now`, and can be read.
    pub async fn next<T: DeserializeOwned>(&mut self, now: Timestamp) -> Result<Option<T>> {
        while let Some(item) = self.next_item().await? {
            if let Some(value) = decode_or_skip(item, now) {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    /// Everything that is left. For ranges known to be small.
    pub async fn all<T: DeserializeOwned>(mut self, now: Timestamp) -> Result<Vec<T>> {
        let mut values = Vec::new();
        while let Some(value) = self.next(now).await? {
            values.push(value);
        }
        Ok(values)
    }

    /// Asks for this many at first, where few are wanted.
    pub(crate) fn fetching(self, fetch: usize) -> Self {
        Self { fetch, ..self }
    }

    /// The first `limit` items, as they are stored.
    pub(crate) async fn take_items(self, limit: usize) -> Result<Vec<Item>> {
        let (mut walk, mut items) = (self.fetching(limit), Vec::new());
        while items.len() < limit
            && let Some(item) = walk.next_item().await?
        {
            items.push(item);
        }
        Ok(items)
    }

    pub(crate) async fn next_item(&mut self) -> Result<Option<Item>> {
        // DynamoDB can send an empty page that is not the last.
        while self.buffer.is_empty() && !self.finished {
            self.refill().await?;
        }
        Ok(self.buffer.pop_front())
    }

    async fn refill(&mut self) -> Result<()> {
        let Self { store, range, .. } = &*self;
        let (partition, sort) = range.key_names();
        let mut words = Placeholders::default();
        let mut condition =
            format!("{} = {}", words.name(partition), words.value(text(&range.partition)));
        if !range.prefix.is_empty() {
            condition += &format!(
                " AND begins_with({}, {})",
                words.name(sort),
                words.value(text(&range.prefix))
            );
        } else if let Some(below) = &range.beyond {
            condition += &format!(" AND {} < {}", words.name(sort), words.value(text(below)));
        }
        let index = range.index.map(|index| index.name);
        let request =
            (store.client(Grant { index, ..Grant::new(range.table, Action::Query) })?.query())
                .table_name(store.table_name(range.table))
                .set_index_name(index.map(str::to_owned))
                .consistent_read(index.is_none())
                .key_condition_expression(condition)
                .set_expression_attribute_names(words.names())
                .set_expression_attribute_values(words.values())
                .scan_index_forward(range.lowest_first)
                .set_limit(i32::try_from(self.fetch).ok())
                .set_exclusive_start_key(self.start.clone());
        let reply = Box::pin(request.send()).await.map_err(|error| failure("Query", &error))?;
        self.buffer = reply.items.unwrap_or_default().into();
        self.start = reply.last_evaluated_key.filter(|key| !key.is_empty());
        self.finished = self.start.is_none();
        self.fetch = (self.fetch * 4).min(FETCH);
        Ok(())
    }
}
