//! Scopes: what a credential may do.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::checked_string;
use crate::text::{Invalid, comma_separated, quoted};

pub const AUTH_MANAGE: &str = "auth:manage";
pub const WEBHOOKS_MANAGE: &str = "webhooks:manage";
/// Reaches every tenant, so only an admin can grant it.
pub const KEYS_VERIFY: &str = "keys:verify";

pub const MAX_SCOPES: usize = 100;
const MAX_LENGTH: usize = 100;

checked_string!(
    /// `resource:action`. Matched exactly: there are no wildcards.
    #[schema(example = "markets:read")]
    Scope,
    |text| {
        let word = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-/".contains(&b));
        if text.len() <= MAX_LENGTH && text.contains(':') && text.split(':').all(word) {
            return Ok(());
        }
        Err(format!(
            "{} is not a scope: write resource:action in letters, digits and . _ - / (at most {MAX_LENGTH} characters)",
            quoted(text)
        ))
    }
);

/// Whether a scope is about Keyward's own routes, rather than about the API that it guards.
pub fn is_keywards_own(scope: &str) -> bool {
    [AUTH_MANAGE, KEYS_VERIFY, "audit:read"].contains(&scope) || scope.starts_with("webhooks:")
}

/// Up to 100 distinct scopes. An empty list grants nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "Vec<Scope>")]
pub struct Scopes(Vec<Scope>);

impl Scopes {
    pub fn contains(&self, scope: &str) -> bool {
        self.0.iter().any(|held| held.as_str() == scope)
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(Scope::as_str)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// These, and then those of `more` that are not among them.
    pub fn with(&self, more: &Self) -> Result<Self, Invalid> {
        [&self.0[..], &more.0].concat().try_into()
    }

    /// Those that are not Keyward's own. A token or a public key can hold no other.
    pub fn of_the_guarded_api(&self) -> Self {
        self.filtered(|scope| !is_keywards_own(scope))
    }

    /// Those that `keep` accepts.
    pub fn filtered(&self, keep: impl Fn(&str) -> bool) -> Self {
        Self(self.0.iter().filter(|scope| keep(scope.as_str())).cloned().collect())
    }
}

impl TryFrom<Vec<Scope>> for Scopes {
    type Error = Invalid;

    fn try_from(mut scopes: Vec<Scope>) -> Result<Self, Invalid> {
        let mut seen = std::collections::HashSet::new();
        scopes.retain(|scope| seen.insert(scope.clone()));
        if scopes.len() > MAX_SCOPES {
            return Err(Invalid(format!("at most {MAX_SCOPES} scopes are allowed")));
        }
        Ok(Self(scopes))
    }
}

impl std::str::FromStr for Scopes {
    type Err = Invalid;

    /// Reads a comma-separated list.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        comma_separated(text).map(str::parse).collect::<Result<Vec<_>, _>>()?.try_into()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_scope_needs_both_halves_and_no_wildcard() {
        assert!("orders.v2:line-items:read".parse::<Scope>().is_ok());
        for bad in ["", "read", ":read", "orders:", "*", "orders:*", "a:b c", "a:b,c:d", "a:b\n"] {
            assert!(bad.parse::<Scope>().is_err(), "{bad:?}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn scopes_can_be_joined_for_a_header_and_split_again(text in "([a-c]{1,2}:[a-c/]{1,2}[, ]{1,2}){0,5}|\\PC{0,12}") {
            if let Ok(scopes) = text.parse::<Scopes>() {
                prop_assert_eq!(scopes.iter().collect::<Vec<_>>().join(",").parse::<Scopes>(), Ok(scopes));
            }
        }
    }
}
