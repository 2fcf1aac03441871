//! Erasing tenants. Each waits in `ERASURES`, `TENANT#<id>`, until a [`Sweep`] has passed over the tables for it.
//!
//! [`ItemKind::rules`] says what becomes of each item, and the sweep and a restore both go by that.

pub(crate) mod blank;
mod owners;
mod sweep;

use std::collections::BTreeSet;

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

pub use self::owners::Owners;
pub use self::sweep::{SWEEP, Sweep};
use crate::db::item::{Item, ItemKey, Record, text};
use crate::db::range::{Range, Walk};
use crate::db::write::{Condition, Write};
use crate::kinds::{Erasure, ItemKind};
use crate::{Store, Table, Transaction, tenants};

const ERASURES: &str = "ERASURES";
const ERASURE: &str = "erasure";
/// Stands where an item must have some text.
const PLACEHOLDER: &str = "erased";

/// A tenant whose data is still to be removed.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Waiting {
    pub tenant_id: TenantId,
    pub since: Timestamp,
}

impl Record for Waiting {
    fn item_key(&self) -> ItemKey {
        waiting_key(&self.tenant_id)
    }
}

impl Store {
    /// Yields each that is [`Waiting`].
    pub fn waiting_erasures(&self) -> Walk {
        self.walk(waiting())
    }

    /// Those of these tenants whose erasure has begun.
    pub async fn erased_among(&self, ids: BTreeSet<&TenantId>) -> Result<BTreeSet<TenantId>> {
        let items = self.read(ids.iter().copied().map(tenants::item_key).collect()).await?;
        let is_erased = |id: &&TenantId| items.raw(&tenants::item_key(id)).is_some_and(has_begun);
        Ok(ids.into_iter().filter(is_erased).cloned().collect())
    }
}

impl Transaction {
    /// It commits only if the tenant is still waiting, and has been since `due_by`.
    pub fn end_erasure(&mut self, tenant: &TenantId, due_by: Timestamp) {
        let write = Write::delete(waiting_key(tenant)).when(Condition::Exists);
        self.push(write.when(Condition::AtMost("since", due_by.millis())));
    }

    /// Commits only if the tenant's erasure has not begun.
    pub fn hold_unerased(&mut self, tenant: &TenantId) {
        self.push(Write::check(tenants::item_key(tenant)).when(Condition::Lacks(ERASURE)));
    }
}

/// Whether a tenant's item says that it is erased, whatever else it holds.
pub fn has_begun(tenant: &Item) -> bool {
    tenant.contains_key(ERASURE)
}

/// What an erased tenant's item becomes. `None` if it is deleted.
pub fn remains(kind: ItemKind, item: &Item, now: Timestamp) -> Result<Option<Item>> {
    match kind.rules().erasure {
        Erasure::Keep | Erasure::Lapses | Erasure::ForgetNote => Ok(Some(item.clone())),
        Erasure::Delete(_) => Ok(None),
        Erasure::Rewrite(_, rewrite) => rewrite(item, now),
        Erasure::Replace(_, names) => {
            let mut item = item.clone();
            let texts =
                item.iter_mut().filter(|(name, it)| names.contains(&name.as_str()) && it.is_s());
            texts.for_each(|(_, value)| *value = text(PLACEHOLDER));
            Ok(Some(item))
        }
    }
}

fn waiting_key(tenant: &TenantId) -> ItemKey {
    waiting().item(ItemKind::WaitingErasure, tenant)
}

fn waiting() -> Range {
    Range::of_table(Table::Keys, ERASURES.to_owned(), "TENANT#")
}
