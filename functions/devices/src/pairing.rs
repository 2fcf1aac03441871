//! Pairings: a mailbox that a signed-in device opens and a new device writes to once.

use std::time::Duration;

use keyward_api::prelude::*;
use keyward_core::credentials::kind::Kind;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::id_type;
use keyward_core::time::{MINUTE, Timestamp};
use keyward_store::ItemKind;
use keyward_store::db::item::{ItemKey, Record, Revised};

pub const READ: Permission = Permission::new(Table::Idempotency, Action::Get);
pub const WRITE: Permission = Permission::new(Table::Idempotency, Action::Put);
/// How long a pairing that was written to can be read.
const LIFE: Duration = MINUTE.saturating_mul(15);

id_type!(PairingId, "pair_");

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Pairing {
    pub tenant_id: TenantId,
    pub device: KeyId,
    pub mailbox: Mailbox,
    pub created_at: Timestamp,
    pub revision: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Pairing)]
pub struct Mailbox {
    pub pairing_id: PairingId,
    pub status: PairingStatus,
    pub session_pub: Option<String>,
    pub ecdh_pub: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum PairingStatus {
    Pending,
    Ready,
    Completed,
}

impl Pairing {
    /// The pairing in the path, if `is_callers` says that it is the caller's. Any other is a 404.
    pub async fn find(call: &Call<Caller>, is_callers: impl Fn(&Self) -> bool) -> Result<Self> {
        let key = item_key(call.caller.tenant_id(), &call.path_id("id", "pairing")?);
        call.work
            .store()
            .get(key, call.work.now)
            .await?
            .filter(is_callers)
            .ok_or_else(|| Error::not_found("pairing"))
    }

    pub async fn of_device(call: &Call<Caller>) -> Result<Self> {
        Self::find(call, |pairing| pairing.device == *call.caller.key_id()).await
    }
}

impl Record for Pairing {
    fn item_key(&self) -> ItemKey {
        item_key(&self.tenant_id, &self.mailbox.pairing_id)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        // Until it is written to, it lasts as long as its write token.
        let token = Kind::WriteToken { pairing: String::new() };
        let pending = self.mailbox.status == PairingStatus::Pending;
        Some(self.created_at + token.rules().lifetime.fixed().filter(|_| pending).unwrap_or(LIFE))
    }
}

impl Revised for Pairing {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

fn item_key(tenant: &TenantId, id: &PairingId) -> ItemKey {
    ItemKey::root(ItemKind::Pairing, format!("PAIRING#{tenant}#{id}"))
}
