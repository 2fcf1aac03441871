//! An authorization request on its way to consent. It travels signed, so nothing is stored for it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Authorization;
use crate::credentials::scope::Scopes;
use crate::error::{Error, Result};
use crate::fields::Name;
use crate::secrets::pepper::Ring;
use crate::time::{MINUTE, Timestamp};

/// Long enough to sign up on the way.
pub const CHALLENGE_LIFE: Duration = MINUTE.saturating_mul(15);
const PURPOSE: &str = "challenge";
/// It must fit in a URL, beside the headers and cookies of a browser.
const MAX_BYTES: usize = 4_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Challenge {
    pub request: Authorization,
    /// What the application calls itself.
    pub name: Option<Name>,
    /// `None` asks for all of the setting's.
    pub scopes: Option<Scopes>,
    pub state: Option<String>,
    pub issuer: String,
    /// A hash of the cookie of the browser that began.
    pub browser: String,
    pub expires_at: Timestamp,
}

impl Challenge {
    pub fn signed(&self, ring: &Ring) -> Result<String> {
        let text = ring.sign(PURPOSE, "", &serde_json::to_vec(self).map_err(Error::internal)?);
        match text.len() <= MAX_BYTES {
            true => Ok(text),
            false => Err(Error::invalid(
                "state and scope",
                "are too long together. Shorten state, or leave scope out",
            )),
        }
    }

    pub fn open(text: &str, ring: &Ring, now: Timestamp) -> Result<Self> {
        let opened = ring
            .signed_message(PURPOSE, "", text)
            .and_then(|it| serde_json::from_slice::<Self>(&it).ok());
        match opened {
            Some(challenge) if now < challenge.expires_at => Ok(challenge),
            Some(_) => Err(Error::invalid(
                "challenge",
                "is more than 15 minutes old. Connect again from the application",
            )),
            None => Err(Error::invalid(
                "challenge",
                "was not issued here, or has been changed. Connect again from the application",
            )),
        }
    }
}
