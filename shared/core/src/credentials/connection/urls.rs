//! The URLs of OAuth's code flow: the resource that a token is for, and where a code is sent.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use url::{Host, Url};
use utoipa::ToSchema;

use crate::checked_string;
use crate::text::Invalid;

const MAX_BYTES: usize = 512;

/// The URL of an MCP server, as RFC 8707 names it. Capitals in its host, a default port and an empty path make no difference.
#[derive(Clone, Debug, Eq, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(example = "https://mcp.example.com/mcp")]
pub struct Resource(String);

/// Stands for a resource in a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ResourceDigest([u8; 16]);

checked_string!(
    /// Where a browser is sent with a code: HTTPS, or HTTP on loopback.
    RedirectUri,
    |text| secure_url(text).map(drop)
);

impl Resource {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn digest(&self) -> ResourceDigest {
        let hash = Sha256::digest(Url::parse(&self.0).as_ref().map_or(&*self.0, Url::as_str));
        ResourceDigest(std::array::from_fn(|at| hash[at]))
    }
}

impl PartialEq for Resource {
    fn eq(&self, other: &Self) -> bool {
        self.digest() == other.digest()
    }
}

impl TryFrom<String> for Resource {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        plain_url(&text).map_err(Invalid).map(|_| Self(text))
    }
}

impl FromStr for Resource {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        text.to_owned().try_into()
    }
}

impl RedirectUri {
    /// Whether `asked` is this very text. On loopback the port may differ, since an application takes whichever is free.
    pub fn allows(&self, asked: &Self) -> bool {
        self == asked || (self.is_loopback() && self.without_port() == asked.without_port())
    }

    pub fn is_loopback(&self) -> bool {
        Url::parse(&self.0).is_ok_and(|url| is_loopback(&url))
    }

    /// The host that a browser would go to. A name that is not ASCII is in Punycode, so it cannot pass for another.
    pub fn host(&self) -> String {
        Url::parse(&self.0)
            .ok()
            .and_then(|url| url.host_str().map(str::to_owned))
            .unwrap_or_default()
    }

    fn without_port(&self) -> (&str, &str) {
        let start = self.0.find("://").map_or(0, |at| at + "://".len());
        let (front, rest) =
            self.0.split_at(self.0[start..].find(['/', '?']).map_or(self.0.len(), |at| start + at));
        let has_digits = |(_, port): &(&str, &str)| port.bytes().all(|b| b.is_ascii_digit());
        (front.rsplit_once(':').filter(has_digits).map_or(front, |(front, _)| front), rest)
    }
}

pub(super) fn secure_url(text: &str) -> Result<Url, String> {
    let url = plain_url(text)?;
    match url.scheme() == "https" || is_loopback(&url) {
        true => Ok(url),
        false => {
            Err("must start with https://, unless its host is localhost, 127.0.0.1 or [::1]"
                .to_owned())
        }
    }
}

/// A URL that every parser reads in the same way. The message leaves the text out.
fn plain_url(text: &str) -> Result<Url, String> {
    let rest = text.strip_prefix("https://").or_else(|| text.strip_prefix("http://"));
    let authority = rest.and_then(|rest| rest.split(['/', '?']).next()).unwrap_or_default();
    let is_plain = text.len() <= MAX_BYTES
        && text.bytes().all(|b| b.is_ascii_graphic() && !b"\\#".contains(&b))
        && !authority.is_empty()
        && !authority.contains(['@', '%', '*']);
    Url::parse(text).ok().filter(|_| is_plain).ok_or_else(|| {
        format!("must be a URL that starts with https://, in at most {MAX_BYTES} ASCII characters, with no user name and no #")
    })
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        None => false,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_resource_is_the_same_in_the_spellings_that_clients_use() {
        let resource = |text: &str| text.parse::<Resource>().unwrap();
        assert_eq!(resource("https://MCP.example.com:443"), resource("https://mcp.example.com/"));
        for other in [
            "https://mcp.example.com/mcp/",
            "https://mcp.example.com/MCP",
            "http://mcp.example.com/mcp",
            "https://mcp.example.com:8443/mcp",
        ] {
            assert_ne!(resource("https://mcp.example.com/mcp"), resource(other));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_loopback_uri_allows_only_what_differs_in_its_port(
            host in r"localhost|127\.0\.0\.1|\[::1\]",
            after_host in r"(:[0-9]{0,5})?([:@.\\/?#%]|[a-z0-9]){0,3}(/cb)?",
        ) {
            let registered: RedirectUri = format!("http://{host}:33418/cb").parse().unwrap();
            if let Ok(asked) = format!("http://{host}{after_host}").parse::<RedirectUri>() && registered.allows(&asked) {
                let url = Url::parse(asked.as_str()).unwrap();
                prop_assert_eq!((url.host_str(), url.path(), url.query(), url.username()), (Some(&*host), "/cb", None, ""));
            }
            let any_port = format!("http://{host}/cb").parse().unwrap();
            prop_assert!(registered.allows(&any_port));
        }
    }
}
