//! The secret that configures staff sign-in. It is read only when a sign-in asks for it, so no other request depends on it.

use std::sync::Arc;

use keyward_core::error::{Error, Result};
use keyward_core::time::Timestamp;
use secrecy::SecretString;
use tokio::sync::Mutex;

use super::{CACHE_LIFE, Location, Secrets, secret_text};

pub enum SsoSource {
    /// The id of a secret in Secrets Manager.
    Secret(String),
    /// The text itself, for `keyward dev`.
    Given(SecretString),
}

pub(super) struct SsoSecret {
    source: SsoSource,
    /// The text, and when it was read.
    cached: Mutex<Option<(SecretString, Timestamp)>>,
}

impl Secrets {
    pub fn with_sso(self, source: Option<SsoSource>) -> Self {
        let sso = source.map(|source| Arc::new(SsoSecret { source, cached: Mutex::new(None) }));
        Self { sso, ..self }
    }

    /// The sign-in secret's text. `None` if this process was given none.
    pub async fn sso(&self) -> Result<Option<SecretString>> {
        let Some(SsoSecret { source, cached }) = self.sso.as_deref() else { return Ok(None) };
        let (client, id) = match (source, &self.shared.location) {
            (SsoSource::Given(text), _) => return Ok(Some(text.clone())),
            (SsoSource::Secret(id), Location::Manager { client, .. }) => (client, id),
            (SsoSource::Secret(_), Location::File { .. }) => {
                return Err(Error::internal("a data folder has no Secrets Manager"));
            }
        };
        let (mut cached, now) = (cached.lock().await, self.shared.clock.now());
        if cached.as_ref().is_none_or(|(_, read_at)| *read_at + CACHE_LIFE <= now) {
            *cached = Some((secret_text(client, id).await?.into(), now));
        }
        Ok(cached.as_ref().map(|(text, _)| text.clone()))
    }
}
