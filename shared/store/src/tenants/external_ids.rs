//! Which tenant last took an external id: `EXTERNAL#<its digest>`.
//!
//! Only an erasure deletes a claim. It counts only while its tenant still has that id.

use keyward_core::error::Result;
use keyward_core::fields::ExternalId;
use keyward_core::id::TenantId;
use keyward_core::tenants::Tenant;
use keyward_core::text::digest;
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Store;
use crate::db::item::{ANY_TIME, ItemKey, Record, Revised};
use crate::kinds::ItemKind;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Claim {
    digest: String,
    pub tenant_id: Option<TenantId>,
    revision: u64,
}

impl Record for Claim {
    fn item_key(&self) -> ItemKey {
        ItemKey::root(ItemKind::ExternalId, format!("EXTERNAL#{}", self.digest))
    }
}

impl Revised for Claim {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Store {
    /// The tenant that has `id`, and the claim that another must save to take it.
    pub async fn holder_of(
        &self,
        id: &ExternalId,
        now: Timestamp,
    ) -> Result<(Option<Tenant>, Claim)> {
        let free = Claim { digest: digest(id.as_str()), tenant_id: None, revision: 0 };
        let claim = self.get(free.item_key(), ANY_TIME).await?.unwrap_or(free);
        let Some(claimant) = &claim.tenant_id else { return Ok((None, claim)) };
        let holder =
            self.tenant(claimant, now).await?.filter(|it| it.external_id.as_ref() == Some(id));
        Ok((holder, claim))
    }
}
