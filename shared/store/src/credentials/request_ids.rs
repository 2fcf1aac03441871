//! The ids of signed requests that have been answered: `REQUEST#<tenant>#<id>`.

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::time::{MINUTE, Timestamp};
use serde::{Deserialize, Serialize};

use crate::db::item::{ItemKey, Record};
use crate::kinds::ItemKind;
use crate::{Action, Permission, Store, Table, Transaction};

pub const SPEND: Permission = Permission::new(Table::Idempotency, Action::Put);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Spent {
    tenant_id: TenantId,
    id: String,
    at: Timestamp,
}

impl Record for Spent {
    fn item_key(&self) -> ItemKey {
        ItemKey::root(ItemKind::RequestId, format!("REQUEST#{}#{}", self.tenant_id, self.id))
    }

    /// Long after the id has become too old to pass.
    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.at + MINUTE * 10)
    }
}

impl Store {
    /// Spends an id, and gives `true` to exactly one caller. This is a transaction so that a retry does not lose to its own first send.
    pub async fn spend_request_id(
        &self,
        tenant: &TenantId,
        id: &str,
        made_at: Timestamp,
        now: Timestamp,
    ) -> Result<bool> {
        let mut transaction = Transaction::default();
        transaction.insert(
            &Spent { tenant_id: tenant.clone(), id: id.to_owned(), at: made_at.max(now) },
            now,
        )?;
        self.commit(transaction).await
    }
}
