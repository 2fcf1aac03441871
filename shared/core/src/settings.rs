//! A deployment's settings. [`SETTINGS`] also yields the template's parameters.

use std::str::FromStr;
use std::time::Duration;

use crate::address::Networks;
use crate::credentials::origins::WebOrigin;
use crate::credentials::scope::{self, Scopes};
use crate::tenants::tier;
use crate::text::{comma_separated, quoted};
use crate::time::DAY;
use crate::usage::day::MOST_DAYS;

/// The secret settings, which `configured` reads.
pub const API_KEYS: &str = "API_KEYS";
pub const ADMIN_API_KEYS: &str = "ADMIN_API_KEYS";
pub const PROVIDER_SECRETS: &str = "KEYWARD_PROVIDER_SECRETS";
pub const ORIGIN_SECRET: &str = "KEYWARD_ORIGIN_SECRET";
/// Staff sign-in. It has a secret of its own.
pub const SSO: &str = "KEYWARD_SSO";

/// The longest start of a key, which 16 characters and `_live_` also make.
pub const MAX_KEY_START: usize = 22;
const MAX_AUDIT_DAYS: u32 = 3_650;

/// One environment variable that is not secret.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Setting {
    pub variable: &'static str,
    /// Its name as a template parameter.
    pub parameter: &'static str,
    pub default: &'static str,
    /// Empty where the value is free text.
    pub choices: &'static [&'static str],
    pub description: &'static str,
}

macro_rules! settings {
    ($($name:ident $variable:literal $parameter:literal $default:literal $choices:tt $description:literal;)*) => {
        $(const $name: Setting = Setting {
            variable: $variable, parameter: $parameter, default: $default, choices: &$choices, description: $description,
        };)*

        pub const SETTINGS: &[Setting] = &[$($name),*];
    };
}

