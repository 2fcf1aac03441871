//! Point reads. All are consistent, and all are `BatchGetItem`, so that one permission covers them.

use std::collections::HashMap;

use futures_util::future::try_join_all;
use keyward_core::error::{Error, Result};
use keyward_core::time::Timestamp;
use serde::de::DeserializeOwned;

use super::backend::{Found, Get};
use crate::db::item::{Item, ItemKey, decode, decode_or_skip};
use crate::{Action, Permission, Store, Table};

const BATCH: usize = 100;
const BATCHES_AT_ONCE: usize = 8;
const FRUITLESS_ROUNDS: u32 = 5;

/// What one read found.
#[derive(Default)]
pub struct Items(HashMap<ItemKey, Item>);

impl Items {
    pub fn take<T: DeserializeOwned>(
        &mut self,
        key: &ItemKey,
        now: Timestamp,
    ) -> Result<Option<T>> {
        self.0.remove(key).map_or(Ok(None), |item| decode(item, now))
    }

    /// As [`Items::take`], but an item that does not parse is logged and taken for absent.
    pub fn take_or_skip<T: DeserializeOwned>(
        &mut self,
        key: &ItemKey,
        now: Timestamp,
    ) -> Option<T> {
        decode_or_skip(self.take_raw(key)?, now)
    }

    pub(crate) fn take_raw(&mut self, key: &ItemKey) -> Option<Item> {
        self.0.remove(key)
    }

    /// Takes out those of `keys` that were found. Any that is also in `kept` is copied instead.
    pub fn split_off(&mut self, keys: &[ItemKey], kept: &[ItemKey]) -> Self {
        let part = keys.iter().filter_map(|key| match kept.contains(key) {
            true => Some((key.clone(), self.0.get(key)?.clone())),
            false => self.0.remove_entry(key),
        });
        Self(part.collect())
    }

    pub fn extend(&mut self, more: Self) {
        self.0.extend(more.0);
    }

    pub fn raw(&self, key: &ItemKey) -> Option<&Item> {
        self.0.get(key)
    }
}

impl Store {
    pub async fn get<T: DeserializeOwned>(
        &self,
        key: ItemKey,
        now: Timestamp,
    ) -> Result<Option<T>> {
        self.read(vec![key.clone()]).await?.take(&key, now)
    }

    /// Reads an item that never exists from each table, in one call, to see that they answer.
    pub async fn probe(&self, tables: &[Table]) -> Result<()> {
        let keys =
            tables.iter().map(|table| ItemKey::at(*table, "READY".to_owned(), "-".to_owned()));
        self.read(keys.collect()).await.map(drop)
    }

    /// Those of `keys` that exist and can be read, in the same order.
    pub async fn get_all<T: DeserializeOwned>(
        &self,
        keys: Vec<ItemKey>,
        now: Timestamp,
    ) -> Result<Vec<T>> {
        let mut items = self.read(keys.clone()).await?;
        Ok(keys.iter().filter_map(|key| items.take_or_skip(key, now)).collect())
    }

    /// Reads from any tables at once. A key that DynamoDB left unprocessed is asked for again, never taken as absent.
    pub async fn read(&self, mut wanted: Vec<ItemKey>) -> Result<Items> {
        wanted.sort_unstable();
        wanted.dedup();
        wanted.iter().try_for_each(|key| self.permit(Permission::new(key.table, Action::Get)))?;
        if wanted.len() <= BATCH {
            return self.read_batch(wanted).await;
        }
        let mut found = Items::default();
        for round in wanted.chunks(BATCH * BATCHES_AT_ONCE) {
            let reads: Vec<_> =
                round.chunks(BATCH).map(|it| self.read_batch(it.to_vec())).collect();
            try_join_all(reads).await?.into_iter().for_each(|items| found.extend(items));
        }
        Ok(found)
    }

    async fn read_batch(&self, mut keys: Vec<ItemKey>) -> Result<Items> {
        let mut found = Items::default();
        let mut fruitless = 0;
        while !keys.is_empty() {
            let get = Get { keys, is_consistent: true };
            let called = self.call(self.patience(), || self.backend().get(&get)).await;
            let Found { items, unprocessed } = called.outcome.applied("BatchGetItem")?;
            found.0.extend(items);
            if unprocessed.len() == get.keys.len() {
                fruitless += 1;
            }
            if fruitless == FRUITLESS_ROUNDS {
                return Err(Error::unavailable("BatchGetItem: keys stay unprocessed"));
            }
            if !unprocessed.is_empty() {
                self.back_off(fruitless).await;
            }
            keys = unprocessed;
        }
        Ok(found)
    }
}
