//! What a route asks of its callers.

use keyward_core::credentials::admin::Admins;
use keyward_core::credentials::connection::{Resource, ResourceDigest};
use keyward_core::credentials::kind::Role;

/// With nothing added, any usable key passes, at a cost of one credit.
#[derive(Clone, Debug)]
pub struct Demand {
    pub(crate) admin: bool,
    /// The admin keys that pass. They need none of the scopes.
    pub(crate) admins: Admins,
    pub(crate) public: bool,
    pub(crate) scopes: Vec<String>,
    pub(crate) feature: Option<String>,
    pub(crate) resource: Option<ResourceDigest>,
    pub(crate) cost: u32,
    pub(crate) is_estimate: bool,
    pub(crate) roles: Vec<Role>,
    /// Whether a caller with none of the roles can pass by its scopes.
    pub(crate) by_scope: bool,
    pub(crate) counting: Counting,
    pub(crate) defers_credits: bool,
    pub(crate) is_billed: bool,
    pub(crate) only_reads: bool,
    pub(crate) is_about_own_session: bool,
    pub(crate) is_for_staff: bool,
    pub(crate) is_served_by_keyward: bool,
    pub(crate) makes_a_token: bool,
}

/// How a request meets its caller's limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counting {
    Limited,
    /// It counts against its key's rate limit, and makes no charge.
    RateOnly,
    /// It counts as a use, and no limit refuses it.
    Unlimited,
    /// Its meters are not touched.
    Uncounted,
}

impl Default for Demand {
    fn default() -> Self {
        Self {
            admin: false,
            admins: Admins::Owner,
            public: false,
            scopes: Vec::new(),
            feature: None,
            resource: None,
            cost: 1,
            is_estimate: false,
            roles: Vec::new(),
            by_scope: true,
            counting: Counting::Limited,
            defers_credits: false,
            is_billed: true,
            only_reads: false,
            is_about_own_session: false,
            is_for_staff: false,
            is_served_by_keyward: false,
            makes_a_token: false,
        }
    }
}

impl Demand {
    pub fn admin(self) -> Self {
        Self { admin: true, ..self }
    }

    /// Which admin keys pass. Unless this is said, only an owner's does.
    pub fn for_admins(self, admins: Admins) -> Self {
        Self { admins, ..self }
    }

    /// Lets in callers with no key, on the `public` tier, where that tier is switched on.
    pub fn public(self) -> Self {
        Self { public: true, ..self }
    }

    /// The caller needs all of these.
    pub fn scopes<S: AsRef<str>>(mut self, scopes: impl IntoIterator<Item = S>) -> Self {
        self.scopes.extend(scopes.into_iter().map(|scope| scope.as_ref().to_owned()));
        self
    }

    /// Also lets in a caller that has one of these roles, whatever its scopes.
    pub fn or_roles(self, roles: &[Role]) -> Self {
        Self { roles: roles.to_vec(), ..self }
    }

    /// Lets in nobody else.
    pub fn only_roles(self, roles: &[Role]) -> Self {
        Self { by_scope: false, ..self.or_roles(roles) }
    }

    pub fn feature(self, feature: &str) -> Self {
        Self { feature: Some(feature.to_owned()), ..self }
    }

    /// The route belongs to this resource, so the tokens that are bound to it pass. Keys and unbound tokens pass anywhere.
    pub fn resource(self, resource: &Resource) -> Self {
        Self { resource: Some(resource.digest()), ..self }
    }

    /// The request takes nothing from any limit, and is not counted as a use.
    pub fn unmetered(self) -> Self {
        Self { counting: Counting::Uncounted, ..self }
    }

    /// The request counts as a use, but takes nothing from any limit, and no limit refuses it.
    pub fn unlimited(self) -> Self {
        Self { counting: Counting::Unlimited, ..self }
    }

    /// The request is checked, but makes no charge. It counts only against its key's rate limit.
    pub fn uncharged(self) -> Self {
        Self { counting: Counting::RateOnly, ..self }
    }

    /// Lets in only the keys that may make a token, uncharged.
    #[doc(hidden)]
    pub fn making_a_token(self) -> Self {
        Self { makes_a_token: true, ..self.uncharged() }
    }

    /// Leaves credits and shared limits for later, because the request may turn out to be a replay, which is free. So
    /// **the request must go on to `Claim::take_waiving_credits`**,
    /// which takes them if it is new.
    pub fn deferring_credits(self) -> Self {
        Self { defers_credits: true, ..self }
    }

    /// The request counts against the key's own limits, not against its tenant's, and is left out of the usage history. Keyward's own routes are such.
    pub fn unbilled(self) -> Self {
        Self { is_billed: false, ..self }
    }

    /// The request changes nothing, so a portal may still make it after its tenant's end.
    pub fn only_reading(self) -> Self {
        Self { only_reads: true, ..self }
    }

    /// The request only starts or ends the caller's own session, so a read-only portal may make it.
    #[doc(hidden)]
    pub fn about_own_session(self) -> Self {
        Self { is_about_own_session: true, ..self }
    }

    /// A staff session passes although the request needs `keys:verify`.
    #[doc(hidden)]
    pub fn also_for_staff(self) -> Self {
        Self { is_for_staff: true, ..self }
    }

    /// The request is for one of Keyward's routes rather than for the operator's, so `KEYWARD_ADMIN_CIDRS` applies.
    #[doc(hidden)]
    pub fn served_by_keyward(self) -> Self {
        Self { is_served_by_keyward: true, ..self }
    }

    /// In credits.
    pub fn cost(self, cost: u32) -> Self {
        Self { cost, is_estimate: false, ..self }
    }

    /// A cost that is known only afterwards. The gate charges this much, and at least 1, until its `Estimate` is settled.
    pub fn estimate(self, cost: u32) -> Self {
        Self { cost: cost.max(1), is_estimate: true, ..self }
    }

    /// Whether the request gets a charge's id.
    #[doc(hidden)]
    pub fn is_charged(&self) -> bool {
        self.counting != Counting::RateOnly
    }

    /// Whether the request is for the API that Keyward guards, rather than for one of Keyward's own routes.
    pub(crate) fn is_guarded(&self) -> bool {
        self.is_billed || !self.is_served_by_keyward
    }
}
