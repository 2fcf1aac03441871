//! An API key as it is stored: everything about it but its secret and its counters.

mod effective;
mod erasure;
mod in_force;
mod item;
mod policy;
pub mod spellings;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::in_force::KeyInForce;
pub use self::item::{DamagedKey, KeyItem};
pub use self::policy::{Policy, WebhookSetter};
use crate::audit::PersonName;
use crate::credentials::admin::{AdminRole, Admins};
use crate::credentials::key_hash::HashScheme;
use crate::credentials::kind::{Entry, Kind, Lifetime};
use crate::credentials::scope::KEYS_VERIFY;
use crate::error::Result;
use crate::id::{KeyId, TenantId};
use crate::secrets::pepper::{PepperedDigest, Ring};
use crate::secrets::secret::{ApiKey, KeyHint};
use crate::secrets::webhook_secrets::WebhookSecrets;
use crate::settings::{ADMIN_API_KEYS, API_KEYS};
use crate::time::Timestamp;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Key {
    pub id: KeyId,
    pub tenant_id: TenantId,
    pub hint: KeyHint,
    #[serde(default)]
    pub kind: Kind,
    /// `None` for a master key or a session key, which proves itself by signing.
    #[serde(rename = "verifier")]
    pub digest: Option<PepperedDigest>,
    /// It was imported by this hash of it, which its id and its digest are made from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hash_scheme: Option<HashScheme>,
    /// What its tokens are checked against. It is written when the first one is made.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token_check: Option<String>,
    pub webhook_secrets: WebhookSecrets,
    #[serde(flatten)]
    pub policy: Policy,
    pub state: State,
    /// The first key of this key's rotation chain. The whole chain shares one meter.
    pub lineage: KeyId,
    /// How many rotations came before this key.
    pub generation: u32,
    /// The key that replaced this one.
    pub successor: Option<KeyId>,
    /// The earlier keys of the rotation chain that still worked when this one was made.
    #[serde(default)]
    pub predecessors: Vec<KeyId>,
    /// The lowest generation among them. The meter may forget any below it.
    #[serde(default)]
    pub oldest_generation: u32,
    /// Set once the key has left its rotation chain; until then the meter has it.
    pub last_used_at: Option<Timestamp>,
    /// The key that minted this one; `None` for the command line.
    pub created_by: Option<String>,
    /// Who holds it: a staff session's staff member, or the `user` that a portal's link was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub person: Option<PersonName>,
    pub created_at: Timestamp,
    /// Rises with every edit, even two in one millisecond.
    pub updated_at: Timestamp,
    pub revoked_at: Option<Timestamp>,
    /// It is revoked because it logged out, which does not end its tokens.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub logged_out: bool,
    /// The latest end that its tenant may give it: the one that an admin set, or [`Timestamp::NEVER`].
    /// `None` if it was stored without that being recorded.
    pub latest_end: Option<Timestamp>,
    /// Stands for a public key in cascades, where an earlier registration of it has left links under its id.
    pub registration: Option<KeyId>,
    /// The same public key's earlier registrations, where what they made has not met a cascade.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<Registration>,
    /// A mark under its id will outlast this item, so that its public key is never registered again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_tombstone: bool,
    /// Its tenant was erased, and this is the mark that is left.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_erased: bool,
    /// Counts writes, for optimistic locking.
    pub revision: u64,
    #[serde(skip)]
    pub source: DefinedIn,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Registration {
    pub tenant_id: TenantId,
    pub link_id: KeyId,
}

/// What has been done to a key. Expiry is not a state: it follows from the time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Active,
    Rotated,
    Revoked,
}

/// `active` and `rotated` keys work; `disabled`, `expired` and `revoked` ones do not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = KeyStatus)]
pub enum Status {
    Active,
    Rotated,
    Disabled,
    Expired,
    Revoked,
}

/// `env` for what is configured in `API_KEYS` or `ADMIN_API_KEYS`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = Source)]
pub enum DefinedIn {
    Env,
    #[default]
    Store,
}

#[doc(hidden)]
#[deprecated = "use `DefinedIn`"]
pub type Source = DefinedIn;

impl Key {
    pub fn new(
        ring: &Ring,
        secret: &ApiKey,
        hint: KeyHint,
        tenant_id: TenantId,
        policy: Policy,
        now: Timestamp,
    ) -> Result<Self> {
        Ok(Self {
            hint,
            digest: Some(ring.peppered_digest(secret)?),
            ..Self::without_secret(ring.key_id(secret), tenant_id, policy, now)
        })
    }

