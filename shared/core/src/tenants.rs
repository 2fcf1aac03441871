//! A tenant: the customer that keys belong to.

pub mod brand;
mod erasure;
mod limits;
pub mod packs;
pub mod schedule;
mod terms;
pub mod tier;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::erasure::{Erasure, ErasureStatus};
use self::limits::Grant;
use self::packs::Packs;
pub use self::terms::Terms;
use crate::address::Networks;
use crate::credentials::scope::{KEYS_VERIFY, Scopes, is_keywards_own};
use crate::error::{Error, InField, Result};
use crate::fields::{ExternalId, Name};
use crate::id::TenantId;
use crate::metadata::Metadata;
use crate::metering::allowance::LimitName;
use crate::metering::credits::CreditAmount;
use crate::metering::period::Billing;
use crate::tenants::tier::{TierName, TierRef};
use crate::time::Timestamp;

const NEVER_CREATED: Timestamp = Timestamp::from_millis(0);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Tenant {
    pub id: TenantId,
    #[serde(default, deserialize_with = "crate::name::stored")]
    pub name: Option<Name>,
    pub tier: TierRef,
    /// `None` until it is first put on a custom tier. From then on its keys follow its tier.
    #[serde(rename = "plan")]
    tier_kind: Option<TierKind>,
    pub ip_allowlist: Networks,
    /// `None` follows the tier.
    pub grantable_scopes: Option<Scopes>,
    pub disabled: bool,
    /// The end of a trial.
    pub expires_at: Option<Timestamp>,
    pub external_id: Option<ExternalId>,
    #[serde(default, with = "crate::metadata::stored", skip_serializing_if = "Option::is_none")]
    pub metadata: Option<Metadata>,
    #[serde(default, skip_serializing_if = "Billing::is_default")]
    pub billing: Billing,
    /// Its own `max` for some of its tier's limits.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub limits: BTreeMap<LimitName, CreditAmount>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    grants: Vec<Grant>,
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Packs::is_unused")]
    pub packs: Packs,
    /// Its guarded requests get a 402.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub payment_required: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next_tier: Option<NextTier>,
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub erasure: Option<Erasure>,
    pub created_at: Timestamp,
    /// Whether each of its keys that has credits is marked as such. If not, its keys have to be searched.
    #[serde(default)]
    pub credits_marked: bool,
    /// Counts writes, for optimistic locking.
    pub revision: u64,
}

/// A move to another tier that is still to come.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct NextTier {
    pub tier: TierName,
    pub at: Timestamp,
}

/// The kind of tier that a tenant is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum TierKind {
    BuiltIn,
    Custom,
}

impl Tenant {
    /// An unresolved `tier` does not count as a custom one.
    pub fn new(id: TenantId, name: Option<Name>, tier: TierRef, now: Timestamp) -> Self {
        Self {
            id,
            name,
            tier_kind: tier.custom().map(|_| TierKind::Custom),
            tier,
            ip_allowlist: Networks::default(),
            grantable_scopes: None,
            disabled: false,
            expires_at: None,
            external_id: None,
            metadata: None,
            billing: Billing::default(),
            limits: BTreeMap::new(),
            grants: Vec::new(),
            packs: Packs::default(),
            payment_required: false,
            next_tier: None,
            erasure: None,
            created_at: now,
            credits_marked: true,
            revision: 0,
        }
    }

    pub fn unstored(id: TenantId, tier: TierRef) -> Self {
        Self::new(id, None, tier, NEVER_CREATED)
    }

    pub fn is_stored(&self) -> bool {
        self.created_at != NEVER_CREATED
    }

    /// An unresolved `tier` does not count as a custom one. What was agreed for the old tier ends with it; grants, packs and use stay.
    pub fn move_to(&mut self, tier: TierRef) {
        self.tier_kind =
            tier.custom().map(|_| TierKind::Custom).or(self.tier_kind.map(|_| TierKind::BuiltIn));
        (self.tier, self.limits, self.expires_at) = (tier, BTreeMap::new(), None);
        self.next_tier = None;
    }

    pub fn is_due_to_move(&self, now: Timestamp) -> bool {
        self.next_tier.as_ref().is_some_and(|next| next.at <= now)
    }

    /// Makes the move of `next_tier`, if its time has come. A custom tier is then still to be looked up.
    pub fn move_if_due(&mut self, now: Timestamp) {
        let due = self.next_tier.take_if(|next| next.at <= now);
        if let Some(NextTier { tier, .. }) = due.filter(|next| next.tier != *self.tier.name()) {
            let is_custom = !tier.is_built_in();
            self.move_to(tier.into());
            self.tier_kind = is_custom.then_some(TierKind::Custom).or(self.tier_kind);
        }
    }

    /// Whether it has something that 0.2.0 does not know.
    pub fn is_beyond_0_2(&self) -> bool {
        self.payment_required
            || self.next_tier.is_some()
            || !self.packs.is_empty()
            || self.is_erased()
    }

    pub fn has_custom_tier(&self) -> bool {
        self.tier_kind == Some(TierKind::Custom)
    }

    pub fn keys_follow_tier(&self) -> bool {
        self.tier_kind.is_some()
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|end| end <= now)
    }

    /// Whether it is neither disabled nor past its end.
    pub fn is_active(&self, now: Timestamp) -> bool {
        !self.disabled && !self.has_expired(now)
    }

    /// The tier of a key of this tenant that asks for `asked`.
    pub fn tier_for_key(&self, asked: Option<TierName>) -> Result<TierRef> {
        let tier = asked.map_or_else(|| self.tier.clone(), TierRef::from);
        if !self.keys_follow_tier() && !tier.is_built_in() {
            let why = format!(
                "{}. A custom tier belongs to a tenant: to use one, move the tenant to it",
                tier.not_assignable(&[]).0
            );
            return Err(Error::invalid("tier", why));
        }
        if !self.keys_follow_tier() {
            return tier.assignable().in_field("tier").map(|_| tier);
        }
        let why = format!("this tenant's keys all follow its tier, {}. Leave it out", self.tier);
        (tier == self.tier).then(|| self.tier.clone()).ok_or_else(|| Error::invalid("tier", why))
    }

    /// The scopes that the tenant can give its own keys from the console.
    pub fn grantable(&self) -> Result<&Scopes> {
        self.grantable_scopes.as_ref().map_or_else(|| Ok(self.tier.tier()?.grantable()), Ok)
    }

    /// Whether a key or an endpoint that was given `scope` has it today.
    pub fn leaves(&self, scope: &str) -> bool {
        !self.keys_follow_tier()
            || is_keywards_own(scope)
            || self.grantable().is_ok_and(|all| all.contains(scope))
    }

    /// The scopes of a key that has none of its own, where keys follow the tier.
    pub fn inherited_scopes(&self) -> Scopes {
        let is_opt_in = |scope: &str| self.tier.custom().is_some_and(|tier| tier.is_opt_in(scope));
        let usual = |all: &Scopes| all.filtered(|scope| scope != KEYS_VERIFY && !is_opt_in(scope));
        self.grantable().map(usual).unwrap_or_default()
    }
}
