//! Reading the credential out of a request.

use std::borrow::Cow;

use http::HeaderMap;
use keyward_core::credentials::kind::Channel;
use keyward_core::credentials::origins::WebOrigin;
use keyward_core::error::{Code, Error};
use keyward_core::id::KeyId;
use keyward_core::secrets::secret::{ApiKey, MAX_CREDENTIAL_BYTES};
use keyward_core::text::from_base64;

use crate::signed::Signed;

pub const QUERY_KEY: &str = "api_key";

#[derive(Clone)]
#[non_exhaustive]
pub enum Presented {
    Nothing,
    /// Something that cannot be a credential, and what to answer.
    Unreadable(Error),
    /// A secret, where it was found, and the id that the caller gave with it.
    Secret {
        secret: ApiKey,
        channel: Channel,
        named: Option<KeyId>,
    },
    /// The id of a key, from a backend that has authenticated the caller itself.
    #[doc(hidden)]
    KeyId(KeyId),
    Signed(Box<Signed>),
    /// A Standard Webhooks message that claims to be from this provider.
    Provider {
        name: String,
        headers: HeaderMap,
        body: Vec<u8>,
    },
}

impl Presented {
    /// A key on its own.
    pub fn key(text: &str) -> Self {
        Self::named(text, None)
    }

    /// A WebSocket ticket, percent-decoded.
    pub fn ticket(text: &str) -> Self {
        Self::opaque(text, "ticket", Channel::Ticket)
    }

    fn opaque(text: &str, what: &str, channel: Channel) -> Self {
        match (from_base64(text), ApiKey::presented(text)) {
            (Ok(_), Some(secret)) => Self::Secret { secret, channel, named: None },
            (Ok(_), None) => {
                Self::malformed(&format!("The {what} is empty, or longer than 512 bytes."))
            }
            (Err(why), _) => Self::malformed(&format!("The {what} {why}.")),
        }
    }

    fn malformed(why: &str) -> Self {
        Self::Unreadable(Error::new(Code::ApiKeyInvalid, why))
    }

    /// A key, or `<id>:<key>`, as it follows `Bearer`.
    pub fn token(token: &str) -> Self {
        match token.split_once(':').map(|(id, key)| (id.parse(), key)) {
            None => Self::key(token),
            Some((Ok(id), key)) => Self::named(key, Some(id)),
            Some((Err(_), _)) => {
                Self::malformed("In `Bearer <id>:<key>`, the id must be the key's own key_… id.")
            }
        }
    }

    fn named(text: &str, named: Option<KeyId>) -> Self {
        match ApiKey::presented(text) {
            Some(secret) => Self::Secret { secret, channel: Channel::Key, named },
            None if text.len() > MAX_CREDENTIAL_BYTES => {
                Self::malformed("The API key is longer than 512 bytes.")
            }
            None => {
                Self::malformed("Send exactly one API key. A key holds no space, colon or comma.")
            }
        }
    }
}

/// The origin of the page that made a request. A browser leaves `Origin` out of an image's request and a same-origin `GET`.
pub fn web_origin(headers: &HeaderMap) -> Option<WebOrigin> {
    match joined(headers, "origin") {
        Some(origin) => origin.parse().ok(),
        None => WebOrigin::of_url(&joined(headers, "referer")?),
    }
}

/// The credential in the usual headers. Only the first place that holds something counts: a bad key is never rescued by a second one.
pub fn in_headers(headers: &HeaderMap) -> Presented {
    if let Some(key) = joined(headers, "x-api-key") {
        return Presented::key(&key);
    }
    if let Some(key) = joined(headers, "x-device-key") {
        return Presented::opaque(&key, "device key", Channel::Device);
    }
    authorization(headers, "bearer").map_or(Presented::Nothing, |token| Presented::token(&token))
}

/// The forms that clients of other systems send. A Basic login that has a password is meant for something else.
pub fn in_other_schemes(headers: &HeaderMap, allowed: &[String]) -> Presented {
    let sent =
        |scheme| allowed.iter().find(|it| *it == scheme).and_then(|it| authorization(headers, it));
    let user = || {
        let login = String::from_utf8(from_base64(&sent("basic")?).ok()?).ok()?;
        let (user, password) = login.split_once(':').unwrap_or((&login, ""));
        (password.is_empty() && !user.is_empty()).then(|| user.to_owned())
    };
    sent("api-key").or_else(user).map_or(Presented::Nothing, |key| Presented::key(&key))
}

pub fn in_query(query: &str) -> Presented {
    let pairs = form_urlencoded::parse(query.as_bytes());
    let keys: Vec<_> = pairs
        .filter(|(name, key)| name == QUERY_KEY && !key.is_empty())
        .map(|(_, key)| key)
        .collect();
    if keys.is_empty() { Presented::Nothing } else { Presented::key(&keys.join(",")) }
}

/// What follows this scheme in `Authorization`.
fn authorization(headers: &HeaderMap, scheme: &str) -> Option<String> {
    let value = joined(headers, "authorization")?;
    let (sent, rest) = value.split_once(' ')?;
    sent.eq_ignore_ascii_case(scheme).then(|| rest.trim().to_owned())
}

/// A header's values joined as API Gateway joins them; `None` if it is absent or blank.
pub fn joined<'a>(headers: &'a HeaderMap, name: &str) -> Option<Cow<'a, str>> {
    let values = headers
        .get_all(name)
        .iter()
        .map(|value| String::from_utf8_lossy(value.as_bytes().trim_ascii()));
    values.reduce(|all, next| format!("{all},{next}").into()).filter(|value| !value.is_empty())
}

#[cfg(test)]
mod tests {
    use http::HeaderValue;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_key_that_is_read_is_the_whole_end_of_the_header(value in "(?i:bearer) {1,2}(key_[a-f]{1,3}:)?[a-c:, é]{0,6}") {
            let headers = HeaderMap::from_iter([(http::header::AUTHORIZATION, HeaderValue::from_bytes(value.as_bytes()).unwrap())]);
            if let Presented::Secret { secret, named, .. } = in_headers(&headers) {
                let id = named.map(|id| format!("{id}:")).unwrap_or_default();
                prop_assert_eq!(value["bearer".len()..].trim(), format!("{id}{}", secret.expose()));
                prop_assert!(!secret.expose().contains([':', ',', ' ']));
            }
        }
    }
}
