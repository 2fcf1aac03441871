//! The gate's I/O.
//!
//! Every request makes one consistent read of its key, its tenant and its address's failures, and
//! that read decides. If this process's last read suggests that the request will pass, the debit
//! goes out beside the read, and is given back when the read disagrees.

mod facts;
mod refuse;
mod settle;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{OptionFuture, join};
use keyward_core::address::Address;
use keyward_core::cache::Hints;
use keyward_core::error::{Error, Result};
use keyward_core::id::KeyId;
use keyward_core::key::Key;
use keyward_core::tier::TierName;
use keyward_core::time::Timestamp;
use keyward_store::meters::Charge;
use keyward_store::secrets::Keyring;
use keyward_store::{Action, Grant, Table, audit, keys};
use tokio::time::{Instant, timeout_at};

use self::facts::Facts;
use crate::caller::{Admission, Identity, Refusal};
use crate::metrics::Metric;
use crate::presented::{Attempt, Presented};
use crate::{Demand, Services, judge};

/// The gate answers within this time, with a 503 if it must.
pub const DEADLINE: Duration = Duration::from_millis(2_400);
/// Reads stop this much sooner, which leaves time to give back a debit.
const REFUND_TIME: Duration = Duration::from_millis(300);

/// What the gate does in the store.
pub const GRANTS: &[Grant] = &[
    Grant::new(Table::Keys, Action::Get),
    keys::RESEAL,
    audit::RECORD_FAILURE,
    Grant::new(Table::Counters, Action::Get),
    Grant::new(Table::Counters, Action::Update),
];

/// Clones share what they remember. None of it ever decides a request.
#[derive(Clone)]
pub struct Gate {
    services: Services,
    memory: Arc<Memory>,
    deadline: Duration,
    /// When the deadline starts to run, if not at each admission.
    started: Option<Instant>,
}

struct Memory {
    identities: Hints<KeyId, Identity>,
    /// By address bucket: when its lock ends.
    locks: Hints<String, Timestamp>,
}

/// One request's way through the gate.
struct Passage<'a> {
    services: &'a Services,
    memory: &'a Memory,
    attempt: &'a Attempt,
    demand: &'a Demand,
    keyring: Arc<Keyring>,
    now: Timestamp,
    /// The id that the presented key would have.
    id: Option<KeyId>,
    /// The address, unless it is unknown or exempt from lockout.
    lockable: Option<Address>,
}

/// A request that has passed everything but its limits.
struct Cleared {
    identity: Option<Identity>,
    charge: Charge,
}

/// A refusal before the limits, with what the caller would have been charged if it is known.
type Denied = (Error, Option<Box<Charge>>);

impl Gate {
    pub fn new(services: Services) -> Self {
        Self {
            services,
            memory: Arc::new(Memory { identities: Hints::new(1_000), locks: Hints::new(5_000) }),
            deadline: DEADLINE,
            started: None,
        }
    }

    /// The same gate, answering within `deadline` rather than [`DEADLINE`].
    pub fn with_deadline(&self, deadline: Duration) -> Self {
        Self { deadline, ..self.clone() }
    }

    /// For one request that passes the gate twice, as verify does: both passages share one deadline.
    pub fn timed_from(self, started: Instant) -> Self {
        Self { started: Some(started), ..self }
    }

    /// The same gate, reaching the store only as `grants` allow.
    pub fn limited_to(&self, grants: Arc<[Grant]>) -> Self {
        let store = self.services.store.limited_to(grants);
        Self { services: Services { store, ..self.services.clone() }, ..self.clone() }
    }

    pub fn services(&self) -> &Services {
        &self.services
    }

    /// Gives an admitted request's credits back. It still counts against the rate limit.
    pub async fn waive_credits(&self, admission: &Admission) -> Result<()> {
        OptionFuture::from(
            admission.debit.as_ref().map(|debit| self.services.store.refund_credits(debit)),
        )
        .await
        .unwrap_or(Ok(()))
    }

    /// Gives back all that an admitted request spent.
    pub async fn withdraw(&self, admission: Admission) -> Result<()> {
        OptionFuture::from(admission.debit.map(|debit| self.services.store.refund(debit)))
            .await
            .unwrap_or(Ok(()))
    }

    pub async fn admit(&self, attempt: &Attempt, demand: &Demand) -> Result<Admission, Refusal> {
        let deadline = self.started.unwrap_or_else(Instant::now) + self.deadline;
        let pass = async {
            let Self { services, memory, .. } = self;
            let keyring = services.secrets.current().await?;
            let id = match &attempt.credential {
                Presented::Secret { secret, .. } => Some(keyring.ring.key_id(secret)),
                Presented::Signed(signed) => Some(keyring.ring.public_key_id(&signed.fingerprint)),
                _ => None,
            };
            let lockable = attempt.address.filter(|address| {
                attempt.lockable && !services.settings.lockout_exempt.contains(*address)
            });
            let passage = Passage {
                services,
                memory,
                attempt,
                demand,
                keyring,
                now: services.clock.now(),
                id,
                lockable,
            };
            passage.run(deadline - REFUND_TIME).await
        };
        let outcome = match timeout_at(deadline, pass).await {
            Ok(outcome) => outcome,
            Err(_) => Err(too_slow().into()),
        };
        if let Some(metric) =
            outcome.as_ref().err().and_then(|it| Metric::of_refusal(it.error.code))
        {
            metric.count(self.services.clock.now());
        }
        outcome
    }
}