settings! {
    ENVIRONMENT "KEYWARD_ENVIRONMENT" "Environment" "test" ["test", "live"]
        "Second part of new keys. One stack is one environment.";
    KEY_PREFIX "KEYWARD_KEY_PREFIX" "KeyPrefix" "sk" []
        "First part of new keys: 1 to 16 letters and digits. One that ends in _ is their whole start, with no environment.";
    PUBLIC_URL "KEYWARD_PUBLIC_URL" "PublicUrl" "" []
        "Where clients reach Keyward, such as https://keys.example.com: the OAuth issuer, and the start of portal links. Empty uses the host that was called.";
    ERROR_STYLE "KEYWARD_ERROR_STYLE" "ErrorStyle" "problem" ["problem", "error", "errors"]
        "The shape of error bodies.";
    PUBLIC_TIER "KEYWARD_PUBLIC_TIER" "PublicTier" "false" ["true", "false"]
        "Whether callers with no key get the public tier on routes marked public.";
    QUERY_KEYS "KEYWARD_QUERY_KEYS" "QueryKeys" "false" ["true", "false"]
        "Whether a key is accepted as ?api_key=, where proxies and browsers may record it.";
    AUTH_SCHEMES "KEYWARD_AUTH_SCHEMES" "AuthSchemes" "" []
        "Comma-separated Authorization schemes that carry a key besides Bearer: api-key, basic.";
    TRUSTED_PROXIES "KEYWARD_TRUSTED_PROXIES" "TrustedProxies" "" []
        "Comma-separated CIDRs whose X-Forwarded-For counts.";
    LOCKOUT_EXEMPT "KEYWARD_LOCKOUT_EXEMPT" "LockoutExempt" "" []
        "Comma-separated CIDRs that are never locked out, such as an office NAT.";
    LOCKOUT_COUNTS "KEYWARD_LOCKOUT_COUNTS" "LockoutCounts" "failures" ["failures", "guesses"]
        "What counts towards a lockout: every failure, or only guesses, which are different unknown keys.";
    AUDIENCE "KEYWARD_AUDIENCE" "Audience" "" []
        "The name that signed requests give this deployment. Empty picks one unique to the stack.";
    PASSKEY_RP_ID "KEYWARD_PASSKEY_RP_ID" "PasskeyRpId" "" []
        "The relying party id of passkeys: a domain name.";
    PASSKEY_ORIGINS "KEYWARD_PASSKEY_ORIGINS" "PasskeyOrigins" "" []
        "Comma-separated origins whose pages may sign with a passkey.";
    SIGNATURE_HEADER "KEYWARD_SIGNATURE_HEADER" "SignatureHeader" "X-Kash-Signature" []
        "The header that carries body and webhook signatures.";
    WEBHOOK_ALLOW_CIDRS "KEYWARD_WEBHOOK_ALLOW_CIDRS" "WebhookAllowCidrs" "" []
        "Comma-separated CIDRs of non-public addresses that webhooks may reach, over HTTP too.";
    REFERENCE_APIS "KEYWARD_REFERENCE_APIS" "ReferenceApis" "false" ["true", "false"]
        "Whether the play-money markets and payments APIs are included.";
    STORED_ADMIN_KEYS "KEYWARD_STORED_ADMIN_KEYS" "StoredAdminKeys" "true" ["true", "false"]
        "With false, only the keys in ADMIN_API_KEYS are admins.";
    ADMIN_CIDRS "KEYWARD_ADMIN_CIDRS" "AdminCidrs" "" []
        "Comma-separated CIDRs from which owner, support and viewer keys may call Keyward's routes. Empty allows all.";
    REQUIRE_ORIGIN_SECRET "KEYWARD_REQUIRE_ORIGIN_SECRET" "RequireOriginSecret" "false" ["true", "false"]
        "Whether requests must come through the proxy that sends KEYWARD_ORIGIN_SECRET.";
    READ_SCOPES "KEYWARD_READ_SCOPES" "ReadScopes" "markets:read,markets:quote,portfolio:read,trades:read" []
        "Comma-separated scopes of new read-only keys and device keys.";
    AUDIT_RETENTION_DAYS "KEYWARD_AUDIT_RETENTION_DAYS" "AuditRetentionDays" "90" []
        "For how many days new audit entries are kept: 1 to 3650.";
    CHARGE_RETENTION_DAYS "KEYWARD_CHARGE_RETENTION_DAYS" "ChargeRetentionDays" "90" []
        "For how many days the record of each charge is kept: 1 to 400.";
    SPECULATION "KEYWARD_SPECULATION" "Speculation" "true" ["true", "false"]
        "With false, the gate debits only after it has read: the same verdicts, in more round trips.";
    LOG "KEYWARD_LOG" "LogLevel" "info" ["error", "warn", "info", "debug", "trace"]
        "How much Keyward logs. No level shows a secret.";
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    pub environment: Environment,
    pub key_prefix: String,
    /// It has no path, and no slash at its end.
    pub public_url: Option<WebOrigin>,
    pub error_style: ErrorStyle,
    pub public_tier: bool,
    pub query_keys: bool,
    /// In lower case.
    pub auth_schemes: Vec<String>,
    pub trusted_proxies: Networks,
    pub lockout_exempt: Networks,
    pub lockout_counts: LockoutCounts,
    pub audience: String,
    pub passkey_rp_id: Option<String>,
    pub passkey_origins: Vec<String>,
    pub signature_header: String,
    pub webhook_allow_cidrs: Networks,
    /// The addresses that are not public and that a client's metadata may be fetched from. A deployed stack has none.
    pub client_metadata_cidrs: Networks,
    pub reference_apis: bool,
    pub stored_admin_keys: bool,
    pub admin_cidrs: Networks,
    pub require_origin_secret: bool,
    pub read_scopes: Scopes,
    pub audit_retention: Duration,
    pub charge_retention: Duration,
    pub speculation: bool,
    pub log: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Environment {
    Test,
    Live,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorStyle {
    Problem,
    Error,
    Errors,
}

/// What counts towards a lockout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LockoutCounts {
    /// Each request whose key is malformed, unknown, revoked or expired, or is not allowed from its IP address.
    Failures,
    /// Each different unknown key.
    Guesses,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{setting}: {problem}")]
pub struct SettingError {
    pub setting: &'static str,
    pub problem: String,
}

impl Settings {
    /// Reads each variable through `lookup`. An empty value counts as unset, as CloudFormation has no other way to say so.
    pub fn from_lookup(lookup: impl Fn(&str) -> Option<String>) -> Result<Self, SettingError> {
        if let Some(problem) = tier::fault() {
            return Err(SettingError { setting: "tiers.toml", problem: problem.to_owned() });
        }
        let variables = Variables(&lookup);
        let token = |text: &str, most: usize, extra: &[u8]| {
            (1..=most).contains(&text.len())
                && text.bytes().all(|b| b.is_ascii_alphanumeric() || extra.contains(&b))
        };
        let is_origin = |text: &str| match text.split_once(":apk-key-hash:") {
            // An Android app's origin: the SHA-256 of its signing certificate, in URL-safe base64.
            Some((system, hash)) => system == "android" && token(hash, 64, b"-_"),
            None => url::Url::parse(text).is_ok_and(|it| it.origin().ascii_serialization() == text),
        };
        let rp_id = variables
            .checked(PASSKEY_RP_ID, "a domain name", |id| id.is_empty() || token(id, 253, b".-"))?;
        let origins = variables.checked(
            PASSKEY_ORIGINS,
            "origins such as https://app.example.com, with no path, or android:apk-key-hash:<URL-safe base64, unpadded>",
            |list| comma_separated(list).all(is_origin),
        )?;
        let schemes = variables.checked(AUTH_SCHEMES, "api-key, basic, or both", |list| {
            comma_separated(&list.to_ascii_lowercase())
                .all(|it| ["api-key", "basic", "bearer"].contains(&it))
        })?;
        let key_prefix = variables.checked(
            KEY_PREFIX,
            &format!("1 to 16 letters and digits, or a whole start such as cv_auto_ of at most {MAX_KEY_START} characters, other than key_ and ten_"),
            |text| match text.ends_with('_') {
                true => token(text, MAX_KEY_START, b"_") && !text.starts_with('_') && !["key_", "ten_"].contains(&text),
                false => token(text, 16, b""),
            },
        )?;
        Ok(Self {
            key_prefix,
            public_url: variables.public_url()?,
            auth_schemes: comma_separated(&schemes).map(str::to_ascii_lowercase).collect(),
            environment: if variables.text(ENVIRONMENT)? == "live" {
                Environment::Live
            } else {
                Environment::Test
            },
            error_style: match variables.text(ERROR_STYLE)?.as_str() {
                "error" => ErrorStyle::Error,
                "errors" => ErrorStyle::Errors,
                _ => ErrorStyle::Problem,
            },
            public_tier: variables.parsed(PUBLIC_TIER)?,
            query_keys: variables.parsed(QUERY_KEYS)?,
            trusted_proxies: variables.parsed(TRUSTED_PROXIES)?,
            lockout_exempt: variables.parsed(LOCKOUT_EXEMPT)?,
            lockout_counts: match variables.text(LOCKOUT_COUNTS)?.as_str() {
                "guesses" => LockoutCounts::Guesses,
                _ => LockoutCounts::Failures,
            },
            audience: variables.checked(AUDIENCE, "1 to 255 visible ASCII characters", |text| {
                (1..=255).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_graphic())
            })?,
            passkey_rp_id: Some(rp_id.to_ascii_lowercase()).filter(|id| !id.is_empty()),
            passkey_origins: comma_separated(&origins).map(str::to_owned).collect(),
            signature_header: variables
                .checked(SIGNATURE_HEADER, "a header's name", |text| token(text, 64, b"-"))?,
            webhook_allow_cidrs: variables.parsed(WEBHOOK_ALLOW_CIDRS)?,
            client_metadata_cidrs: variables.parsed(WEBHOOK_ALLOW_CIDRS)?,
            reference_apis: variables.parsed(REFERENCE_APIS)?,
            stored_admin_keys: variables.parsed(STORED_ADMIN_KEYS)?,
            admin_cidrs: variables.list(ADMIN_CIDRS)?,
            require_origin_secret: variables.parsed(REQUIRE_ORIGIN_SECRET)?,
            read_scopes: variables.read_scopes()?,
            audit_retention: variables.days(AUDIT_RETENTION_DAYS, MAX_AUDIT_DAYS)?,
            charge_retention: variables.days(CHARGE_RETENTION_DAYS, MOST_DAYS)?,
            speculation: variables.parsed(SPECULATION)?,
            log: variables.text(LOG)?,
        })
    }

    /// What each generated key starts with, such as `sk_live_`.
    pub fn key_start(&self) -> String {
        match self.key_prefix.ends_with('_') {
            true => self.key_prefix.clone(),
            false => format!("{}_{}_", self.key_prefix, self.environment.as_str()),
        }
    }
}

impl Environment {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Test => "test",
            Self::Live => "live",
        }
    }
}

