//! One attempt at an operation, and the loop that repeats it until it wins.

use std::sync::Arc;

use keyward_auth::{Caller, Services};
use keyward_core::audit::{COMMAND, Origin, Person};
use keyward_core::credentials::key::{Key, KeyInForce};
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::KeyId;
use keyward_core::secrets::keyring::Keyring;
use keyward_core::secrets::webhook_secrets::WebhookSecrets;
use keyward_core::time::Timestamp;
use keyward_store::{Store, Transaction};

/// How often an operation is run before it gives up on winning a race.
const RACE_ATTEMPTS: u32 = 40;

pub struct Work {
    pub services: Services,
    pub now: Timestamp,
    pub actor: Actor,
    pub origin: Origin,
    /// The writes staged so far.
    pub transaction: Transaction,
    /// The person behind an actor that is not a caller.
    person: Option<Person>,
    keyring: Option<Arc<Keyring>>,
    held_caller: Option<KeyInForce>,
}

/// On whose behalf an operation runs.
#[derive(Clone, Debug)]
pub enum Actor {
    /// A request with no credential, or a worker.
    Nobody,
    /// The command line, which holds the store's own credentials.
    Operator,
    Caller(Caller),
    /// A worker that finishes what this actor began, or a request that proved itself without the gate.
    WorkerFor(String),
}

/// Hands out fresh work for each try, waiting a little longer after each lost race.
pub struct Attempts<'a> {
    pattern: &'a Work,
    tried: u32,
}

impl Work {
    pub fn new(services: Services, actor: Actor) -> Self {
        let (origin, transaction) = Default::default();
        Self {
            now: services.clock.now(),
            services,
            actor,
            origin,
            transaction,
            person: None,
            keyring: None,
            held_caller: None,
        }
    }

    /// Works for this request, with the secrets that the gate used for it.
    pub fn for_request(self, origin: Origin, keyring: Option<Arc<Keyring>>) -> Self {
        Self { origin, keyring, ..self }
    }

    /// Names this person in the audit log. A caller's credential names its own.
    pub fn by(self, person: Option<Person>) -> Self {
        Self { person, ..self }
    }

    pub(crate) fn act_for(&mut self, person: Option<Person>) {
        self.person = person;
    }

    pub fn person(&self) -> Option<Person> {
        match &self.actor {
            Actor::Caller(caller) => caller.key().holder(),
            _ => self.person.clone(),
        }
    }

    /// New work for the same actor, with nothing staged.
    pub fn fresh(&self) -> Self {
        Self::new(self.services.clone(), self.actor.clone())
            .for_request(self.origin.clone(), self.keyring.clone())
            .by(self.person.clone())
    }

