//! How each pack was sold: `TENANT#<id>`, `PACK#<id>`. The tenant's own item, which every request reads, holds only what the gate needs.

use keyward_core::error::Result;
use keyward_core::fields::Reference;
use keyward_core::id::TenantId;
use keyward_core::tenants::packs::PackId;
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::db::item::{ANY_TIME, ItemKey, Record};
use crate::db::range::Range;
use crate::kinds::ItemKind;
use crate::{Store, Table};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SoldPack {
    pub tenant_id: TenantId,
    pub id: PackId,
    pub credits: u64,
    pub expires_at: Option<Timestamp>,
    pub reference: Reference,
    pub created_at: Timestamp,
    /// What it held when it was withdrawn.
    pub withdrawn: Option<u64>,
}

impl Record for SoldPack {
    fn item_key(&self) -> ItemKey {
        item_key(&self.tenant_id, &self.id)
    }
}

impl Store {
    /// Those that exist and can be read, in the same order.
    pub async fn sold_packs(&self, tenant: &TenantId, ids: &[&PackId]) -> Result<Vec<SoldPack>> {
        self.get_all(ids.iter().map(|id| item_key(tenant, id)).collect(), ANY_TIME).await
    }

    pub async fn sold_pack(&self, tenant: &TenantId, id: &PackId) -> Result<Option<SoldPack>> {
        self.get(item_key(tenant, id), ANY_TIME).await
    }
}

fn item_key(tenant: &TenantId, id: &PackId) -> ItemKey {
    Range::of_tenant(Table::Keys, tenant, "PACK#").item(ItemKind::Pack, id)
}
