//! A sign-in that has begun. It is signed and kept by the browser, so nothing is stored for an anonymous caller.

use std::time::Duration;

use keyward_api::prelude::*;
use keyward_core::secrets::pepper::Ring;
use keyward_core::text::quoted;
use keyward_core::time::Timestamp;
use keyward_manage::Work;

use crate::Config;

/// No longer than a spent id is remembered.
const LIFE: Duration = Duration::from_secs(10 * 60);
const PURPOSE: &str = "staff sign-in";
/// PKCE's shortest verifier. It holds 256 bits.
const RANDOM_LENGTH: usize = 43;

#[derive(Serialize, Deserialize)]
pub struct Attempt {
    pub state: String,
    pub nonce: String,
    pub verifier: String,
    pub redirect_uri: String,
    pub began_at: Timestamp,
    issuer: String,
    client_id: String,
}

impl Attempt {
    pub fn new(config: &Config, redirect_uri: String, work: &Work) -> Self {
        let [state, nonce, verifier] = [(); 3].map(|()| work.services.random.base62(RANDOM_LENGTH));
        let (issuer, client_id) = (config.issuer.to_string(), config.client_id.clone());
        Self { state, nonce, verifier, redirect_uri, began_at: work.now, issuer, client_id }
    }

    pub fn signed(&self, ring: &Ring) -> Result<String> {
        Ok(ring.sign(PURPOSE, "", &serde_json::to_vec(self).map_err(Error::internal)?))
    }

    pub fn open(text: &str, ring: &Ring, now: Timestamp) -> Result<Self> {
        let message = ring.signed_message(PURPOSE, "", text);
        match message.and_then(|it| serde_json::from_slice::<Self>(&it).ok()) {
            None => Err(start_again("This sign-in was not begun here.")),
            Some(it) if it.began_at + LIFE <= now => {
                Err(start_again("This sign-in took more than 10 minutes."))
            }
            Some(it) => Ok(it),
        }
    }

    /// Whether a callback with this `state` and `iss` answers this attempt, so that its code may go to the provider.
    pub fn check(&self, config: &Config, state: &str, iss: Option<&str>) -> Result<()> {
        if self.issuer != config.issuer.as_str() || self.client_id != config.client_id {
            return Err(start_again("The identity provider was changed during this sign-in."));
        }
        if state != self.state {
            return Err(start_again("The state is not that of the sign-in which this tab began."));
        }
        match iss.filter(|iss| *iss != self.issuer) {
            Some(other) => Err(start_again(&format!(
                "The answer came from another issuer, {}.",
                quoted(other)
            ))),
            None => Ok(()),
        }
    }
}

pub fn start_again(why: &str) -> Error {
    Error::new(Code::SignInRefused, format!("{why} Sign in again."))
}