impl Passage<'_> {
    async fn run(mut self, read_by: Instant) -> Result<Admission, Refusal> {
        let store = &self.services.store;
        let remembered = self.id.as_ref().and_then(|id| self.memory.identities.get(id));
        let guess = self.guess(remembered.as_ref()).map(|charge| store.debit(charge, self.now));
        let (facts, early) =
            join(timeout_at(read_by, self.read(remembered.as_ref())), OptionFuture::from(guess))
                .await;
        let early = early.transpose();
        let facts = match facts.unwrap_or_else(|_| Err(too_slow())) {
            Ok(facts) => facts,
            Err(error) => {
                self.give_back(early.ok().flatten()).await;
                return Err(error.into());
            }
        };
        self.keyring = facts.keyring.clone();
        self.remember_lock(facts.failures.locked_until(self.now));
        match self.decide(&facts) {
            Ok(cleared) if self.demand.metered => self.settle(cleared, early?).await,
            Ok(cleared) => Ok(self.welcome(cleared.identity, None).await),
            Err(denied) => {
                self.give_back(early.ok().flatten()).await;
                Err(self.refuse(denied, &facts).await.unwrap_or_else(Refusal::from))
            }
        }
    }

    /// The charge, if what this process last saw says that the request will pass.
    fn guess(&self, remembered: Option<&Identity>) -> Option<Charge> {
        let locked = self.lockable.and_then(|address| self.memory.locks.get(&address.bucket()));
        let remembered = remembered
            .filter(|_| self.demand.metered && locked.is_none_or(|until| until <= self.now))?;
        self.clear(Some(remembered)).ok().map(|cleared| cleared.charge)
    }

    fn decide(&self, facts: &Facts) -> Result<Cleared, Denied> {
        match facts.failures.locked_until(self.now) {
            Some(until) => Err((judge::locked_out(until, self.now), None)),
            None => self.clear(facts.identity.as_ref()),
        }
    }

    fn clear(&self, found: Option<&Identity>) -> Result<Cleared, Denied> {
        let (address, settings) = (self.attempt.address, &self.services.settings);
        if let Presented::Provider { name, headers, body } = &self.attempt.credential {
            let charge =
                judge::provider_charge(name, headers, body, &self.keyring.configured, self.now);
            return charge
                .map(|charge| Cleared { identity: None, charge })
                .map_err(|error| (error, None));
        }
        let identity = self.authenticate(found).map_err(|error| (error, None))?;
        let (charge, rights) = match identity {
            Some(identity) => {
                (judge::charge(&identity.key, self.demand, self.now), self.permit(identity))
            }
            None => (
                judge::public_charge(address, self.demand, settings),
                judge::feature(&TierName::public(), self.demand),
            ),
        };
        let charge = charge.map_err(|error| (error, None))?;
        match rights {
            Ok(()) => Ok(Cleared { identity: identity.cloned(), charge }),
            Err(error) => Err((error, Some(Box::new(charge)))),
        }
    }

    fn permit(&self, identity: &Identity) -> Result<()> {
        judge::standing(identity, self.attempt.address)?;
        judge::body_signature(
            &identity.key,
            self.attempt.signed_body.as_ref(),
            &self.keyring.ring,
            self.now,
        )?;
        judge::rights(&identity.key, self.demand, &self.services.settings)
    }

    /// `None` if no credential was presented.
    fn authenticate<'i>(&self, found: Option<&'i Identity>) -> Result<Option<&'i Identity>> {
        match &self.attempt.credential {
            Presented::Nothing | Presented::Provider { .. } => Ok(None),
            Presented::Unreadable(error) => Err(error.clone()),
            Presented::Secret { secret, channel, named } => {
                let fits = |key: &Key| {
                    key.kind.channel() == *channel
                        && named.as_ref().is_none_or(|named| *named == key.id)
                };
                let identity = found
                    .filter(|found| fits(&found.key))
                    .ok_or_else(|| judge::unknown(Some(secret)))?;
                judge::secret(&identity.key, secret, &self.keyring.ring, self.now)?;
                judge::life(identity, self.now)?;
                Ok(Some(identity))
            }
            Presented::Signed(signed) => {
                // The signature comes first, so that only a key's owner learns whether it is registered.
                signed.proof.clone()?;
                let identity = found.ok_or_else(|| judge::unknown(None))?;
                signed.names_account_of(&identity.key)?;
                judge::life(identity, self.now)?;
                signed.is_fresh(&identity.key, self.now)?;
                Ok(Some(identity))
            }
        }
    }

    fn remember_lock(&self, until: Option<Timestamp>) {
        let Some(bucket) = self.lockable.map(Address::bucket) else { return };
        match until {
            Some(until) => self.memory.locks.put(bucket, until),
            None => _ = self.memory.locks.take(&bucket),
        }
    }
}

fn too_slow() -> Error {
    Error::unavailable("the gate's deadline passed")
}
