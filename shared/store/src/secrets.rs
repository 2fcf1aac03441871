//! The pepper ring and the secret settings, cached. They are refreshed on use, because Lambda freezes timers.

pub mod ring_mark;
mod sso;
pub mod vault;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use aws_sdk_secretsmanager::Client;
use aws_sdk_secretsmanager::error::SdkError;
use aws_sdk_secretsmanager::operation::get_secret_value::builders::GetSecretValueFluentBuilder;
use aws_sdk_secretsmanager::operation::get_secret_value::{
    GetSecretValueError, GetSecretValueOutput,
};
use futures_util::future::BoxFuture;
use keyward_core::error::{Error, Result};
use keyward_core::secrets::configured::Configured;
use keyward_core::secrets::keyring::Keyring;
use keyward_core::secrets::pepper::Ring;
use keyward_core::time::{Clock, SECOND, Timestamp};
use tokio::sync::Mutex;

use self::sso::SsoSecret;
pub use self::sso::SsoSource;
use crate::aws::{Aws, failure};

/// A change to a secret takes effect within a minute. Past this age a copy is never used.
pub const CACHE_LIFE: Duration = Duration::from_secs(55);

/// Clones share one cache.
#[derive(Clone)]
pub struct Secrets {
    shared: Arc<Shared>,
    sso: Option<Arc<SsoSecret>>,
}

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Unreachable(Error),
    /// Names the setting, and never quotes it.
    #[error("{0}")]
    Malformed(String),
}

struct Shared {
    location: Location,
    clock: Clock,
    cached: Mutex<Option<Cached>>,
}

enum Location {
    Manager { client: Client, pepper_id: String, config_id: Option<String> },
    File { path: PathBuf, configured: Configured },
}

struct Cached {
    keyring: Arc<Keyring>,
    read_at: Timestamp,
    /// The pepper that this copy was read in search of.
    sought: u32,
}

impl Secrets {
    /// A secret setting that the secret `config_id` leaves out is read from the environment.
    pub fn from_manager(
        aws: &Aws,
        pepper_id: String,
        config_id: Option<String>,
        clock: Clock,
    ) -> Self {
        let client = Client::new(&aws.config_for("SECRETS_MANAGER"));
        Self::new(Location::Manager { client, pepper_id, config_id }, clock)
    }

    /// The ring in a local file, for `keyward dev`.
    pub fn from_file(path: impl Into<PathBuf>, configured: Configured, clock: Clock) -> Self {
        Self::new(Location::File { path: path.into(), configured }, clock)
    }

    pub async fn current(&self) -> Result<Arc<Keyring>> {
        self.holding(0).await
    }

    /// The same, but read again if an item names a pepper newer than the cached ring.
    pub async fn holding(&self, pepper: u32) -> Result<Arc<Keyring>> {
        Ok(self.load(pepper).await?)
    }

    /// Fills the cache at start-up, where a malformed secret is told apart from a passing fault.
    pub async fn preload(&self) -> Result<(), LoadError> {
        self.load(0).await.map(drop)
    }

    fn new(location: Location, clock: Clock) -> Self {
        Self { shared: Arc::new(Shared { location, clock, cached: Mutex::new(None) }), sso: None }
    }

    async fn load(&self, pepper: u32) -> Result<Arc<Keyring>, LoadError> {
        let mut cached = self.shared.cached.lock().await;
        let now = self.shared.clock.now();
        if let Some(Cached { keyring, read_at, sought }) = &*cached {
            let sought_just_now = *sought >= pepper && now < *read_at + SECOND;
            if now < *read_at + CACHE_LIFE && (pepper <= keyring.ring.newest() || sought_just_now) {
                return Ok(keyring.clone());
            }
        }
        let (ring, configured) = self.shared.location.read().await?;
        let ring = Ring::from_json(&ring).map_err(malformed)?;
        let keyring = Arc::new(Keyring::new(ring, configured).map_err(malformed)?);
        *cached = Some(Cached { keyring: keyring.clone(), read_at: now, sought: pepper });
        Ok(keyring)
    }
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Unreachable(error) => error,
            LoadError::Malformed(why) => Self::unavailable(why),
        }
    }
}

impl Location {
    async fn read(&self) -> Result<(String, Configured), LoadError> {
        match self {
            Self::File { path, configured } => {
                let unreadable = |error| {
                    LoadError::Unreachable(Error::unavailable(format!(
                        "{}: {error}",
                        path.display()
                    )))
                };
                Ok((std::fs::read_to_string(path).map_err(unreadable)?, configured.clone()))
            }
            Self::Manager { client, pepper_id, config_id } => {
                let config = async {
                    let Some(id) = config_id else { return Ok(HashMap::new()) };
                    serde_json::from_str::<HashMap<String, String>>(&secret_text(client, id).await?)
                        .map_err(|_| malformed("the configuration secret must be a JSON object whose values are strings"))
                };
                let (ring, config) =
                    futures_util::try_join!(secret_text(client, pepper_id), config)?;
                let lookup =
                    |name: &str| config.get(name).cloned().or_else(|| crate::aws::variable(name));
                Ok((ring, Configured::from_lookup(lookup).map_err(malformed)?))
            }
        }
    }
}

async fn secret_text(client: &Client, id: &str) -> Result<String, LoadError> {
    // The default on AWS, but moto follows a moved label only if it is named.
    let request = client.get_secret_value().secret_id(id).version_stage("AWSCURRENT");
    let reply = send(request).await;
    let reply = reply.map_err(|error| LoadError::Unreachable(failure("GetSecretValue", &error)))?;
    reply.secret_string.ok_or_else(|| malformed(format!("the secret {id} holds no text")))
}

/// Boxed, because an `async fn` is compiled again in every crate that awaits it, with all of the SDK that it calls.
#[inline(never)]
pub(crate) fn send(
    request: GetSecretValueFluentBuilder,
) -> BoxFuture<'static, Result<GetSecretValueOutput, SdkError<GetSecretValueError>>> {
    Box::pin(request.send())
}

fn malformed(why: impl ToString) -> LoadError {
    LoadError::Malformed(why.to_string())
}
