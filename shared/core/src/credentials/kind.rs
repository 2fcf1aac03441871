//! The kinds of credential, and the one place that describes each of them.
//!
//! All are stored as a `Key`, so that one gate, one revocation and one audit serve them all. Other
//! code asks a kind's [`Rules`], and never which kind it is.

mod role;
mod rules;

use serde::{Deserialize, Serialize};

pub use self::role::Role;
pub use self::rules::{
    Backer, Cap, Channel, Entry, Family, Lifetime, Manages, MeterRule, Rules, ScopesFrom, Within,
};
use crate::audit::PersonName;
use crate::credentials::connection::Connection;
use crate::id::KeyId;
use crate::time::{DAY, HOUR, MINUTE, SECOND};

#[doc(hidden)]
#[deprecated = "use `MeterRule`"]
pub type Metering = MeterRule;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "is", rename_all = "camelCase", rename_all_fields = "camelCase")]
#[non_exhaustive]
pub enum Kind {
    #[default]
    Api,
    ReadOnly,
    Master {
        signature_type: u8,
        public_key: String,
    },
    Session {
        public_key: String,
        master: KeyId,
    },
    Device,
    WriteToken {
        pairing: String,
    },
    Ticket {
        device: KeyId,
    },
    PortalLink(Issuer),
    Portal(Issuer),
    /// A portal link that opens only the consent page of one authorization request.
    ConsentLink {
        issuer: Issuer,
        /// The SHA-256 of the request's challenge.
        challenge: String,
    },
    Connection(Box<Connection>),
    /// A staff member who has signed in with the identity provider. Its role is in its policy, as an admin key's is.
    StaffSession {
        /// A digest of the provider and of its id for the person, which stays the same when their name changes.
        account: String,
    },
}

/// The admin key or the staff session that made a portal's link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Issuer {
    #[serde(rename = "issuer")]
    pub stored: Option<KeyId>,
    /// It is in `ADMIN_API_KEYS`.
    #[serde(rename = "staticIssuer", default, skip_serializing_if = "Option::is_none")]
    pub configured: Option<KeyId>,
    /// The staff member whose session it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub opened_by: Option<PersonName>,
}

/// A custom tier has its own number of active keys.
pub const SELF_SERVED: Cap = Cap { within: Within::Tenant, active: 5, per_hour: Some(20) };
const CONNECTIONS: Cap = Cap { within: Within::TenantsOfItsKind, active: 100, per_hour: Some(300) };
const PER_MAKER: Cap = Cap { within: Within::Maker, active: 1_000, per_hour: None };

impl Issuer {
    fn as_backer(&self) -> Backer<'_> {
        self.stored.as_ref().map_or(Backer::StaticAdmin(self.configured.as_ref()), Backer::Admin)
    }
}

