//! The cookie that ties an authorization request to the browser that began it.

use keyward_api::gateway::Request;
use keyward_core::credentials::connection::{CHALLENGE_LIFE, Challenge};
use keyward_core::random::Random;
use keyward_core::secrets::pepper::Ring;

const LENGTH: usize = 32;

pub struct Browser {
    value: String,
    is_secure: bool,
}

impl Browser {
    /// The browser that sent `request`. It keeps its cookie, so that two tabs do not undo each other.
    pub fn of(request: &Request, issuer: &str, random: &Random) -> Self {
        let known = Self::in_cookies(request, issuer).next();
        known.unwrap_or_else(|| Self { value: random.base62(LENGTH), is_secure: is_secure(issuer) })
    }

    pub fn began(request: &Request, challenge: &Challenge, ring: &Ring) -> bool {
        Self::in_cookies(request, &challenge.issuer).any(|it| it.hash(ring) == challenge.browser)
    }

    pub fn hash(&self, ring: &Ring) -> String {
        hex::encode(ring.tag("browser", self.value.as_bytes()))
    }

    /// `Lax` lets it come back from the operator's sign-in, and keeps it from another site's form.
    pub fn set_cookie(&self) -> String {
        let (name, seconds, secure) = (
            name(self.is_secure),
            CHALLENGE_LIFE.as_secs(),
            if self.is_secure { "; Secure" } else { "" },
        );
        format!("{name}={}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}", self.value)
    }

    fn in_cookies<'a>(request: &'a Request, issuer: &str) -> impl Iterator<Item = Self> + use<'a> {
        let is_secure = is_secure(issuer);
        let values = request
            .cookies
            .iter()
            .filter_map(move |it| it.trim().strip_prefix(name(is_secure))?.strip_prefix('='));
        let sound =
            values.filter(|it| it.len() == LENGTH && it.bytes().all(|b| b.is_ascii_alphanumeric()));
        sound.map(move |value| Self { value: value.to_owned(), is_secure })
    }
}

/// With `__Host-`, no other host of the same site can set it. That needs HTTPS.
fn name(is_secure: bool) -> &'static str {
    if is_secure { "__Host-keyward-consent" } else { "keyward-consent" }
}

fn is_secure(issuer: &str) -> bool {
    issuer.starts_with("https://")
}
