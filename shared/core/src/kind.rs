//! The kinds of credential. All are stored as a [`Key`], so that one gate, one revocation and one audit serve them all.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::id::KeyId;
use crate::key::Key;
use crate::tenant::Tenant;
use crate::time::{DAY, Timestamp};

/// The scopes of a read-only key and of a device key.
pub const READS: &str = "markets:read,markets:quote,portfolio:read,trades:read";
pub const DEVICE_IDLE: Duration = DAY.saturating_mul(7);
pub const DEVICE_LIFE: Duration = DAY.saturating_mul(30);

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
    /// `issuer` is the admin key that made the link, unless that is a static one.
    PortalLink {
        issuer: Option<KeyId>,
    },
    Portal {
        issuer: Option<KeyId>,
    },
}

/// How a credential must be presented. In any other place it is unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Channel {
    /// `X-API-Key`, `Authorization: Bearer` or `?api_key=`.
    Key,
    Device,
    Ticket,
    Signature,
}

/// What a route can ask a caller to be, in place of asking for scopes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    Master,
    AdminMaster,
    Session,
    /// A session key with no pin, which only an admin master key can make.
    AdminRootedSession,
    ReadOnly,
    Device,
    WriteToken,
    Ticket,
    PortalLink,
    Portal,
}

impl Kind {
    pub fn channel(&self) -> Channel {
        match self {
            Self::Api
            | Self::ReadOnly
            | Self::WriteToken { .. }
            | Self::PortalLink { .. }
            | Self::Portal { .. } => Channel::Key,
            Self::Master { .. } | Self::Session { .. } => Channel::Signature,
            Self::Device => Channel::Device,
            Self::Ticket { .. } => Channel::Ticket,
        }
    }

    pub fn is_api_key(&self) -> bool {
        matches!(self, Self::Api | Self::ReadOnly)
    }

    /// Whether it lives for an hour at most, and is then forgotten.
    pub fn is_token(&self) -> bool {
        self.is_made_by_a_device() || self.is_portal()
    }

    pub fn is_made_by_a_device(&self) -> bool {
        matches!(self, Self::WriteToken { .. } | Self::Ticket { .. })
    }

    pub fn is_portal(&self) -> bool {
        matches!(self, Self::PortalLink { .. } | Self::Portal { .. })
    }

    /// The key whose end is also this one's.
    pub fn backer(&self) -> Option<&KeyId> {
        match self {
            Self::Session { master, .. } => Some(master),
            Self::PortalLink { issuer } | Self::Portal { issuer } => issuer.as_ref(),
            _ => None,
        }
    }

    /// As audit entries name it.
    pub fn noun(&self) -> &'static str {
        match self {
            Self::Api | Self::ReadOnly => "key",
            Self::Master { .. } => "master_key",
            Self::Session { .. } => "session_key",
            Self::Device => "device_key",
            Self::WriteToken { .. } => "write_token",
            Self::Ticket { .. } => "ticket",
            Self::PortalLink { .. } => "portal_link",
            Self::Portal { .. } => "portal_session",
        }
    }
}

impl Role {
    pub fn signs(self) -> bool {
        matches!(self, Self::Master | Self::AdminMaster | Self::Session | Self::AdminRootedSession)
    }

    /// For messages and documentation.
    pub fn described(self) -> &'static str {
        match self {
            Self::Master => "a master key",
            Self::AdminMaster => "an admin master key",
            Self::Session => "a session key",
            Self::AdminRootedSession => "an admin-rooted session key",
            Self::ReadOnly => "a read-only API key",
            Self::Device => "a device key",
            Self::WriteToken => "a pairing's write token",
            Self::Ticket => "a WebSocket ticket",
            Self::PortalLink => "a portal link's token",
            Self::Portal => "a portal session",
        }
    }

    pub fn any_of(roles: &[Self]) -> String {
        roles.iter().map(|role| role.described()).collect::<Vec<_>>().join(" or ")
    }
}

impl Key {
    pub fn has_role(&self, role: Role) -> bool {
        match (&self.kind, role) {
            (Kind::Master { .. }, Role::AdminMaster)
            | (Kind::Session { .. }, Role::AdminRootedSession) => self.policy.subaccount.is_none(),
            (Kind::Master { .. }, Role::Master)
            | (Kind::Session { .. }, Role::Session)
            | (Kind::ReadOnly, Role::ReadOnly)
            | (Kind::Device, Role::Device)
            | (Kind::WriteToken { .. }, Role::WriteToken)
            | (Kind::PortalLink { .. }, Role::PortalLink)
            | (Kind::Portal { .. }, Role::Portal)
            | (Kind::Ticket { .. }, Role::Ticket) => true,
            _ => false,
        }
    }

    /// The key as it acts today: any but an ordinary API key follows its tenant's tier.
    pub fn under(mut self, tenant: &Tenant) -> Self {
        if self.kind != Kind::Api {
            self.policy.tier = tenant.tier.clone();
        }
        if self.has_role(Role::Portal) {
            // They let it grant, not call: the gate admits a portal by its role alone.
            self.policy.scopes = tenant.grantable().cloned().unwrap_or_default();
        }
        self
    }

    /// A device key, with the end that idleness gives it if that comes first.
    pub fn idle_since(mut self, last_used_at: Option<Timestamp>) -> Self {
        if self.kind == Kind::Device {
            let end = last_used_at.unwrap_or(self.created_at) + DEVICE_IDLE;
            self.policy.expires_at = Some(self.policy.expires_at.map_or(end, |life| life.min(end)));
        }
        self
    }

    /// Whether its backer still stands behind it. A master key that was removed and added again does not.
    pub fn is_backed_by(&self, backer: &Self, now: Timestamp) -> bool {
        backer.is_usable(now) && backer.created_at <= self.created_at
    }
}
