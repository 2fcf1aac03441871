//! Roles: what a route can ask a caller to be.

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
    ConsentLink,
    Staff,
}

impl Role {
    pub fn signs(self) -> bool {
        matches!(self, Self::Master | Self::AdminMaster | Self::Session | Self::AdminRootedSession)
    }

    /// Whether its secret comes from a URL, which any web page can make a visitor's browser open.
    pub fn arrives_in_a_url(self) -> bool {
        matches!(self, Self::Ticket | Self::PortalLink | Self::ConsentLink)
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
            Self::ConsentLink => "a consent link's token",
            Self::Portal => "a portal session",
            Self::Staff => "a staff session",
        }
    }

    pub fn any_of(roles: &[Self]) -> String {
        roles.iter().map(|role| role.described()).collect::<Vec<_>>().join(" or ")
    }
}
