//! The questions that each kind of credential answers.

use std::time::Duration;

use super::Role;
use crate::id::KeyId;

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Rules<'a> {
    /// As audit entries name it.
    pub noun: &'static str,
    pub channel: Channel,
    /// `None` for a token, which is never listed.
    pub family: Option<Family>,
    /// The role that it always has, and the one that it also has when it is not pinned to a subaccount.
    pub roles: (Option<Role>, Option<Role>),
    pub entry: Entry,
    pub scopes: ScopesFrom,
    /// If not, it follows its tenant's tier.
    pub has_own_tier: bool,
    pub meter: MeterRule,
    pub manages: Manages,
    /// Whether it can make other credentials and go on working.
    pub mints: bool,
    /// How many of its kind a tenant may make. Admins are not capped.
    pub cap: Option<Cap>,
    pub lifetime: Lifetime,
    /// It also ends once it has gone unused for this long.
    pub idle: Option<Duration>,
    pub backer: Backer<'a>,
    /// Whether it opens a tenant's portal, and so acts for the tenant as a whole.
    pub is_portal: bool,
    /// How long it stays in the store after it has ended. `None` is for good.
    pub kept_for: Option<Duration>,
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
    /// Never by itself: only through its access tokens.
    Token,
}

/// The credentials that are listed together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Family {
    #[default]
    ApiKeys,
    Masters,
    Sessions,
    Devices,
    Connections,
    Staff,
}

/// Which routes let it in, besides those that name one of its roles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// Those whose scopes it holds, even if they ask for none.
    AnyKey,
    /// Those that ask for at least one scope, if it holds them all.
    NamedScopes,
    /// Those of Keyward's own that its admin role may call, apart from those that verify keys.
    Administration,
    RoleOnly,
}

/// Where its scopes come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScopesFrom {
    /// They are chosen when it is issued, and can be changed.
    Issuer,
    /// `KEYWARD_READ_SCOPES`, as it was when the credential was issued.
    Reads,
    /// What its tenant may grant today. They let it grant, not call.
    TenantsGrantable,
    Nothing,
}

/// Where its requests are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MeterRule {
    /// On a meter that it shares only with its rotations.
    Own,
    /// On its maker's, so that making more of them cannot multiply a limit.
    Makers,
    /// On a meter of its own that keeps no usage.
    RateOnly,
}

/// Which API keys it may create, change and revoke.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manages {
    Nothing,
    /// With `auth:manage`: those that reach no further than it does.
    KeysWithinItself,
    /// Those that only read. They may outlive it.
    ReadOnlyKeys,
    /// Those within what its tenant may grant. They may outlive it.
    TenantsKeys,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    /// Its end, if it has one, can be moved, even after it has passed.
    Adjustable,
    /// Its maker chooses the end, once.
    Chosen,
    Fixed(Duration),
    /// Each refresh moves its end, until that has passed.
    Renewed,
    /// It is not easily replaced, so its own account can add it again after removing it.
    UntilRemoved,
}

/// The key whose end is also this one's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backer<'a> {
    Nobody,
    Master(&'a KeyId),
    /// The stored admin key or the staff session that issued it.
    Admin(&'a KeyId),
    /// The static admin key that issued it, for as long as that is configured. `None` if it was not recorded.
    StaticAdmin(Option<&'a KeyId>),
    /// The API key that its requests are judged and metered as. Suspending that key suspends it too, and does not end it.
    ActingKey(&'a KeyId),
    /// The device key whose meter it shares. Logging the device out is not such an end.
    Device,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cap {
    pub within: Within,
    /// How many may work at once.
    pub active: usize,
    pub per_hour: Option<usize>,
}

/// Which credentials count together against a cap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Within {
    /// All the API keys that the tenant made itself.
    Tenant,
    /// All that the tenant has of one kind.
    TenantsOfItsKind,
    /// Those of one kind that one credential made.
    Maker,
}

impl Lifetime {
    /// How long it works, where its kind decides that.
    pub fn fixed(self) -> Option<Duration> {
        if let Self::Fixed(life) = self { Some(life) } else { None }
    }
}
