//! Which of a tenant's keys an admin has given credits: `TENANT#<id>`, `CREDITS#<first key of the rotation chain>`.

use keyward_core::credentials::key::Key;
use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::db::item::{ANY_TIME, ItemKey, Record, decode};
use crate::db::range::Range;
use crate::kinds::ItemKind;
use crate::{Store, Table, Transaction};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Mark {
    tenant_id: TenantId,
    #[serde(rename = "line")]
    lineage: KeyId,
    key_id: KeyId,
    cleared: bool,
    at: Timestamp,
}

impl Record for Mark {
    fn item_key(&self) -> ItemKey {
        marks_of(&self.tenant_id).item(ItemKind::CreditsMark, &self.lineage)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        self.cleared.then_some(self.at)
    }
}

impl Store {
    /// A key of the tenant that is marked as having credits. A mark that does not parse is an error, not an absence.
    pub async fn credited_key(&self, tenant: &TenantId) -> Result<Option<KeyId>> {
        let mut marks = self.walk(marks_of(tenant)).fetching(1);
        while let Some(item) = marks.next_item().await? {
            if let Some(Mark { key_id, cleared: false, .. }) = decode(item, ANY_TIME)? {
                return Ok(Some(key_id));
            }
        }
        Ok(None)
    }
}

impl Transaction {
    /// Records whether `key`, and with it its rotation chain, has credits.
    pub fn mark_credits(&mut self, key: &Key, now: Timestamp) -> Result<()> {
        self.put(&Mark {
            tenant_id: key.tenant_id.clone(),
            lineage: key.lineage.clone(),
            key_id: key.id.clone(),
            cleared: key.policy.credits.is_none(),
            at: now,
        })
    }
}

fn marks_of(tenant: &TenantId) -> Range {
    Range::of_tenant(Table::Keys, tenant, "CREDITS#")
}
