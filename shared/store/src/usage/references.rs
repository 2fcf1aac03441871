//! References that have been used: `REFERENCE#<tenant>`, `<digest>`.

use keyward_core::error::Result;
use keyward_core::fields::{Reference, as_json_text};
use keyward_core::id::TenantId;
use keyward_core::metering::allowance::LimitName;
use keyward_core::tenants::packs::PackId;
use keyward_core::text::digest;
use keyward_core::time::{DAY, Timestamp};
use keyward_core::usage::adjustment::Adjustment;
use keyward_core::usage::day::MOST_DAYS;
use serde::{Deserialize, Serialize};

use crate::db::item::{ItemKey, Record};
use crate::db::range::Range;
use crate::kinds::ItemKind;
use crate::{Action, Permission, Store, Table};

pub const USE: &[Permission] =
    &[Permission::new(Table::Usage, Action::Get), Permission::new(Table::Usage, Action::Put)];

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct UsedReference {
    pub tenant_id: TenantId,
    pub reference: Reference,
    pub at: Timestamp,
    #[serde(with = "as_json_text")]
    pub purpose: Purpose,
}

/// What a reference was used for.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Purpose {
    Adjustment(Box<Adjustment>),
    Grant { limit: LimitName, amount: u64 },
    Pack { id: PackId, credits: u64 },
}

impl Record for UsedReference {
    fn item_key(&self) -> ItemKey {
        item_key(&self.tenant_id, &self.reference)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.at + DAY * MOST_DAYS)
    }
}

impl Store {
    pub async fn used_reference(
        &self,
        tenant: &TenantId,
        reference: &Reference,
        now: Timestamp,
    ) -> Result<Option<UsedReference>> {
        self.get(item_key(tenant, reference), now).await
    }
}

fn item_key(tenant: &TenantId, reference: &Reference) -> ItemKey {
    all_of(tenant).item(ItemKind::Reference, digest(reference.as_str()))
}

pub(crate) fn all_of(tenant: &TenantId) -> Range {
    Range::of_table(Table::Usage, format!("REFERENCE#{tenant}"), "")
}
