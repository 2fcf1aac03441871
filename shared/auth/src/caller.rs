//! What comes out of the gate.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use keyward_core::credentials::access_token::TokenSummary;
use keyward_core::credentials::key::{Key, KeyInForce};
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::metering::{MeterOwner, Reading};
use keyward_core::secrets::keyring::Keyring;
use keyward_core::tenants::Tenant;
use keyward_core::usage::label::ChargeId;
use keyward_decide::Identity;
use keyward_store::credentials::keys::KeyFilter;
use keyward_store::metering::Debit;

use crate::bill::{Bill, Terms};
use crate::limit_status::LimitStatus;
use crate::rate_status::RateStatus;
use crate::refund::Refunded;

/// Someone whom the gate let in. Nothing else can build one, so holding it proves that the gate ran.
#[derive(Clone, Debug)]
pub struct Caller {
    identity: Identity,
    reading: Reading,
    bill: Arc<SharedBill>,
}

/// A panic cannot leave a bill half changed, so a `Caller` may cross `catch_unwind`.
struct SharedBill(AssertUnwindSafe<Arc<Bill>>);

/// A request that passed.
pub struct Admission {
    /// `None` on the public tier.
    pub caller: Option<Caller>,
    /// `None` if the request was not metered.
    pub quota: Option<RateStatus>,
    /// The secrets that it was checked with.
    #[doc(hidden)]
    pub keyring: Arc<Keyring>,
    pub(crate) bill: Arc<Bill>,
}

/// A request that did not pass.
#[derive(Debug)]
#[non_exhaustive]
pub struct Refusal {
    pub error: Error,
    /// Where the caller stands against its limit, if it was identified.
    pub quota: Option<RateStatus>,
    /// The caller's key, if it proved itself.
    pub key: Option<Arc<Key>>,
    /// That key's tenant.
    pub tenant: Option<Arc<Tenant>>,
    pub(crate) token: Option<Box<TokenSummary>>,
    pub(crate) limit_status: Option<Box<LimitStatus>>,
}

pub(crate) type Outcome = Result<Admission, Refusal>;

impl Admission {
    pub(crate) fn new(identity: Option<Identity>, debits: Vec<Debit>, terms: Terms) -> Self {
        let own = debits.iter().find(|debit| debit.charge.owner == MeterOwner::Caller);
        let reading = own.map(|own| own.reading.clone()).unwrap_or_default();
        let own =
            LimitStatus::of(own.map(std::slice::from_ref).unwrap_or_default(), false, terms.at);
        let (keyring, bill) = (terms.keyring.clone(), Arc::new(Bill::new(debits, terms)));
        let shared = || Arc::new(SharedBill(AssertUnwindSafe(bill.clone())));
        let caller = identity.map(|identity| Caller { identity, reading, bill: shared() });
        Self { caller, quota: own.rate_status(), keyring, bill }
    }

    /// The id of the request's charge.
    pub fn charge_id(&self) -> Option<&ChargeId> {
        self.bill.charge_id()
    }

    /// The credits that the request was charged, if the usage history counts it.
    pub fn cost(&self) -> Option<u32> {
        self.bill.cost()
    }

    /// The rate-limit headers for its response: the key's own limit, and each of its tenant's that applied.
    pub fn headers(&self) -> Vec<(&'static str, String)> {
        self.bill.limit_status().headers()
    }
}

impl Refusal {
    /// As [`Admission::headers`]. There are none unless the caller was identified.
    pub fn headers(&self) -> Vec<(&'static str, String)> {
        self.limit_status.as_ref().map(|limit_status| limit_status.headers()).unwrap_or_default()
    }

    pub(crate) fn of(error: Error, identity: Option<&Identity>, limit_status: LimitStatus) -> Self {
        let (key, tenant) =
            identity.map(|it| (Arc::new(Key::clone(&it.key)), it.tenant.clone())).unzip();
        Self {
            error,
            quota: limit_status.rate_status(),
            key,
            tenant,
            token: identity.and_then(Identity::token_summary).map(Box::new),
            limit_status: Some(Box::new(limit_status)),
        }
    }
}

impl Caller {
    pub fn key_id(&self) -> &KeyId {
        &self.key().id
    }

    pub fn tenant_id(&self) -> &TenantId {
        &self.key().tenant_id
    }

    /// The id by which the request's record can be found. Put it in your own log.
    pub fn charge_id(&self) -> &str {
        self.bill.0.charge_id().map_or("", ChargeId::as_str)
    }

    /// Takes this request off the bill, as [`Gate::refund`](crate::Gate::refund) does. On Lambda, await it before you answer.
    ///
    /// After a 503, or if the future is dropped, this process goes on trying for the rest of the hour.
    pub async fn refund(&self) -> Result<Refunded> {
        self.bill.0.refund(None).await
    }

    /// The token that the request was made with, if it was not made with the key itself.
    pub fn token(&self) -> Option<TokenSummary> {
        self.identity.token_summary()
    }

    /// Whether the request was made with a token or a public key.
    pub(crate) fn is_exposed(&self) -> bool {
        self.identity.is_exposed()
    }

    pub fn has_scope(&self, scope: &str) -> bool {
        self.key().has_scope(scope)
    }

    /// The one subaccount that the caller is pinned to, if any.
    pub fn pinned_subaccount(&self) -> Option<u32> {
        self.key().policy.subaccount
    }

    /// Whether the caller may see and use this subaccount.
    pub fn reaches(&self, subaccount: u32) -> bool {
        self.key().policy.reaches(subaccount)
    }

    /// Whether `key` reaches no subaccount that the caller does not.
    #[doc(hidden)]
    pub fn sees(&self, key: &Key) -> bool {
        self.key().policy.subaccount.is_none_or(|pin| key.policy.subaccount == Some(pin))
    }

    /// The API keys that the caller may list.
    #[doc(hidden)]
    pub fn key_filter(&self) -> KeyFilter {
        KeyFilter {
            tenant: Some(self.tenant_id().clone()),
            pin: self.key().policy.subaccount,
            ..KeyFilter::default()
        }
    }

    /// The subaccount that a request is about: the one `asked` for, or the caller's pin, or 0.
    pub fn subaccount(&self, asked: Option<u32>) -> Result<u32> {
        Ok(self.narrow(asked)?.unwrap_or(0))
    }

    /// The one subaccount that a request is limited to, if any. Asking outside the caller's pin is a 403.
    pub fn narrow(&self, asked: Option<u32>) -> Result<Option<u32>> {
        match (self.key().policy.subaccount, asked) {
            (Some(pin), Some(asked)) if pin != asked => Err(Error::new(
                Code::ReachExceeded,
                format!(
                    "This credential is pinned to subaccount {pin}, and cannot use subaccount {asked}."
                ),
            )),
            (pin, asked) => Ok(asked.or(pin)),
        }
    }

    /// The key, with the tier and the scopes that its tenant leaves it today. With a token, it has only the token's scopes.
    pub fn key(&self) -> &Key {
        &self.identity.key
    }

    #[doc(hidden)]
    pub fn key_in_force(&self) -> &KeyInForce {
        &self.identity.key
    }

    pub fn tenant(&self) -> &Tenant {
        &self.identity.tenant
    }

    /// The caller's meter, with this request counted.
    #[doc(hidden)]
    pub fn reading(&self) -> &Reading {
        &self.reading
    }
}

impl fmt::Debug for SharedBill {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.charge_id().fmt(f)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, quota: None, key: None, tenant: None, token: None, limit_status: None }
    }
}
