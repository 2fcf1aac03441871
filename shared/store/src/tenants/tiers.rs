//! Custom tiers: `TIER#<id>`, and `TIERS`, which lists them. None is ever deleted.

use std::sync::Arc;

use keyward_core::error::Result;
use keyward_core::fields::as_json_text;
use keyward_core::tenants::tier::{TierDefinition, TierName, TierRef};
use serde::{Deserialize, Serialize};

use crate::Store;
use crate::db::item::{ANY_TIME, ItemKey, RESTRICTED_FORMAT, Record, Revised, THIRD_FORMAT};
use crate::kinds::ItemKind;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CustomTier {
    pub id: TierName,
    #[serde(with = "as_json_text")]
    pub definition: TierDefinition,
    /// 0 until it is first saved.
    pub revision: u64,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct TierIds {
    pub ids: Vec<TierName>,
    revision: u64,
}

pub fn item_key(id: &TierName) -> ItemKey {
    ItemKey::root(ItemKind::Tier, format!("TIER#{id}"))
}

impl CustomTier {
    /// The tier as a tenant holds it.
    pub fn into_ref(self) -> TierRef {
        TierRef::Custom(self.id, Arc::new(self.definition.into()))
    }
}

impl Record for CustomTier {
    fn item_key(&self) -> ItemKey {
        item_key(&self.id)
    }

    fn format(&self) -> i64 {
        if self.definition.is_beyond_0_2() { THIRD_FORMAT } else { RESTRICTED_FORMAT }
    }
}

impl Revised for CustomTier {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Record for TierIds {
    fn item_key(&self) -> ItemKey {
        ItemKey::root(ItemKind::TierList, "TIERS".to_owned())
    }
}

impl Revised for TierIds {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Store {
    pub async fn tier(&self, id: &TierName) -> Result<Option<CustomTier>> {
        self.get(item_key(id), ANY_TIME).await
    }

    pub async fn tier_ids(&self) -> Result<TierIds> {
        Ok(self.get(TierIds::default().item_key(), ANY_TIME).await?.unwrap_or_default())
    }

    /// Those that are stored and can be read, each once.
    pub async fn tiers_by_id(
        &self,
        ids: impl IntoIterator<Item = &TierName>,
    ) -> Result<Vec<CustomTier>> {
        self.get_all(ids.into_iter().map(item_key).collect(), ANY_TIME).await
    }
}
