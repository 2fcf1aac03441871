//! What the caps on credentials are counted from: `TENANT#<id>`, `SELF_SERVED`, and `LEDGER#<maker or tenant>`, `<kind>`.
//!
//! Ending a credential never writes to a ledger, so nothing here can get in a revocation's way.

use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::db::item::{ANY_TIME, ItemKey, Record, Revised};
use crate::kinds::ItemKind;
use crate::{Store, tenants};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Ledger {
    tenant_id: TenantId,
    /// The id of the maker or the tenant, and the kind that it counts; `None` for the tenant's self-served keys.
    of: Option<(String, String)>,
    /// Every one that works, and perhaps some that have ended.
    pub keys: Vec<KeyId>,
    /// When each key of the last hour was made, where that is capped.
    #[serde(default)]
    pub made: Vec<Timestamp>,
    /// When all of them will have been forgotten.
    pub gone_at: Option<Timestamp>,
    revision: u64,
}

impl Record for Ledger {
    fn item_key(&self) -> ItemKey {
        match &self.of {
            None => tenants::item_key(&self.tenant_id)
                .beside(ItemKind::SelfServed, "SELF_SERVED".into()),
            Some((maker, kind)) => {
                ItemKey::new(ItemKind::Ledger, format!("LEDGER#{maker}"), kind.clone())
            }
        }
    }

    fn gone_at(&self) -> Option<Timestamp> {
        self.gone_at
    }
}

impl Revised for Ledger {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Store {
    pub async fn ledger(&self, tenant: &TenantId, of: Option<(&str, &str)>) -> Result<Ledger> {
        let empty = Ledger {
            tenant_id: tenant.clone(),
            of: of.map(|(maker, kind)| (maker.to_owned(), kind.to_owned())),
            keys: Vec::new(),
            made: Vec::new(),
            gone_at: None,
            revision: 0,
        };
        Ok(self.get(empty.item_key(), ANY_TIME).await?.unwrap_or(empty))
    }
}
