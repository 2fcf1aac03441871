//! What follows from a key's kind: its roles, its person, its tenant and the key behind it.

use super::Key;
use crate::audit::{Person, PersonName, PersonType};
use crate::credentials::kind::Kind;
use crate::credentials::kind::{Backer, Role};
use crate::credentials::scope::Scopes;
use crate::id::KeyId;
use crate::tenants::Tenant;
use crate::time::Timestamp;

impl Key {
    pub fn has_role(&self, role: Role) -> bool {
        let (always, unpinned) = self.kind.rules().roles;
        always == Some(role) || (unpinned == Some(role) && self.policy.subaccount.is_none())
    }

    /// Who holds it, as the audit log names them.
    pub fn holder(&self) -> Option<Person> {
        let kind = if self.kind.is_portal() { PersonType::Portal } else { PersonType::Staff };
        self.person.clone().map(|name| Person { name, kind })
    }

    /// The staff member who opened this portal, and who may be the one using it.
    #[doc(hidden)]
    pub fn opened_by(&self) -> Option<&PersonName> {
        match &self.kind {
            Kind::PortalLink(issuer) | Kind::Portal(issuer) | Kind::ConsentLink { issuer, .. } => {
                issuer.opened_by.as_ref()
            }
            _ => None,
        }
    }

    /// The tenant of an admin key or a static key. Neither is stored.
    pub fn implied_tenant(&self) -> Option<Tenant> {
        (self.is_admin() || self.configured_in().is_some())
            .then(|| Tenant::unstored(self.tenant_id.clone(), self.policy.tier.clone()))
    }

    /// Replaces the scopes that it was issued with.
    pub fn set_scopes(&mut self, scopes: Scopes) {
        (self.policy.scopes, self.policy.inherits_scopes) = (scopes, false);
    }

    /// The stored key whose end is also this one's.
    pub fn backer(&self) -> Option<&KeyId> {
        self.kind.backer().or((self.kind.rules().backer == Backer::Device).then_some(&self.lineage))
    }

    /// Whether its backer still stands behind it. A master key that was removed and added again does not.
    pub fn is_backed_by(&self, backer: &Self, now: Timestamp) -> bool {
        let stands = match self.kind.acting_key() {
            Some(_) => !backer.is_dead(now),
            None => backer.is_usable(now) || backer.logged_out,
        };
        stands && backer.created_at <= self.created_at
    }
}
