//! One attempt at an operation.

use std::sync::Arc;

use keyward_auth::{Caller, Services};
use keyward_core::error::{Error, Result};
use keyward_core::time::Timestamp;
use keyward_store::secrets::Keyring;
use keyward_store::{Store, Transaction};

/// How often an operation is run before it gives up on winning a race.
pub const RACE_ATTEMPTS: u32 = 30;

pub struct Work {
    pub services: Services,
    pub now: Timestamp,
    pub actor: Actor,
    /// The writes staged so far.
    pub transaction: Transaction,
    keyring: Option<Arc<Keyring>>,
}

/// On whose behalf an operation runs.
#[derive(Clone, Debug)]
pub enum Actor {
    /// A request with no credential.
    Nobody,
    /// The command line, which holds the store's own credentials.
    Operator,
    Caller(Caller),
}

impl Work {
    pub fn new(services: Services, actor: Actor) -> Self {
        Self {
            now: services.clock.now(),
            services,
            actor,
            transaction: Transaction::default(),
            keyring: None,
        }
    }

    /// Works with the secrets that the gate used, and so saves a second look-up.
    pub fn with_keyring(self, keyring: Option<Arc<Keyring>>) -> Self {
        Self { keyring, ..self }
    }

    pub fn keyring_at_hand(&self) -> Option<Arc<Keyring>> {
        self.keyring.clone()
    }

    pub fn store(&self) -> &Store {
        &self.services.store
    }

    pub async fn keyring(&self) -> Result<Arc<Keyring>> {
        match self.keyring_at_hand() {
            Some(keyring) => Ok(keyring),
            None => self.services.secrets.current().await,
        }
    }

    /// Applies what is staged. `false` means that it lost a race and nothing was written.
    pub async fn commit(&mut self) -> Result<bool> {
        self.services.store.commit(std::mem::take(&mut self.transaction)).await
    }
}

impl Actor {
    /// As records and audit entries give it.
    pub fn name(&self) -> Option<String> {
        match self {
            Self::Nobody => None,
            Self::Operator => Some("cli".to_owned()),
            Self::Caller(caller) => Some(caller.key_id().to_string()),
        }
    }
}

pub fn lost_every_race() -> Error {
    let mut error = Error::unavailable("the operation lost every race");
    error.message =
        "Other requests keep changing the same thing. Nothing was done; try again.".to_owned();
    error
}