    /// For an operation in a transaction of its own.
    pub fn attempts(&self) -> Attempts<'_> {
        Attempts { pattern: self, tried: 0 }
    }

    pub fn store(&self) -> &Store {
        &self.services.store
    }

    pub fn keyring_at_hand(&self) -> Option<Arc<Keyring>> {
        self.keyring.clone()
    }

    pub async fn keyring(&self) -> Result<Arc<Keyring>> {
        match self.keyring_at_hand() {
            Some(keyring) => Ok(keyring),
            None => self.keyring_holding(0).await,
        }
    }

    /// Secrets new enough to open what `key` holds.
    pub async fn keyring_for(&self, key: &Key) -> Result<Arc<Keyring>> {
        self.keyring_holding(key.peppers().max().unwrap_or(0)).await
    }

    /// The same for webhook secrets alone.
    pub async fn keyring_to_open(&self, secrets: &WebhookSecrets) -> Result<Arc<Keyring>> {
        self.keyring_holding(secrets.peppers().max().unwrap_or(0)).await
    }

    pub(crate) async fn keyring_holding(&self, pepper: u32) -> Result<Arc<Keyring>> {
        let keyring = self.services.secrets.holding(pepper).await?;
        self.store().check_ring(&keyring).await.map(|()| keyring)
    }

    pub fn caller(&self) -> Result<&Caller> {
        match &self.actor {
            Actor::Caller(caller) => Ok(caller),
            _ => Err(Error::internal("this operation needs a caller")),
        }
    }

    /// The caller's key as it is now. The transaction commits only if it stays so, which keeps a key
    /// from minting anything once it has been revoked or narrowed.
    pub async fn hold_caller(&mut self) -> Result<KeyInForce> {
        if let Some(held) = &self.held_caller {
            return Ok(held.clone());
        }
        let seen = self.caller()?.key().clone();
        self.transaction.yields_to.push(seen.id.to_string());
        self.transaction.yields_to.extend((!seen.is_admin()).then(|| seen.tenant_id.to_string()));
        // A token that cannot mint is spent by what it does, and that write has a condition of its own.
        if seen.configured_in().is_none() && seen.kind.rules().mints {
            self.open_fence(&seen.id).await?;
        }
        let key = self.caller_now().await?;
        Ok(self.held_caller.insert(key).clone())
    }

    /// The caller's key as it is now, or a refusal if it has stopped working since the gate.
    pub async fn caller_now(&self) -> Result<KeyInForce> {
        let (caller, seen) = (self.caller()?, self.caller()?.key_in_force());
        if seen.configured_in().is_some() {
            return Ok(seen.clone());
        }
        // A public key that was registered again is another credential.
        let same = |key: &Key| key.is_live(self.now) && key.created_at == seen.created_at;
        let key = self.store().any_key(&seen.id).await?.filter(same).ok_or_else(|| {
            Error::new(Code::ApiKeyRevoked, "This credential stopped working during the request.")
        })?;
        // A suspension can end, so the client must not be told that its key is gone.
        if key.policy.disabled {
            return Err(Error::new(
                Code::KeyDisabled,
                "This key was suspended during the request.",
            ));
        }
        Ok(key.under(caller.tenant()))
    }

    /// Read the key after this. If it has changed since that read, the transaction does not commit.
    pub(crate) async fn open_fence(&mut self, id: &KeyId) -> Result<()> {
        let fence = self.store().open_fence(id, self.now).await?;
        self.transaction.hold_fence(fence);
        Ok(())
    }

    /// Applies what is staged. `false` means that it lost a race and nothing was written.
    pub async fn commit(&mut self) -> Result<bool> {
        let transaction = std::mem::take(&mut self.transaction);
        if matches!(self.actor, Actor::Caller(_))
            && self.store().is_any_paused(&transaction.yields_to, self.now).await?
        {
            let mut error = Error::unavailable("a revocation has paused the key or its tenant");
            error.message =
                "A revocation is in progress, so this request made no change. Try again shortly."
                    .to_owned();
            return Err(error);
        }
        self.store().commit(transaction).await
    }
}

impl Attempts<'_> {
    pub async fn next(&mut self) -> Result<Work> {
        if self.tried == RACE_ATTEMPTS {
            let mut error = Error::unavailable("the operation lost every race");
            error.message =
                "Other requests keep changing the same thing. Nothing was done; try again."
                    .to_owned();
            return Err(error);
        }
        if let Some(retry) = self.tried.checked_sub(1) {
            self.pattern.store().back_off(retry).await;
        }
        self.tried += 1;
        Ok(self.pattern.fresh())
    }
}

impl Actor {
    /// Whether it is the command line or an admin key.
    pub fn is_admin(&self) -> bool {
        match self {
            Self::Operator => true,
            Self::Caller(caller) => caller.key().is_admin(),
            Self::Nobody | Self::WorkerFor(_) => false,
        }
    }

    /// As records and audit entries give it.
    pub fn name(&self) -> Option<String> {
        match self {
            Self::Nobody => None,
            Self::Operator => Some(COMMAND.to_owned()),
            Self::WorkerFor(name) => Some(name.clone()),
            Self::Caller(caller) => Some(caller.key_id().to_string()),
        }
    }
}
