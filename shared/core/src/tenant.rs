//! A tenant: the customer that keys belong to.

use serde::{Deserialize, Serialize};

use crate::address::Networks;
use crate::error::Result;
use crate::fields::Name;
use crate::id::TenantId;
use crate::scope::Scopes;
use crate::tier::TierName;
use crate::time::Timestamp;

const NEVER_CREATED: Timestamp = Timestamp::from_millis(0);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Tenant {
    pub id: TenantId,
    #[serde(default, deserialize_with = "crate::name::stored")]
    pub name: Option<Name>,
    pub tier: TierName,
    pub ip_allowlist: Networks,
    /// `None` follows the tier.
    pub grantable_scopes: Option<Scopes>,
    pub disabled: bool,
    pub created_at: Timestamp,
    /// Whether each of its keys that has credits is marked as such. If not, its keys have to be searched.
    #[serde(default)]
    pub credits_marked: bool,
    /// Counts writes, for optimistic locking.
    pub revision: u64,
}

impl Tenant {
    pub fn new(id: TenantId, name: Option<Name>, tier: TierName, now: Timestamp) -> Self {
        Self {
            id,
            name,
            tier,
            ip_allowlist: Networks::default(),
            grantable_scopes: None,
            disabled: false,
            created_at: now,
            credits_marked: true,
            revision: 0,
        }
    }

    pub fn unstored(id: TenantId, tier: TierName) -> Self {
        Self::new(id, None, tier, NEVER_CREATED)
    }

    pub fn is_stored(&self) -> bool {
        self.created_at != NEVER_CREATED
    }

    /// The scopes that the tenant can give its own keys from the console.
    pub fn grantable(&self) -> Result<&Scopes> {
        self.grantable_scopes.as_ref().map_or_else(|| Ok(&self.tier.tier()?.scopes), Ok)
    }
}