impl Kind {
    /// No arm borrows from another, so a new kind or a new rule does not compile until every answer is given.
    pub fn rules(&self) -> Rules<'_> {
        match self {
            Self::Api => Rules {
                noun: "key",
                channel: Channel::Key,
                family: Some(Family::ApiKeys),
                roles: (None, None),
                entry: Entry::AnyKey,
                scopes: ScopesFrom::Issuer,
                has_own_tier: true,
                meter: MeterRule::Own,
                manages: Manages::KeysWithinItself,
                mints: true,
                cap: Some(SELF_SERVED),
                lifetime: Lifetime::Adjustable,
                idle: None,
                backer: Backer::Nobody,
                is_portal: false,
                kept_for: None,
            },
            Self::ReadOnly => Rules {
                noun: "key",
                channel: Channel::Key,
                family: Some(Family::ApiKeys),
                roles: (Some(Role::ReadOnly), None),
                entry: Entry::AnyKey,
                scopes: ScopesFrom::Reads,
                has_own_tier: false,
                meter: MeterRule::Own,
                manages: Manages::Nothing,
                mints: false,
                cap: Some(SELF_SERVED),
                lifetime: Lifetime::Adjustable,
                idle: None,
                backer: Backer::Nobody,
                is_portal: false,
                kept_for: None,
            },
            Self::Master { .. } => Rules {
                noun: "master_key",
                channel: Channel::Signature,
                family: Some(Family::Masters),
                roles: (Some(Role::Master), Some(Role::AdminMaster)),
                entry: Entry::RoleOnly,
                scopes: ScopesFrom::Nothing,
                has_own_tier: false,
                meter: MeterRule::Own,
                manages: Manages::ReadOnlyKeys,
                mints: true,
                cap: Some(PER_MAKER),
                lifetime: Lifetime::UntilRemoved,
                idle: None,
                backer: Backer::Nobody,
                is_portal: false,
                kept_for: None,
            },
            Self::Session { master, .. } => Rules {
                noun: "session_key",
                channel: Channel::Signature,
                family: Some(Family::Sessions),
                roles: (Some(Role::Session), Some(Role::AdminRootedSession)),
                entry: Entry::RoleOnly,
                scopes: ScopesFrom::Nothing,
                has_own_tier: false,
                meter: MeterRule::Own,
                manages: Manages::ReadOnlyKeys,
                mints: true,
                cap: Some(PER_MAKER),
                lifetime: Lifetime::Chosen,
                idle: None,
                backer: Backer::Master(master),
                is_portal: false,
                kept_for: Some(DAY * 30),
            },
            Self::Device => Rules {
                noun: "device_key",
                channel: Channel::Device,
                family: Some(Family::Devices),
                roles: (Some(Role::Device), None),
                entry: Entry::NamedScopes,
                scopes: ScopesFrom::Reads,
                has_own_tier: false,
                meter: MeterRule::Own,
                manages: Manages::Nothing,
                mints: true,
                cap: Some(PER_MAKER),
                lifetime: Lifetime::Fixed(DAY * 30),
                idle: Some(DAY * 7),
                backer: Backer::Nobody,
                is_portal: false,
                kept_for: Some(DAY * 30),
            },
            Self::WriteToken { .. } => Rules {
                noun: "write_token",
                channel: Channel::Key,
                family: None,
                roles: (Some(Role::WriteToken), None),
                entry: Entry::RoleOnly,
                scopes: ScopesFrom::Nothing,
                has_own_tier: false,
                meter: MeterRule::Makers,
                manages: Manages::Nothing,
                mints: false,
                cap: Some(PER_MAKER),
                lifetime: Lifetime::Fixed(SECOND * 180),
                idle: None,
                backer: Backer::Device,
                is_portal: false,
                kept_for: Some(HOUR),
            },
            Self::Ticket { .. } => Rules {
                noun: "ticket",
                channel: Channel::Ticket,
                family: None,
                roles: (Some(Role::Ticket), None),
                entry: Entry::RoleOnly,
                scopes: ScopesFrom::Nothing,
                has_own_tier: false,
                meter: MeterRule::Makers,
                manages: Manages::Nothing,
                mints: false,
                cap: Some(PER_MAKER),
                lifetime: Lifetime::Fixed(SECOND * 30),
                idle: None,
                backer: Backer::Device,
                is_portal: false,
                kept_for: Some(HOUR),
            },
            Self::PortalLink(issuer) => Rules {
                noun: "portal_link",
                channel: Channel::Key,
                family: None,
                roles: (Some(Role::PortalLink), None),
                entry: Entry::RoleOnly,
                scopes: ScopesFrom::Nothing,
                has_own_tier: false,
                meter: MeterRule::RateOnly,
                manages: Manages::Nothing,
                mints: false,
                cap: None,
                lifetime: Lifetime::Fixed(MINUTE * 5),
                idle: None,
                backer: issuer.as_backer(),
                is_portal: true,
                kept_for: Some(HOUR),
            },
            Self::Portal(issuer) => Rules {
                noun: "portal_session",
                channel: Channel::Key,
                family: None,
                roles: (Some(Role::Portal), None),
                entry: Entry::RoleOnly,
                scopes: ScopesFrom::TenantsGrantable,
                has_own_tier: false,
                meter: MeterRule::RateOnly,
                manages: Manages::TenantsKeys,
                mints: true,
                cap: None,
                lifetime: Lifetime::Fixed(HOUR),
                idle: None,
                backer: issuer.as_backer(),
                is_portal: true,
                kept_for: Some(HOUR),
            },
            Self::ConsentLink { issuer, .. } => Rules {
                noun: "consent_link",
                channel: Channel::Key,
                family: None,
                roles: (Some(Role::ConsentLink), None),
                entry: Entry::RoleOnly,
                scopes: ScopesFrom::TenantsGrantable,
                has_own_tier: false,
                meter: MeterRule::RateOnly,
                manages: Manages::TenantsKeys,
                mints: false,
                cap: None,
                lifetime: Lifetime::Fixed(MINUTE * 5),
                idle: None,
                backer: issuer.as_backer(),
                is_portal: true,
                kept_for: Some(HOUR),
            },
            Self::Connection(connection) => Rules {
                noun: "connection",
                channel: Channel::Token,
                family: Some(Family::Connections),
                roles: (None, None),
                entry: Entry::AnyKey,
                scopes: ScopesFrom::Issuer,
                has_own_tier: true,
                meter: MeterRule::Own,
                manages: Manages::Nothing,
                mints: false,
                cap: Some(CONNECTIONS),
                lifetime: Lifetime::Renewed,
                idle: None,
                backer: connection.key.as_ref().map_or(Backer::Nobody, Backer::ActingKey),
                is_portal: false,
                kept_for: Some(DAY * 30),
            },
            Self::StaffSession { .. } => Rules {
                noun: "staff_session",
                channel: Channel::Key,
                family: Some(Family::Staff),
                roles: (Some(Role::Staff), None),
                entry: Entry::Administration,
                scopes: ScopesFrom::Nothing,
                has_own_tier: true,
                meter: MeterRule::RateOnly,
                manages: Manages::KeysWithinItself,
                mints: true,
                cap: None,
                lifetime: Lifetime::Chosen,
                idle: None,
                backer: Backer::Nobody,
                is_portal: false,
                // What it made outlives it, and is traced to its person through it.
                kept_for: Some(DAY * 400),
            },
        }
    }

    pub fn connection(&self) -> Option<&Connection> {
        if let Self::Connection(connection) = self { Some(connection) } else { None }
    }

    /// The API key that its requests are judged and metered as, if that is not itself.
    pub fn acting_key(&self) -> Option<&KeyId> {
        if let Backer::ActingKey(id) = self.rules().backer { Some(id) } else { None }
    }

    pub fn channel(&self) -> Channel {
        self.rules().channel
    }

    /// As audit entries name it.
    pub fn noun(&self) -> &'static str {
        self.rules().noun
    }

    /// As messages name it.
    pub fn described(&self) -> String {
        if self.is_api_key() { "API key".to_owned() } else { self.noun().replace('_', " ") }
    }

    pub fn is_api_key(&self) -> bool {
        self.rules().family == Some(Family::ApiKeys)
    }

    /// Whether it lives for an hour at most, and is never listed.
    pub fn is_token(&self) -> bool {
        self.rules().family.is_none()
    }

    /// Whether it can work for good. A backup holds only these: whoever had a session or a connection signs in again.
    pub fn is_lasting(&self) -> bool {
        self.rules().kept_for.is_none()
    }

    pub fn is_made_by_a_device(&self) -> bool {
        self.rules().meter == MeterRule::Makers
    }

    /// Whether it is a portal link, a consent link or a portal session.
    pub fn is_portal(&self) -> bool {
        self.rules().is_portal
    }

    /// The stored key that it names, and whose end is also its own.
    pub fn backer(&self) -> Option<&KeyId> {
        match self.rules().backer {
            Backer::Master(id) | Backer::Admin(id) | Backer::ActingKey(id) => Some(id),
            Backer::Nobody | Backer::StaticAdmin(_) | Backer::Device => None,
        }
    }
}
