//! A tenant's merchant profile.

use keyward_api::prelude::*;
use keyward_core::id::TenantId;
use keyward_core::name::{self, Name};
use keyward_store::ItemKind;
use keyward_store::db::item::{ItemKey, Record};
use keyward_store::db::range::Range;

/// Each field is a line of text, and `null` until it is set.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct MerchantProfile {
    name: Option<Name>,
    support_email: Option<Name>,
    website: Option<Name>,
}

#[derive(Deserialize)]
#[serde(remote = "MerchantProfile", rename_all = "camelCase")]
struct StoredProfile {
    #[serde(default, deserialize_with = "name::stored")]
    name: Option<Name>,
    #[serde(default, deserialize_with = "name::stored")]
    support_email: Option<Name>,
    #[serde(default, deserialize_with = "name::stored")]
    website: Option<Name>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Merchant {
    pub tenant_id: TenantId,
    #[serde(deserialize_with = "StoredProfile::deserialize")]
    pub profile: MerchantProfile,
}

impl Merchant {
    pub fn of(tenant: &TenantId) -> ItemKey {
        Range::of_tenant(Table::Reference, tenant, "MERCHANT").item(ItemKind::Merchant, "")
    }
}

impl Record for Merchant {
    fn item_key(&self) -> ItemKey {
        Self::of(&self.tenant_id)
    }
}
