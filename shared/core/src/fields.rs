//! The smaller fields of keys and tenants, each valid by construction.

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use crate::checked_string;
pub use crate::name::Name;
use crate::text::Invalid;

/// One DynamoDB item takes 1,000 writes a second; this leaves half of that for bursts.
pub const MAX_RATE_LIMIT: u32 = 30_000;

checked_string!(
    /// Where webhooks are sent.
    #[schema(example = "https://example.com/hooks/keyward")]
    WebhookUrl,
    |text| {
        if text.len() > 2_048 || text.chars().any(|c| c.is_control() || c.is_whitespace()) {
            return Err("must be a URL of at most 2048 bytes, without spaces".to_owned());
        }
        let url = url::Url::parse(text).map_err(|error| format!("is not a URL: {error}"))?;
        if !matches!(url.scheme(), "https" | "http") {
            return Err("must start with https://".to_owned());
        }
        match url.username().is_empty() && url.password().is_none() {
            true => Ok(()),
            false => Err("must not hold a user name or password; verify the signature instead".to_owned()),
        }
    }
);

checked_string!(
    /// Your own id for a customer: 1 to 255 characters, on one line. Case matters.
    #[schema(example = "cus_4kQ9vXr2")]
    ExternalId,
    check_foreign_id
);

checked_string!(
    /// Your own id for a change to a bill, such as a ticket's or a payment's: 1 to 255 characters, on one line.
    #[schema(example = "ticket-1042")]
    Reference,
    check_foreign_id
);

pub(crate) fn check_foreign_id(text: &str) -> Result<(), String> {
    let is_sound = (1..=255).contains(&text.chars().count())
        && text.trim() == text
        && crate::name::is_one_line(text);
    let form = "must be 1 to 255 characters on one line, with no space at either end";
    if is_sound { Ok(()) } else { Err(form.to_owned()) }
}

/// Where a URL points, in whatever spelling it was written.
pub enum Host {
    Address(std::net::IpAddr),
    Name(String),
}

impl WebhookUrl {
    pub fn is_https(&self) -> bool {
        url::Url::parse(&self.0).is_ok_and(|url| url.scheme() == "https")
    }

    pub fn host(&self) -> Host {
        match url::Url::parse(&self.0).ok().and_then(|url| url.host().map(|host| host.to_owned())) {
            Some(url::Host::Ipv4(ip)) => Host::Address(ip.into()),
            Some(url::Host::Ipv6(ip)) => Host::Address(ip.into()),
            Some(url::Host::Domain(name)) => Host::Name(name),
            None => Host::Name(String::new()),
        }
    }
}

/// Requests a minute: 1 to 30,000.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "i64")]
#[schema(example = 600)]
pub struct RateLimit(u32);

impl RateLimit {
    pub const HIGHEST: Self = Self(MAX_RATE_LIMIT);

    pub fn get(self) -> u32 {
        self.0
    }
}

impl TryFrom<i64> for RateLimit {
    type Error = Invalid;

    fn try_from(rate: i64) -> Result<Self, Invalid> {
        match u32::try_from(rate) {
            Ok(rate @ 1..=MAX_RATE_LIMIT) => Ok(Self(rate)),
            _ => Err(Invalid(format!("must be 1 to {MAX_RATE_LIMIT} requests a minute"))),
        }
    }
}

/// Reads a `PATCH` field: with `#[serde(default)]`, absent is `None` and `null` is `Some(None)`.
pub fn patch<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    field: D,
) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(field).map(Some)
}

/// Stores a field as JSON text. DynamoDB's own maps refuse empty names, deep nesting and large exponents.
pub mod as_json_text {
    use serde::de::{DeserializeOwned, Error as _};
    use serde::ser::Error as _;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<T: Serialize, S: Serializer>(
        value: &T,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&serde_json::to_string(value).map_err(S::Error::custom)?)
    }

    pub fn deserialize<'de, T: DeserializeOwned, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<T, D::Error> {
        serde_json::from_str(&String::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}
