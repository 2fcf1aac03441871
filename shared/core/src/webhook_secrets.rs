//! A key's webhook secrets, as stored: encrypted, and bound to the key's line of rotations.

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::id::KeyId;
use crate::pepper::{Ring, Sealed};
use crate::random::Random;
use crate::secret::WebhookSecret;
use crate::time::Timestamp;

/// Newest first. A static key has none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WebhookSecrets(Vec<Entry>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Entry {
    sealed: Sealed,
    /// When a replaced secret stops working.
    until: Option<Timestamp>,
}

impl WebhookSecrets {
    pub fn first(
        secret: &WebhookSecret,
        lineage: &KeyId,
        ring: &Ring,
        random: &Random,
    ) -> Result<Self> {
        Ok(Self(vec![Entry {
            sealed: ring.seal(secret.expose(), lineage.as_str(), random)?,
            until: None,
        }]))
    }

    /// The same secrets under the newest pepper.
    pub fn resealed(&self, lineage: &KeyId, ring: &Ring, random: &Random) -> Result<Self> {
        let reseal = |entry: &Entry| {
            let secret = ring.open(&entry.sealed, lineage.as_str())?;
            Ok(Entry {
                sealed: ring.seal(secret.expose_secret(), lineage.as_str(), random)?,
                until: entry.until,
            })
        };
        self.0.iter().map(reseal).collect::<Result<_>>().map(Self)
    }

    pub fn peppers(&self) -> impl Iterator<Item = u32> {
        self.0.iter().map(|entry| entry.sealed.pepper)
    }
}
