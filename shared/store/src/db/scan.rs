//! Reading a table itself, for work that must miss nothing, as an index may.

use keyward_core::credentials::key::KeyItem;
use keyward_core::error::Result;

use super::Patience;
use super::backend::Scan;
use crate::credentials::keys;
use crate::db::attributes::{PARTITION_KEY, SORT_KEY};
use crate::db::item::{Item, ItemKey, text};
use crate::db::write::Placeholders;
use crate::webhooks::all_endpoints;
use crate::{Action, Permission, Store, Table};

const PAGE: usize = 250;
/// DynamoDB also ends a page at 1 MB.
const UNFILTERED_PAGE: usize = 1_000;

impl Store {
    /// Visits every key written before the call, one page in memory at a time.
    pub async fn scan_keys(&self, mut visit: impl FnMut(KeyItem)) -> Result<()> {
        let mut after = None;
        loop {
            let (items, next) = self.scan_page(&["KEY#"], after).await?;
            for item in items {
                visit(keys::salvage(item)?);
            }
            after = next;
            if after.is_none() {
                return Ok(());
            }
        }
    }

    /// Whether any key or endpoint is stored. Both depend on the pepper ring.
    pub async fn has_sealed_items(&self) -> Result<bool> {
        let mut after = None;
        loop {
            match self.scan_page(&["KEY#"], after).await? {
                (keys, _) if !keys.is_empty() => return Ok(true),
                (_, None) => {
                    return Ok(!self.walk(all_endpoints()).take_items(1).await?.is_empty());
                }
                (_, next) => after = next,
            }
        }
    }

    /// The next main items of these kinds, and the item to go on after.
    pub(crate) async fn scan_page(
        &self,
        kinds: &[&str],
        after: Option<ItemKey>,
    ) -> Result<(Vec<Item>, Option<ItemKey>)> {
        let mut words = Placeholders::default();
        let partition = words.name(PARTITION_KEY);
        let is_main = format!("{} = {}", words.name(SORT_KEY), words.value(text("-")));
        let of_kind = |kind: &&str| {
            format!("begins_with({partition}, {}) AND {is_main}", words.value(text(kind)))
        };
        let filter = kinds.iter().map(of_kind).collect::<Vec<_>>().join(" OR ");
        let after = after.as_ref().map(ItemKey::attributes);
        self.send_scan(Scan { table: Table::Keys, filter: Some(filter), words, limit: PAGE, after })
            .await
    }

    /// The next items of any kind, and the item to go on after.
    pub async fn scan(
        &self,
        table: Table,
        after: Option<&ItemKey>,
    ) -> Result<(Vec<Item>, Option<ItemKey>)> {
        let (words, after) = (Placeholders::default(), after.map(ItemKey::attributes));
        self.send_scan(Scan { table, filter: None, words, limit: UNFILTERED_PAGE, after }).await
    }

    async fn send_scan(&self, scan: Scan) -> Result<(Vec<Item>, Option<ItemKey>)> {
        self.permit(Permission::new(scan.table, Action::Scan))?;
        let called = self.call(Patience::UNHURRIED, || self.backend().scan(&scan)).await;
        let batch = called.outcome.applied("Scan")?;
        Ok((batch.items, batch.next.map(|key| ItemKey::of(scan.table, &key))))
    }
}
