//! Erasing a tenant: what its own item loses, and how far the rest has got.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Tenant;
use crate::error::{Error, Result};
use crate::time::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Erasure {
    /// When it was asked for.
    pub at: Timestamp,
    pub status: ErasureStatus,
}

/// `erasing`: its credentials are dead, and its data is being removed. `erased`: that is complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ErasureStatus {
    Erasing,
    Erased,
}

impl Erasure {
    /// What a change to an erased tenant, or to one of its keys, is answered with.
    #[doc(hidden)]
    pub fn refusal() -> Error {
        Error::conflict("This tenant has been erased, which cannot be undone. Create a new tenant.")
    }
}

impl Tenant {
    /// Whether its erasure has begun.
    #[doc(hidden)]
    pub fn is_erased(&self) -> bool {
        self.erasure.is_some()
    }

    /// Fails for a tenant that can be given nothing more.
    #[doc(hidden)]
    pub fn unless_erased(self) -> Result<Self> {
        match self.is_erased() {
            true => Err(Erasure::refusal()),
            false => Ok(self),
        }
    }

    /// Keeps only what its last bill needs. Every field is named, so that a new one does not compile without an answer.
    #[doc(hidden)]
    pub fn erased(self, now: Timestamp) -> Self {
        Self {
            id: self.id,
            name: None,
            tier: self.tier,
            tier_kind: self.tier_kind,
            ip_allowlist: Default::default(),
            grantable_scopes: None,
            disabled: true,
            expires_at: None,
            external_id: None,
            metadata: None,
            billing: self.billing,
            limits: self.limits,
            grants: self.grants,
            packs: self.packs,
            payment_required: self.payment_required,
            next_tier: None,
            erasure: self.erasure.or(Some(Erasure { at: now, status: ErasureStatus::Erasing })),
            created_at: self.created_at,
            credits_marked: self.credits_marked,
            revision: self.revision,
        }
    }
}
