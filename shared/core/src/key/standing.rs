//! A key as it acts today, given its kind, its tenant and the key behind it.

use super::Key;
use crate::id::KeyId;
use crate::kind::{Backer, Role, ScopesFrom};
use crate::tenant::Tenant;
use crate::time::Timestamp;

impl Key {
    pub fn has_role(&self, role: Role) -> bool {
        let (always, unpinned) = self.kind.rules().roles;
        always == Some(role) || (unpinned == Some(role) && self.policy.subaccount.is_none())
    }

    /// The tenant of an admin key or a static key. Neither is stored.
    pub fn implied_tenant(&self) -> Option<Tenant> {
        (self.is_admin() || self.configured_in().is_some())
            .then(|| Tenant::unstored(self.tenant_id.clone(), self.policy.tier.clone()))
    }

    /// The key with all that it takes from its tenant filled in.
    pub fn under(mut self, tenant: &Tenant) -> Self {
        let rules = self.kind.rules();
        if !rules.has_own_tier {
            self.policy.tier = tenant.tier.clone();
        }
        if rules.scopes == ScopesFrom::TenantsGrantable {
            self.policy.scopes = tenant.grantable().cloned().unwrap_or_default();
        }
        self
    }

    /// The key with the end that idleness gives it, if that comes first.
    pub fn idle_since(mut self, last_used_at: Option<Timestamp>) -> Self {
        if let Some(idle) = self.kind.rules().idle {
            let end = last_used_at.unwrap_or(self.created_at) + idle;
            self.policy.expires_at = Some(self.policy.expires_at.map_or(end, |life| life.min(end)));
        }
        self
    }

    /// The stored key whose end is also this one's.
    pub fn backer(&self) -> Option<&KeyId> {
        self.kind.backer().or((self.kind.rules().backer == Backer::Device).then_some(&self.lineage))
    }

    /// Whether its backer still stands behind it. A master key that was removed and added again does not.
    pub fn is_backed_by(&self, backer: &Self, now: Timestamp) -> bool {
        (backer.is_usable(now) || backer.logged_out) && backer.created_at <= self.created_at
    }
}
