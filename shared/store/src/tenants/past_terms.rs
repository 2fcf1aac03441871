//! What a tenant's terms, or a tier's limits, were before each change: `TENANT#<id>` or `TIER#<id>`, `TERMS#<revision>`.
//!
//! Each commits with its change and is kept for good. They are items of their own, because every request reads the
//! tenant, and because older code drops what it does not know when it saves one.

use keyward_core::error::Result;
use keyward_core::fields::as_json_text;
use keyward_core::id::TenantId;
use keyward_core::tenants::tier::{Limit, TierName};
use keyward_core::tenants::{Tenant, Terms};
use keyward_core::time::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::db::item::{ANY_TIME, ItemKey, Record, decode};
use crate::db::range::Range;
use crate::kinds::ItemKind;
use crate::tenants::tiers::CustomTier;
use crate::tenants::{self, tiers};
use crate::{Action, Permission, Store, Table, Transaction};

pub const READ: Permission = Permission::new(Table::Keys, Action::Query);

/// A report usually reaches back past few changes.
const FIRST_FETCH: usize = 4;

#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Serialize + DeserializeOwned")]
struct Replaced<T> {
    /// The partition of the tenant or the tier.
    #[serde(rename = "pk")]
    of: String,
    /// The last revision that had this value. It orders the changes, which clocks that differ could not.
    revision: u64,
    /// The time of the change.
    until: Timestamp,
    #[serde(with = "as_json_text")]
    was: T,
}

impl<T: Serialize + DeserializeOwned> Record for Replaced<T> {
    fn item_key(&self) -> ItemKey {
        let kind =
            if self.of.starts_with("TIER#") { ItemKind::PastLimits } else { ItemKind::PastTerms };
        range(self.of.clone()).item(kind, format!("{:020}", self.revision))
    }
}

impl Transaction {
    /// Keeps the terms of `was`, if `changed` has others. It belongs in the transaction that saves `changed`.
    pub fn keep_terms(&mut self, was: &Tenant, changed: &Tenant, now: Timestamp) -> Result<()> {
        if was.terms() == changed.terms() {
            return Ok(());
        }
        let of = tenants::item_key(&was.id).partition;
        self.put(&Replaced { of, revision: was.revision, until: now, was: was.terms() })
    }

    /// Keeps the limits of `was`, if `changed` has others. It belongs in the transaction that saves `changed`.
    pub fn keep_limits(
        &mut self,
        was: &CustomTier,
        changed: &CustomTier,
        now: Timestamp,
    ) -> Result<()> {
        if was.definition.limits == changed.definition.limits {
            return Ok(());
        }
        let (of, limits) = (tiers::item_key(&was.id).partition, was.definition.limits.clone());
        self.put(&Replaced { of, revision: was.revision, until: now, was: limits })
    }
}

impl Store {
    /// A tenant's terms at `at`, if they have changed since. The tier is not looked up.
    pub async fn past_terms(&self, id: &TenantId, at: Timestamp) -> Result<Option<Terms>> {
        self.replaced_after(tenants::item_key(id), at).await
    }

    /// A custom tier's limits at `at`, if they have changed since.
    pub async fn past_limits(&self, id: &TierName, at: Timestamp) -> Result<Option<Vec<Limit>>> {
        self.replaced_after(tiers::item_key(id), at).await
    }

    /// What the first change after `at` replaced. A damaged item is an error: skipping it would give a wrong bill.
    async fn replaced_after<T: Serialize + DeserializeOwned>(
        &self,
        owner: ItemKey,
        at: Timestamp,
    ) -> Result<Option<T>> {
        let mut newest_first = self.walk(range(owner.partition)).fetching(FIRST_FETCH);
        let mut found = None;
        while let Some(item) = newest_first.next_item().await? {
            match decode::<Replaced<T>>(item, ANY_TIME)? {
                Some(Replaced { until, was, .. }) if at < until => found = Some(was),
                _ => break,
            }
        }
        Ok(found)
    }
}

fn range(partition: String) -> Range {
    Range::of_table(Table::Keys, partition, "TERMS#")
}
