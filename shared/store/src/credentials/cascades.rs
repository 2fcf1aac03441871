//! Cascades that are under way: `CASCADES`, `ROOT#<id>#<spared id>`, and then `#<since>` if it has one. The work itself is the root's links.

use keyward_core::audit::Person;
use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::db::item::{CASCADES, FORMAT, ItemKey, Record, THIRD_FORMAT, text};
use crate::db::range::{Range, Walk};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Store, Table, Transaction};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Cascade {
    /// The id that its links are under.
    pub root: KeyId,
    pub key_id: KeyId,
    /// `None` for a root that is not stored, and so could not be revoked.
    pub tenant_id: Option<TenantId>,
    #[serde(flatten)]
    pub spared: Spared,
    /// The position up to which every link is spared, so that no round has to read those again.
    pub passed: Option<String>,
    pub started_at: Timestamp,
    /// Who asked for it, and how, for the audit entries.
    pub actor: Option<String>,
    pub person: Option<Person>,
    pub ip: Option<String>,
    pub route: Option<String>,
    pub request_id: Option<String>,
    /// Differs each time that it is asked for, so that the end of one run cannot cancel the next.
    pub stamp: String,
}

/// What a cascade stops short of, along with all that came from it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Spared {
    #[serde(rename = "spared")]
    pub key: Option<KeyId>,
    /// Whatever was made, or last changed, before this time.
    #[serde(rename = "since")]
    pub before: Option<Timestamp>,
}

impl Record for Cascade {
    fn item_key(&self) -> ItemKey {
        let key = self.spared.key.as_ref().map_or("-", KeyId::as_str);
        let since = self.spared.before.map(|at| format!("#{}", at.millis())).unwrap_or_default();
        from_root(Some(&self.root)).item(ItemKind::Cascade, format!("{key}{since}"))
    }

    /// An earlier release would revoke all that `since` spares, so it must not be able to read the item.
    fn format(&self) -> i64 {
        self.spared.before.map_or(FORMAT, |_| THIRD_FORMAT)
    }
}

impl Store {
    /// Yields each [`Cascade`] that is under way.
    pub fn cascades(&self) -> Walk {
        self.walk(from_root(None))
    }

    pub async fn is_cascading_from(&self, root: &KeyId) -> Result<bool> {
        Ok(!self.walk(from_root(Some(root))).take_items(1).await?.is_empty())
    }
}

impl Transaction {
    pub fn record_passed(&mut self, cascade: &Cascade) -> Result<()> {
        self.push(Write::put(cascade)?.when(same_run(cascade)));
        Ok(())
    }

    pub fn end_cascade(&mut self, cascade: &Cascade) {
        self.push(Write::delete(cascade.item_key()).when(same_run(cascade)));
    }
}

fn same_run(cascade: &Cascade) -> Condition<'static> {
    Condition::Equals("stamp", text(&cascade.stamp))
}

fn from_root(root: Option<&KeyId>) -> Range {
    let prefix = format!("ROOT#{}", root.map(|root| format!("{root}#")).unwrap_or_default());
    Range::of_table(Table::Keys, CASCADES.to_owned(), &prefix)
}
