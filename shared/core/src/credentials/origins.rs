//! Web origins: the one that a request came from, and those that a token or a public key works from.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use crate::text::{Invalid, comma_separated, quoted};

pub const MAX_ORIGINS: usize = 20;
/// A scheme, the longest host name and a port fit in this.
const MAX_BYTES: usize = 300;
const WILDCARD: &str = "://*.";

/// `scheme://host[:port]`, spelt as a browser spells it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WebOrigin(String);

/// 1 to 20 origins. Each is exact, as `https://app.example.com`, or stands for all subdomains, as `https://*.example.com`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "Vec<String>")]
#[schema(example = json!(["https://app.example.com"]))]
pub struct AllowedOrigins(Vec<String>);

impl WebOrigin {
    /// The origin of a page's URL, if it has one.
    pub fn of_url(text: &str) -> Option<Self> {
        let url = Url::parse(text).ok()?;
        let host = url.host_str()?.to_ascii_lowercase();
        let is_label = |label: &str| {
            !label.is_empty()
                && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
        };
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        let origin = format!("{}://{host}{port}", url.scheme());
        let is_sound = host.starts_with('[') || host.split('.').all(is_label);
        (is_sound && origin.len() <= MAX_BYTES).then_some(Self(origin))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for WebOrigin {
    type Err = Invalid;

    /// Forgives capitals and a default port. It takes no path, not even `/`.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_odd = |c: char| c.is_whitespace() || c.is_control() || r"/\?#@%".contains(c);
        let is_bare = text
            .split_once("://")
            .is_some_and(|(scheme, rest)| !scheme.contains(is_odd) && !rest.contains(is_odd));
        (is_bare && text.len() <= MAX_BYTES)
            .then(|| Self::of_url(text))
            .flatten()
            .ok_or_else(|| not_an_origin(text))
    }
}

impl AllowedOrigins {
    /// A request whose origin is unknown is never allowed.
    pub fn allows(&self, origin: Option<&WebOrigin>) -> bool {
        let Some(WebOrigin(origin)) = origin else { return false };
        self.iter().any(|entry| match entry.split_once('*') {
            Some((scheme, domain)) => {
                origin.strip_prefix(scheme).is_some_and(|it| it.ends_with(domain))
            }
            None => entry == origin,
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }
}

impl TryFrom<Vec<String>> for AllowedOrigins {
    type Error = Invalid;

    fn try_from(given: Vec<String>) -> Result<Self, Invalid> {
        if !(1..=MAX_ORIGINS).contains(&given.len()) {
            return Err(Invalid(format!(
                "must hold 1 to {MAX_ORIGINS} origins, and holds {}",
                given.len()
            )));
        }
        let mut entries = Vec::new();
        for text in &given {
            let entry = entry(text)?;
            entries.extend((!entries.contains(&entry)).then_some(entry));
        }
        Ok(Self(entries))
    }
}

impl FromStr for AllowedOrigins {
    type Err = Invalid;

    /// Reads a comma-separated list.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        comma_separated(text).map(str::to_owned).collect::<Vec<_>>().try_into()
    }
}

fn entry(text: &str) -> Result<String, Invalid> {
    let Some((scheme, domain)) = text.split_once(WILDCARD) else {
        return text.parse().map(|WebOrigin(exact)| exact);
    };
    // A subdomain stands in for the star, so that an IP address does not parse.
    let WebOrigin(example) =
        format!("{scheme}://a.{domain}").parse().map_err(|_| not_an_origin(text))?;
    let entry = example.replacen("://a.", WILDCARD, 1);
    let host = entry.split_once(WILDCARD).and_then(|(_, domain)| domain.split(':').next());
    match host.is_some_and(|host| host.contains('.') || host == "localhost") {
        true => Ok(entry),
        false => Err(Invalid(format!("{} would allow a whole top-level domain", quoted(text)))),
    }
}

fn not_an_origin(text: &str) -> Invalid {
    Invalid(format!(
        "{} is not an origin: write https://app.example.com or https://*.example.com, with no path and no slash at the end",
        quoted(text)
    ))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_origin_must_match_in_scheme_host_and_port() {
        let list = "HTTPS://App.example.com:443, https://*.maps.example, http://*.localhost:3000, capacitor://localhost, http://[::1]:81, https://bücher.example";
        let list: AllowedOrigins = list.parse().unwrap();
        let allows = |text: &str| list.allows(text.parse().ok().as_ref());
        for origin in "https://app.example.com https://a.maps.example https://a.b.maps.example http://a.localhost:3000 capacitor://localhost http://[::1]:81 https://xn--bcher-kva.example".split(' ') {
            assert!(allows(origin), "{origin}");
        }
        let near = "null http://app.example.com https://app.example.com:8443 https://app.example.com.evil.test https://app.example.com. \
            https://app.example.com/ https://evil.test/.maps.example https://evil.test#.maps.example https://evil.test\\.maps.example \
            https://app.example.com@evil.test https://evil.test,https://a.maps.example https://maps.example https://evilmaps.example \
            https://.maps.example https://*.maps.example https://a.maps.example:444 http://a.maps.example http://a.localhost http://a.localhost:13000";
        for origin in near.split_whitespace() {
            assert!(!allows(origin), "{origin}");
        }
    }

    #[test]
    fn a_list_that_could_not_mean_what_it_says_is_refused() {
        let bad = "* null example.com https://* https://*.com https://*example.com https://a.*.example.com https://*.*.example.com \
            *://example.com https://*.1.2.3 https://example.com/app https://example.com:99999 https://a@example.com file:// ,";
        for list in bad.split_whitespace() {
            assert!(list.parse::<AllowedOrigins>().is_err(), "{list}");
        }
        let many = |count| {
            AllowedOrigins::try_from(Vec::from_iter(
                (0..count).map(|it| format!("https://a{it}.test")),
            ))
        };
        assert!(many(20).is_ok() && many(21).is_err());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_list_is_read_back_as_it_is_stored(text in r"(https?|app)://(\*\.)?[a-bA.é*:/\[\]0-9_-]{1,12}") {
            if let Ok(list) = text.parse::<AllowedOrigins>() {
                prop_assert_eq!(AllowedOrigins::try_from(list.0.clone()), Ok(list));
            }
        }

        #[test]
        fn a_wildcard_allows_only_what_a_browser_takes_for_a_subdomain(text in r"https://[a-b./@#?\\:%é ]{0,6}example\.com[./:0-9]{0,2}") {
            let list: AllowedOrigins = "https://*.example.com".parse().unwrap();
            if list.allows(text.parse().ok().as_ref()) {
                let url = Url::parse(&text).unwrap();
                prop_assert!(url.host_str().unwrap().ends_with(".example.com") && url.port().is_none());
            }
        }
    }
}
