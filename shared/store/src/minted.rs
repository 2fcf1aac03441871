//! Who minted what. These lists are in the table itself, because an index lags and a cascade or a cap must not.

use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::item::{ANY_TIME, ItemKey, Record};
use crate::range::{Range, Walk};

use crate::write::{Condition, Write};
use crate::{Store, Table, Transaction, keys, tenants};

const CHILD: &str = "CHILD#";

/// `KEY#<parent>`, `CHILD#<child>`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Minted {
    pub parent: KeyId,
    pub child: KeyId,
}

/// `TENANT#<id>`, `SELF_SERVED`: what the caps on self-service are counted from.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SelfServed {
    tenant_id: TenantId,
    /// Those that were usable when it was last written.
    pub keys: Vec<KeyId>,
    /// When each key of the last hour was made.
    pub made: Vec<Timestamp>,
    revision: u64,
}

impl Record for Minted {
    fn item_key(&self) -> ItemKey {
        ItemKey { sort: format!("{CHILD}{}", self.child), ..keys::item_key(&self.parent) }
    }
}

impl Record for SelfServed {
    fn item_key(&self) -> ItemKey {
        ItemKey { sort: "SELF_SERVED".to_owned(), ..tenants::item_key(&self.tenant_id) }
    }
}

impl Store {
    /// Yields [`Minted`].
    pub fn minted_by(&self, parent: &KeyId) -> Walk {
        self.walk(Range::of_table(Table::Keys, keys::item_key(parent).partition, CHILD))
    }

    pub async fn self_served(&self, tenant: &TenantId) -> Result<SelfServed> {
        let empty = SelfServed {
            tenant_id: tenant.clone(),
            keys: Vec::new(),
            made: Vec::new(),
            revision: 0,
        };
        Ok(self.get(empty.item_key(), ANY_TIME).await?.unwrap_or(empty))
    }
}

impl Transaction {
    pub fn link(&mut self, minted: &Minted) -> Result<()> {
        self.push(Write::put(minted)?);
        Ok(())
    }

    pub fn unlink(&mut self, minted: &Minted) {
        self.push(Write::delete(minted.item_key()));
    }

    pub fn replace_self_served(&mut self, mut ledger: SelfServed) -> Result<()> {
        let unchanged = Condition::unchanged(ledger.revision);
        ledger.revision += 1;
        self.push(Write::put(&ledger)?.when(unchanged));
        Ok(())
    }
}
