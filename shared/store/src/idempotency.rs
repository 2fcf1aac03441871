//! Idempotency records: `IDEMPOTENCY#<tenant>#<digest of the client's key>`.

use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::{DAY, HOUR, Timestamp};
use serde::{Deserialize, Serialize};

use crate::db::item::{AttributeValue, ItemKey, Record, text};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Action, Permission, Store, Table};

pub(crate) const HOLDER: &str = "holder";

pub const PERMISSIONS: &[Permission] = &[
    Permission::new(Table::Idempotency, Action::Get),
    Permission::new(Table::Idempotency, Action::Put),
];

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct IdempotencyRecord {
    pub tenant_id: TenantId,
    /// The tenant in the request's path, so that erasing it finds this response.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub about: Option<TenantId>,
    /// A digest of the `Idempotency-Key`.
    pub name: String,
    /// A keyed digest of the method, path, query and body.
    pub request: String,
    /// The same, with the query in order and a JSON body in one spelling.
    pub meaning: Option<String>,
    pub key_id: KeyId,
    /// The caller's pin.
    pub subaccount: Option<u32>,
    pub created_at: Timestamp,
    /// Drawn anew by each run that claims the record. Only the latest can finish it.
    pub holder: String,
    pub lease_ends_at: Timestamp,
    pub response: Option<StoredResponse>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredResponse {
    pub status: u16,
    pub content_type: Option<String>,
    pub body: String,
}

impl StoredResponse {
    /// What stands in place of a response that was about an erased tenant.
    pub(crate) fn erased() -> Self {
        Self { status: 410, content_type: None, body: String::new() }
    }

    pub fn is_erased(&self) -> bool {
        *self == Self::erased()
    }
}

impl Record for IdempotencyRecord {
    fn item_key(&self) -> ItemKey {
        ItemKey::root(
            ItemKind::Idempotency,
            format!("IDEMPOTENCY#{}#{}", self.tenant_id, self.name),
        )
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.created_at + DAY)
    }
}

impl IdempotencyRecord {
    /// The write that frees the name for any request, by leaving a record that has already lapsed.
    pub fn withdrawn(&self) -> Result<Write> {
        Self { created_at: self.created_at - DAY - HOUR, ..self.clone() }
            .in_place_of(Some(self), self.created_at)
    }

    /// The same record with its lease given up, so that a retry runs at once.
    pub fn released(&self) -> Self {
        Self { lease_ends_at: self.created_at, ..self.clone() }
    }

    /// Whether its run was refused for who made it: with a 403, or with a 401 or a 429, which give up the lease.
    pub fn refused_its_caller(&self) -> bool {
        match &self.response {
            Some(response) => response.status == 403,
            None => self.lease_ends_at == self.created_at,
        }
    }

    /// The write that saves this record where there is none, or in place of `earlier` if that is still as it was read.
    pub fn in_place_of(&self, earlier: Option<&Self>, now: Timestamp) -> Result<Write> {
        let write = Write::put(self)?;
        let Some(earlier) = earlier else { return Ok(write.when(Condition::Absent(now))) };
        let write = write.when(Condition::Equals(HOLDER, text(&earlier.holder)));
        Ok(match earlier.response {
            Some(_) => write,
            None => write.when(Condition::Equals("response", AttributeValue::Null(true))),
        })
    }
}

impl Store {
    /// What is stored now under the same tenant and name as `record`.
    pub async fn idempotency_record(
        &self,
        record: &IdempotencyRecord,
        now: Timestamp,
    ) -> Result<Option<IdempotencyRecord>> {
        self.get(record.item_key(), now).await
    }
}
