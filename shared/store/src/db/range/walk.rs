//! Walking a range item by item. The shards of a list are read side by side, and merged in order.

use std::collections::VecDeque;

use futures_util::future::try_join_all;
use keyward_core::error::Result;
use keyward_core::time::Timestamp;
use serde::de::DeserializeOwned;

use super::Range;
use crate::db::backend::Query;
use crate::db::item::{Item, ItemKey, decode_or_skip, text, text_in};
use crate::db::write::Placeholders;
use crate::{Action, Permission, Store};

const FETCH: usize = 1_000;

/// Yields a range's items one by one, fetching as it goes.
pub struct Walk {
    store: Store,
    range: Range,
    shards: Vec<Shard>,
}

/// How far one partition has been read.
struct Shard {
    partition: String,
    fetch: usize,
    /// What `fetch` may grow to.
    most: usize,
    buffer: VecDeque<Item>,
    start: Option<Item>,
    finished: bool,
}

impl Store {
    pub fn walk(&self, range: Range) -> Walk {
        // A key condition takes one test of the sort key, so with a prefix the bound goes in as the start.
        let start = range.beyond.clone().filter(|_| !range.prefix.is_empty());
        let shard = |partition: &String| Shard {
            partition: partition.clone(),
            fetch: FETCH,
            most: FETCH,
            buffer: VecDeque::new(),
            start: (start.clone())
                .map(|sort| ItemKey::at(range.table, partition.clone(), sort).attributes()),
            finished: range.bounds_left().is_some_and(|(lowest, highest)| lowest > highest),
        };
        Walk { store: self.clone(), shards: range.partitions.iter().map(shard).collect(), range }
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

    /// Asks for about this many at first, where few are wanted.
    pub(crate) fn fetching(mut self, wanted: usize) -> Self {
        // Twice a shard's fair share, and a few more, so that a second call is rare.
        let share = wanted.min(2 * wanted / self.shards.len().max(1) + 4);
        self.shards.iter_mut().for_each(|shard| shard.fetch = share);
        self
    }

    /// Never holds many more than this at once.
    pub(crate) fn holding(mut self, most: usize) -> Self {
        let share = most.div_ceil(self.shards.len().max(1));
        self.shards.iter_mut().for_each(|shard| (shard.fetch, shard.most) = (share, share));
        self
    }

    /// A walk for each shard, where their order among each other does not matter.
    pub(crate) fn by_shard(self) -> Vec<Self> {
        let Self { store, range, shards } = self;
        let alone =
            |shard| Self { store: store.clone(), range: range.clone(), shards: vec![shard] };
        shards.into_iter().map(alone).collect()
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
        let Self { store, range, shards } = self;
        let drained = shards.iter_mut().filter(|shard| shard.buffer.is_empty());
        try_join_all(drained.map(|shard| shard.refill(store, range))).await?;

        let sort = range.key_names().1;
        let heads = shards.iter().enumerate();
        let heads =
            heads.filter_map(|(at, shard)| Some((text_in(shard.buffer.front()?, sort), at)));
        let first = if range.lowest_first { heads.min() } else { heads.max() }.map(|(_, at)| at);
        let Some(item) = first.and_then(|at| shards.get_mut(at)?.buffer.pop_front()) else {
            return Ok(None);
        };
        // An item that is moving from one shard to another can be seen in both.
        let key = ItemKey::of(range.table, &item);
        for shard in shards {
            shard.buffer.pop_front_if(|head| ItemKey::of(range.table, head) == key);
        }
        Ok(Some(item))
    }
}

impl Shard {
    async fn refill(&mut self, store: &Store, range: &Range) -> Result<()> {
        // DynamoDB can send an empty page that is not the last.
        while self.buffer.is_empty() && !self.finished {
            self.query(store, range).await?;
        }
        Ok(())
    }

    async fn query(&mut self, store: &Store, range: &Range) -> Result<()> {
        let (partition, sort) = range.key_names();
        let mut words = Placeholders::default();
        let mut condition =
            format!("{} = {}", words.name(partition), words.value(text(&self.partition)));
        if !range.prefix.is_empty() {
            condition += &format!(
                " AND begins_with({}, {})",
                words.name(sort),
                words.value(text(&range.prefix))
            );
        } else if let Some((lowest, highest)) = range.bounds_left() {
            let [lowest, highest] = [lowest, highest].map(|it| words.value(text(it)));
            condition += &format!(" AND {} BETWEEN {lowest} AND {highest}", words.name(sort));
        } else if let Some(below) = &range.beyond {
            condition += &format!(" AND {} < {}", words.name(sort), words.value(text(below)));
        }
        let index = range.index.map(|index| index.name);
        store.permit(Permission { index, ..Permission::new(range.table, Action::Query) })?;
        let query = Query {
            table: range.table,
            index,
            is_consistent: index.is_none(),
            condition,
            words,
            lowest_first: range.lowest_first,
            limit: self.fetch,
            after: self.start.clone(),
        };
        let called = store.call(store.patience(), || store.backend().query(&query)).await;
        let batch = called.outcome.applied("Query")?;
        self.buffer = batch.items.into();
        if range.bounds.is_some() {
            self.buffer.retain(|item| text_in(item, sort) != range.beyond.as_deref());
        }
        self.start = batch.next;
        self.finished = self.start.is_none();
        self.fetch = (self.fetch * 4).min(self.most);
        Ok(())
    }
}