    pub fn without_secret(id: KeyId, tenant_id: TenantId, policy: Policy, now: Timestamp) -> Self {
        Self {
            lineage: id.clone(),
            id,
            tenant_id,
            hint: KeyHint::default(),
            kind: Kind::Api,
            digest: None,
            hash_scheme: None,
            token_check: None,
            webhook_secrets: WebhookSecrets::default(),
            latest_end: (policy.expires_at).or(Some(Timestamp::NEVER)),
            policy,
            state: State::Active,
            generation: 0,
            successor: None,
            predecessors: Vec::new(),
            oldest_generation: 0,
            last_used_at: None,
            created_by: None,
            person: None,
            created_at: now,
            updated_at: now,
            revoked_at: None,
            logged_out: false,
            registration: None,
            earlier: Vec::new(),
            has_tombstone: false,
            is_erased: false,
            revision: 0,
            source: DefinedIn::Store,
        }
    }

    /// What its digest is made from, if `secret` is its secret.
    pub fn stored_form_of(&self, secret: &ApiKey) -> ApiKey {
        self.hash_scheme.map_or_else(|| secret.clone(), |scheme| scheme.stand_in(secret))
    }

    pub fn status(&self, now: Timestamp) -> Status {
        self.state.status(self.policy.expires_at, self.policy.disabled, now)
    }

    pub fn is_usable(&self, now: Timestamp) -> bool {
        self.is_live(now) && !self.policy.disabled
    }

    /// Whether it works, or would if it were not suspended.
    pub fn is_live(&self, now: Timestamp) -> bool {
        !matches!(self.status(now), Status::Expired | Status::Revoked)
    }

    /// Whether it is live, and has no successor.
    pub fn is_current(&self, now: Timestamp) -> bool {
        self.state == State::Active && self.is_live(now)
    }

    /// Whether nothing can make it work again. An expired API key that was not rotated can be given a later end.
    pub fn is_dead(&self, now: Timestamp) -> bool {
        let adjustable = self.kind.rules().lifetime == Lifetime::Adjustable;
        !(self.is_live(now) || (self.state == State::Active && adjustable))
    }

    /// Whether revoking it would change nothing.
    pub fn is_fully_revoked(&self) -> bool {
        self.state == State::Revoked && !self.logged_out
    }

    /// The id that links name it by, as a maker and as a child.
    pub fn link_id(&self) -> &KeyId {
        self.registration.as_ref().unwrap_or(&self.id)
    }

    /// Oldest first, and this one last. Only a public key can have several.
    pub fn registrations(&self) -> Vec<Registration> {
        let own =
            Registration { tenant_id: self.tenant_id.clone(), link_id: self.link_id().clone() };
        self.earlier.iter().cloned().chain([own]).collect()
    }

    pub fn is_admin(&self) -> bool {
        self.tenant_id.is_admin()
    }

    /// Whether it was made to be put in a web page.
    pub fn is_public(&self) -> bool {
        self.policy.allowed_origins.is_some()
    }

    pub fn admin_role(&self) -> Option<AdminRole> {
        self.is_admin().then_some(self.policy.role)
    }

    /// Whether `KEYWARD_STORED_ADMIN_KEYS` applies to it.
    pub fn is_stored_admin_key(&self) -> bool {
        self.is_admin() && self.kind.is_api_key() && self.configured_in().is_none()
    }

    /// An admin key's scopes follow from its role.
    pub fn has_scope(&self, scope: &str) -> bool {
        let holders = if scope == KEYS_VERIFY { Admins::Backend } else { Admins::Owner };
        match self.admin_role() {
            Some(_) if scope == KEYS_VERIFY && self.kind.rules().entry == Entry::Administration => {
                false
            }
            Some(role) => holders.roles().contains(&role),
            None => self.policy.scopes.contains(scope),
        }
    }

    /// Whether its `webhookUrl` may be sent what takes `scope` to read.
    pub fn webhook_has_scope(&self, scope: &str) -> bool {
        self.has_scope(scope) && self.policy.webhook_scopes().is_none_or(|all| all.contains(scope))
    }

    /// The scopes to show: `*` alone for an owner's key, which holds them all.
    pub fn shown_scopes(&self) -> Vec<String> {
        match self.admin_role() {
            Some(AdminRole::Owner) => vec!["*".to_owned()],
            Some(_) => Vec::from_iter(self.has_scope(KEYS_VERIFY).then(|| KEYS_VERIFY.to_owned())),
            None => self.policy.scopes.iter().map(str::to_owned).collect(),
        }
    }

    /// The peppers that its digest and its webhook secrets are under.
    pub fn peppers(&self) -> impl Iterator<Item = u32> {
        self.webhook_secrets.peppers().chain(self.digest.as_ref().map(|digest| digest.pepper))
    }

    /// The setting that holds this key, if it is static.
    pub fn configured_in(&self) -> Option<&'static str> {
        (self.source == DefinedIn::Env).then_some(if self.is_admin() {
            ADMIN_API_KEYS
        } else {
            API_KEYS
        })
    }
}

impl State {
    pub fn status(self, expires_at: Option<Timestamp>, disabled: bool, now: Timestamp) -> Status {
        match self {
            Self::Revoked => Status::Revoked,
            _ if expires_at.is_some_and(|end| end <= now) => Status::Expired,
            _ if disabled => Status::Disabled,
            Self::Rotated => Status::Rotated,
            Self::Active => Status::Active,
        }
    }
}
