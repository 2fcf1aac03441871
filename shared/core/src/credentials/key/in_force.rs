//! A key as it acts today, given its tenant and its last use.

use std::ops::Deref;

use serde::Serialize;

use super::Key;
use crate::credentials::kind::ScopesFrom;
use crate::credentials::scope::Scopes;
use crate::tenants::Tenant;
use crate::time::Timestamp;

/// A key with the tier, the scopes and the end that apply to it today.
///
/// It reads as a [`Key`], but cannot be changed or saved as one: that would make a downgrade's cuts permanent.
/// [`KeyInForce::into_issued`] gives the key to edit.
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
pub struct KeyInForce {
    key: Key,
    /// The scopes that it was issued with, where its tenant has a say in them.
    #[serde(skip)]
    issued_scopes: Option<Scopes>,
    #[serde(skip)]
    issued_end: Option<Timestamp>,
}

impl Key {
    /// The key with all that it takes from its tenant filled in.
    pub fn under(mut self, tenant: &Tenant) -> KeyInForce {
        let (rules, follows) = (self.kind.rules(), tenant.keys_follow_tier());
        if follows || !rules.has_own_tier {
            self.policy.tier = tenant.tier.clone();
        }
        let in_force = match rules.scopes {
            ScopesFrom::TenantsGrantable => tenant.grantable().cloned().unwrap_or_default(),
            _ if !follows => return KeyInForce::as_issued(self),
            _ if self.policy.inherits_scopes => tenant.inherited_scopes(),
            _ => self.policy.scopes.filtered(|scope| tenant.leaves(scope)),
        };
        let in_force = if self.is_public() { in_force.of_the_guarded_api() } else { in_force };
        let issued_scopes = Some(std::mem::replace(&mut self.policy.scopes, in_force));
        KeyInForce { issued_scopes, ..KeyInForce::as_issued(self) }
    }
}

impl KeyInForce {
    /// The key with nothing taken from its tenant, for when that is unknown or does not matter.
    pub fn as_issued(key: Key) -> Self {
        Self { issued_scopes: None, issued_end: key.policy.expires_at, key }
    }

    /// The key with the end that idleness gives it, if that comes first.
    pub fn idle_since(mut self, last_used_at: Option<Timestamp>) -> Self {
        if let Some(idle) = self.kind.rules().idle {
            let end = last_used_at.unwrap_or(self.created_at) + idle;
            self.key.policy.expires_at = Some(self.issued_end.map_or(end, |life| life.min(end)));
        }
        self
    }

    /// The key as a token with these `scopes` has it. `None` leaves it all that are not Keyward's own.
    pub fn through_token(mut self, scopes: Option<&Scopes>) -> Self {
        let held = &self.key.policy.scopes;
        let left =
            held.of_the_guarded_api().filtered(|it| scopes.is_none_or(|all| all.contains(it)));
        let held = std::mem::replace(&mut self.key.policy.scopes, left);
        self.issued_scopes.get_or_insert(held);
        self
    }

    /// The key to edit and save, with the scopes and the end that it was issued with.
    ///
    /// It keeps the tier in force, since a key that follows its tenant's tier does so for good.
    pub fn into_issued(self) -> Key {
        let Self { mut key, issued_scopes, issued_end } = self;
        if let Some(issued) = issued_scopes {
            key.policy.scopes = issued;
        }
        key.policy.expires_at = issued_end;
        key
    }

    /// The scopes that it was issued with and that its tenant does not leave it.
    pub fn withheld_scopes(&self) -> Vec<String> {
        let own = self.issued_scopes.iter().filter(|_| !self.policy.inherits_scopes);
        own.flat_map(Scopes::iter).filter(|it| !self.has_scope(it)).map(str::to_owned).collect()
    }
}

impl Deref for KeyInForce {
    type Target = Key;

    fn deref(&self) -> &Key {
        &self.key
    }
}