struct Variables<'a>(&'a dyn Fn(&str) -> Option<String>);

impl Variables<'_> {
    fn text(&self, setting: Setting) -> Result<String, SettingError> {
        let choices = setting.choices;
        self.checked(setting, &format!("one of {}", choices.join(", ")), |text| {
            choices.is_empty() || choices.contains(&text)
        })
    }

    fn checked(
        &self,
        setting: Setting,
        expected: &str,
        sound: impl Fn(&str) -> bool,
    ) -> Result<String, SettingError> {
        let given = (self.0)(setting.variable).unwrap_or_default();
        let text = Some(given.trim()).filter(|text| !text.is_empty()).unwrap_or(setting.default);
        match sound(text) {
            true => Ok(text.to_owned()),
            false => Err(SettingError {
                setting: setting.variable,
                problem: format!("expected {expected}, not {}", quoted(text)),
            }),
        }
    }

    fn parsed<T: FromStr<Err: ToString>>(&self, setting: Setting) -> Result<T, SettingError> {
        self.text(setting)?.parse().map_err(|error: T::Err| SettingError {
            setting: setting.variable,
            problem: error.to_string(),
        })
    }

    /// A list for which commas alone must not pass for an empty one.
    fn list<T: FromStr<Err: ToString>>(&self, setting: Setting) -> Result<T, SettingError> {
        self.checked(setting, "at least one entry", |text| {
            text.is_empty() || comma_separated(text).next().is_some()
        })?;
        self.parsed(setting)
    }

    fn days(&self, setting: Setting, most: u32) -> Result<Duration, SettingError> {
        let days = |text: &str| text.parse().ok().filter(|days| (1..=most).contains(days));
        let expected = format!("a whole number of days from 1 to {most}");
        let text = self.checked(setting, &expected, |text| days(text).is_some())?;
        Ok(DAY * days(&text).unwrap_or(most))
    }

    fn public_url(&self) -> Result<Option<WebOrigin>, SettingError> {
        let url = |text: &str| {
            let origin = text.strip_suffix('/').unwrap_or(text).parse::<WebOrigin>().ok()?;
            ["https://", "http://"]
                .iter()
                .any(|it| origin.as_str().starts_with(it))
                .then_some(origin)
        };
        let expected = "a URL with no path, such as https://keys.example.com";
        Ok(url(&self.checked(PUBLIC_URL, expected, |text| text.is_empty() || url(text).is_some())?))
    }

    /// Any holder of a wallet's session can get these scopes, so none may reach Keyward's own routes.
    fn read_scopes(&self) -> Result<Scopes, SettingError> {
        let scopes: Scopes = self.list(READ_SCOPES)?;
        if let Some(own) = scopes.iter().find(|it| scope::is_keywards_own(it)) {
            let problem = format!("{own} is one of Keyward's own scopes. List only your API's");
            return Err(SettingError { setting: READ_SCOPES.variable, problem });
        }
        Ok(scopes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_setting_refuses_a_bad_value_by_name() {
        for setting in SETTINGS {
            let lookup = |name: &str| match name {
                _ if name == setting.variable => Some("not so!".to_owned()),
                "KEYWARD_AUDIENCE" => Some("here".to_owned()),
                _ => None,
            };
            assert_eq!(Settings::from_lookup(lookup).unwrap_err().setting, setting.variable);
        }
    }

    fn with(setting: Setting, value: &str) -> Result<Settings, SettingError> {
        Settings::from_lookup(|name| match name {
            "KEYWARD_AUDIENCE" => Some("here".to_owned()),
            _ => (name == setting.variable).then(|| value.to_owned()),
        })
    }

    #[test]
    fn a_value_just_out_of_bounds_is_refused_by_name() {
        for (setting, values) in [
            (
                KEY_PREFIX,
                &["_", "_a_", "key_", "ten_", "cv_auto", "cv-auto_", "a234567890123456789012_"][..],
            ),
            (AUDIT_RETENTION_DAYS, &["0", "3651", "1.5", "-1", "90d"]),
            (CHARGE_RETENTION_DAYS, &["0", "401", "90d"]),
            (READ_SCOPES, &[",", "orders", "a:b,keys:verify", "auth:manage", "webhooks:read"]),
            (PUBLIC_URL, &["keys.example.com", "https://example.com/keys", "ftp://example.com"]),
            (ADMIN_CIDRS, &[",", " , ", "10.0.0.0/33"]),
        ] {
            for value in values {
                assert_eq!(with(setting, value).unwrap_err().setting, setting.variable, "{value}");
            }
        }
        assert_eq!(with(AUDIT_RETENTION_DAYS, "3650").unwrap().audit_retention, DAY * 3_650);
    }

    #[test]
    fn a_prefix_that_ends_in_an_underscore_is_the_whole_start() {
        let start = |prefix| with(KEY_PREFIX, prefix).unwrap().key_start();
        assert_eq!(
            ["", "cv", "cv_", "cv_auto_"].map(start),
            ["sk_test_", "cv_test_", "cv_", "cv_auto_"]
        );
    }
}
