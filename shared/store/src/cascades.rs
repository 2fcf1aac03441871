//! Cascades that are under way: `CASCADES`, `ROOT#<id>#<spared id>`. The work itself is the root's links.

use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::item::{ItemKey, Record, text};
use crate::range::{Range, Walk};
use crate::write::{Condition, Write};
use crate::{Store, Table, Transaction};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Cascade {
    /// The id that its links are under.
    pub root: KeyId,
    pub key_id: KeyId,
    /// `None` for a root that is not stored, and so could not be revoked.
    pub tenant_id: Option<TenantId>,
    /// It stops short of this key, and of what this key made.
    pub spared: Option<KeyId>,
    pub started_at: Timestamp,
    /// Who asked for it, and how, for the audit entries.
    pub actor: Option<String>,
    pub ip: Option<String>,
    pub route: Option<String>,
    pub request_id: Option<String>,
    /// Differs each time that it is asked for, so that the end of one run cannot cancel the next.
    pub stamp: String,
}

impl Record for Cascade {
    fn item_key(&self) -> ItemKey {
        from_root(Some(&self.root)).item(self.spared.as_ref().map_or("-", KeyId::as_str))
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
    pub fn end_cascade(&mut self, cascade: &Cascade) {
        let unchanged = Condition::Equals("stamp", text(&cascade.stamp));
        self.push(Write::delete(cascade.item_key()).when(unchanged));
    }
}

fn from_root(root: Option<&KeyId>) -> Range {
    let prefix = format!("ROOT#{}", root.map(|root| format!("{root}#")).unwrap_or_default());
    Range::of_table(Table::Keys, "CASCADES".to_owned(), &prefix)
}
