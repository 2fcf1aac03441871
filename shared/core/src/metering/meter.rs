//! Meters: the small items that requests write. A key has one, and so have a tenant with shared limits and a
//! token with credits.

use std::time::Duration;

use crate::address::Address;
use crate::credentials::access_token::AccessToken;
use crate::credentials::key::Key;
use crate::credentials::kind::MeterRule;
use crate::id::TenantId;
use crate::time::{DAY, HOUR};

/// Names a meter, and says how its counters are kept.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Meter {
    /// The id of its key or its tenant, or an IP address.
    pub name: String,
    /// The key of the rotation chain whose use is recorded. `None` where the meter keeps only limits.
    pub generation: Option<u32>,
    /// Keys of the rotation chain before this generation have stopped counting here.
    pub oldest_generation: u32,
    /// How long after its last use the item may be deleted. `None` is never.
    pub kept_for: Option<Duration>,
}

impl Meter {
    pub fn of_key(key: &Key) -> Self {
        let rules = key.kind.rules();
        Self {
            name: key.lineage.to_string(),
            generation: (rules.meter != MeterRule::RateOnly).then_some(key.generation),
            oldest_generation: key.oldest_generation,
            // A token must not change the life of its maker's meter.
            kept_for: rules.kept_for.filter(|_| rules.meter != MeterRule::Makers),
        }
    }

    pub fn of_tenant(tenant: &TenantId) -> Self {
        Self::named(tenant.as_str())
    }

    /// It outlasts its token by long enough for the last settlement or refund.
    pub fn of_token(token: &AccessToken) -> Self {
        Self {
            kept_for: Some(DAY * 2),
            ..Self::named(&format!("token/{}/{}", token.key, token.id()))
        }
    }

    pub fn of_address(address: Address) -> Self {
        Self { kept_for: Some(HOUR), ..Self::named(&address.bucket()) }
    }

    /// Counts requests to one of Keyward's routes that has no key to count them on.
    pub fn of_visitor(name: &str) -> Self {
        Self { kept_for: Some(HOUR), ..Self::named(&format!("visitor/{name}")) }
    }

    pub fn of_provider(name: &str) -> Self {
        Self { kept_for: Some(HOUR), ..Self::named(&format!("provider/{name}")) }
    }

    /// A meter of which only the name is known, as in a receipt or a record of the stream.
    pub fn named(name: &str) -> Self {
        Self { name: name.to_owned(), generation: None, oldest_generation: 0, kept_for: None }
    }
}
