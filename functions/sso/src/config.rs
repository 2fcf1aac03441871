//! The sign-in secret: the provider, the client, and who gets which role.

use std::time::Duration;

use keyward_api::prelude::*;
use keyward_auth::Services;
use keyward_core::credentials::admin::AdminRole;
use keyward_core::settings::{SSO, SettingError};
use keyward_core::time::MINUTE;
use keyward_manage::credentials::staff::LONGEST_SESSION;
use openidconnect::IssuerUrl;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Map, Value};

use crate::claims::EMAIL;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Config {
    pub(crate) issuer: IssuerUrl,
    pub(crate) client_id: String,
    /// A public client has none.
    pub(crate) client_secret: Option<SecretString>,
    pub(crate) roles: Roles,
    /// Asked for besides `openid`.
    #[serde(default = "usual_scopes")]
    pub(crate) scopes: Vec<String>,
    #[serde(default = "usual_groups_claim")]
    pub(crate) groups_claim: String,
    pub(crate) name_claim: Option<String>,
    session_minutes: Option<u32>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Roles {
    owner: Members,
    support: Members,
    viewer: Members,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Members {
    groups: Vec<String>,
    emails: Vec<String>,
}

impl Config {
    /// `None` for `{}`, which switches sign-in off. Anyone can be shown the error, so it names a field and quotes no value.
    pub fn parse(text: &str) -> Result<Option<Self>, SettingError> {
        let fault = |problem| SettingError { setting: SSO, problem };
        let text = text.trim_start_matches('\u{feff}').trim();
        let fields: Map<String, Value> = serde_json::from_str(text).map_err(|error| {
            fault(format!(
                "is not a JSON object: see line {}, column {}",
                error.line(),
                error.column()
            ))
        })?;
        if fields.is_empty() {
            return Ok(None);
        }
        // serde would take a list for a struct, and fill its fields by position.
        match fields.get("roles") {
            Some(Value::Array(_)) => return Err(fault("roles: must be a JSON object".to_owned())),
            Some(Value::Object(roles)) if roles.values().any(Value::is_array) => {
                return Err(fault(
                    "roles: each must be a JSON object, with groups or emails".to_owned(),
                ));
            }
            _ => {}
        }
        let config: Self =
            serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text))
                .map_err(|error| fault(without_values(&error)))?;
        config.check().map_err(fault)?;
        Ok(Some(config))
    }

    /// The deployment's, or a 404 if it has none.
    pub(crate) async fn current(services: &Services) -> Result<Self> {
        let text = services.secrets.sso().await?;
        let config =
            text.map_or(Ok(None), |it| Self::parse(it.expose_secret())).map_err(|why| {
                let message = format!("Sign-in with SSO is configured wrongly. {why}.");
                Error::new(Code::DependencyUnavailable, message).caused_by(why)
            })?;
        let message = "Sign-in with SSO is not set up here. Sign in with an API key.";
        config.ok_or_else(|| Error::new(Code::NotFound, message))
    }

    pub(crate) fn session_life(&self) -> Duration {
        self.session_minutes.map_or(LONGEST_SESSION, |minutes| MINUTE * minutes)
    }

    fn check(&self) -> Result<(), String> {
        let require = |is_sound: bool, field: &str, rule: &str| match is_sound {
            true => Ok(()),
            false => Err(format!("{field}: {rule}")),
        };
        let issuer = self.issuer.url();
        let is_plain = matches!(issuer.scheme(), "https" | "http")
            && (issuer.query(), issuer.fragment(), issuer.password()) == (None, None, None)
            && issuer.username().is_empty()
            && is_word(&self.issuer);
        require(is_plain, "issuer", "must be an HTTPS URL with no query, fragment or user name")?;
        for (field, text) in [
            ("clientId", Some(self.client_id.as_str())),
            ("clientSecret", self.client_secret.as_ref().map(ExposeSecret::expose_secret)),
            ("groupsClaim", Some(self.groups_claim.as_str())),
            ("nameClaim", self.name_claim.as_deref()),
        ] {
            require(text.is_none_or(is_trimmed), field, TRIMMED)?;
        }
        let rule = "must not be email, which may be unverified. List addresses under emails";
        require(self.groups_claim != EMAIL, "groupsClaim", rule)?;
        require(self.scopes.iter().all(|it| is_word(it)), "scopes", "each must be one word")?;
        let most = LONGEST_SESSION.as_secs() / MINUTE.as_secs();
        let is_in_range = (MINUTE..=LONGEST_SESSION).contains(&self.session_life());
        require(is_in_range, "sessionMinutes", &format!("must be 1 to {most}"))?;
        for (role, Members { groups, emails }) in self.roles.highest_first() {
            for (at, group) in groups.iter().enumerate() {
                require(is_trimmed(group), &format!("roles.{role}.groups[{at}]"), TRIMMED)?;
            }
            for (at, email) in emails.iter().enumerate() {
                let rule = "must be one whole email address, with no wildcard";
                require(is_email(email), &format!("roles.{role}.emails[{at}]"), rule)?;
            }
        }
        let has_emails = self.roles.highest_first().iter().any(|(_, it)| !it.emails.is_empty());
        require(
            has_emails || self.roles.names_a_group(),
            "roles",
            "must name a group or an email address",
        )
    }
}

impl Roles {
    /// `email` must have been verified.
    pub fn highest(&self, email: Option<&str>, groups: &[&str]) -> Option<AdminRole> {
        let includes = |members: &Members| {
            members.groups.iter().any(|it| groups.contains(&it.as_str()))
                || members
                    .emails
                    .iter()
                    .any(|it| email.is_some_and(|own| own.eq_ignore_ascii_case(it)))
        };
        self.highest_first()
            .into_iter()
            .find(|(_, members)| includes(members))
            .map(|(role, _)| role)
    }

    pub fn names_a_group(&self) -> bool {
        self.highest_first().iter().any(|(_, members)| !members.groups.is_empty())
    }

    fn highest_first(&self) -> [(AdminRole, &Members); 3] {
        [
            (AdminRole::Owner, &self.owner),
            (AdminRole::Support, &self.support),
            (AdminRole::Viewer, &self.viewer),
        ]
    }
}

const TRIMMED: &str = "must not be empty, or have a space at either end";

fn is_trimmed(text: &str) -> bool {
    !text.is_empty() && text.trim() == text
}

fn is_word(text: &str) -> bool {
    !text.is_empty() && !text.contains(char::is_whitespace)
}

fn is_email(text: &str) -> bool {
    let has_both_parts =
        text.split_once('@').is_some_and(|(own, host)| is_word(own) && is_word(host));
    has_both_parts && !text.contains(['*', ','])
}

/// serde's messages quote values and unknown names. Either may be a secret or an address that is in the wrong place.
fn without_values(error: &serde_path_to_error::Error<serde_json::Error>) -> String {
    let (path, said) = (error.path().to_string(), error.inner().to_string());
    let said = said.rsplit_once(" at line ").map_or(said.as_str(), |(said, _)| said);
    let expected = said.rsplit_once(", expected ").map(|(_, expected)| expected);
    let (field, why) = match expected {
        Some(names) if said.starts_with("unknown field") => {
            let steps = error.path().iter().map(ToString::to_string).collect::<Vec<_>>();
            let parent = steps.split_last().map(|(_, parent)| parent.join("."));
            (parent.unwrap_or_default(), format!("has an unknown field; expected {names}"))
        }
        Some(kind) if kind.starts_with("struct ") => (path, "must be a JSON object".to_owned()),
        Some("a sequence") => (path, "must be a list".to_owned()),
        Some("u32") => (path, "must be a whole number".to_owned()),
        Some("a string") => (path, "must be a string".to_owned()),
        _ if said.starts_with("missing field") || said.starts_with("duplicate field") => {
            (path, said.to_owned())
        }
        _ if path == "issuer" => (path, "must be a URL".to_owned()),
        _ => (path, "is not valid".to_owned()),
    };
    if matches!(field.as_str(), "" | ".") { why } else { format!("{field}: {why}") }
}

fn usual_scopes() -> Vec<String> {
    ["email", "profile"].map(str::to_owned).into()
}

fn usual_groups_claim() -> String {
    "groups".to_owned()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;

    fn sound() -> Value {
        let roles =
            json!({ "owner": { "groups": ["admins"] }, "viewer": { "emails": ["a@b.example"] } });
        json!({ "issuer": "https://id.example", "clientId": "keyward", "roles": roles })
    }

    fn problem(config: &Value) -> String {
        Config::parse(&config.to_string()).err().map(|it| it.problem).unwrap_or_default()
    }

    #[test]
    fn a_fault_is_named_by_its_field() {
        assert_eq!(problem(&sound()), "");
        for (field, value, expected) in [
            ("issuer", json!("id.example"), "issuer: must be a URL"),
            ("issuer", json!("https://id.example?a"), "issuer: must be an HTTPS URL"),
            ("clientId", json!(" "), "clientId: must not be empty"),
            ("clientSecret", json!(7), "clientSecret: must be a string"),
            ("scopes", json!(["email groups"]), "scopes: each must be one word"),
            ("sessionMinutes", json!(481), "sessionMinutes: must be 1 to 480"),
            ("sessionMinutes", json!(0), "sessionMinutes: must be 1 to 480"),
            ("role", json!({}), "has an unknown field; expected one of `issuer`"),
            ("groupsClaim", json!("email"), "groupsClaim: must not be email"),
            ("roles", json!([{ "groups": ["a"] }]), "roles: must be a JSON object"),
            ("roles", json!({ "viewer": [["a"]] }), "roles: each must be a JSON object"),
            ("roles", json!({}), "roles: must name a group or an email address"),
            (
                "roles",
                json!({ "backend": {} }),
                "roles: has an unknown field; expected one of `owner`",
            ),
            ("roles", json!({ "owner": "admins" }), "roles.owner: must be a JSON object"),
            ("roles", json!({ "owner": { "groups": "a" } }), "roles.owner.groups: must be a list"),
            ("roles", json!({ "owner": { "groups": [""] } }), "roles.owner.groups[0]: must not be"),
            (
                "roles",
                json!({ "viewer": { "emails": ["*@b.example"] } }),
                "roles.viewer.emails[0]: ",
            ),
        ] {
            let mut config = sound();
            config[field] = value;
            assert!(problem(&config).starts_with(expected), "{config}: {}", problem(&config));
        }
        assert_eq!(problem(&json!({ "issuer": "https://id.example" })), "missing field `clientId`");
        assert!(Config::parse(" {}\n").unwrap().is_none());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn no_error_quotes_the_secret(
            place in "/(issuer|clientId|roles(/owner(/groups(/0)?)?|/viewer/emails(/0)?)?)?",
            hush in r#"(HUSH|, expected | at line |[a@.*`" ]){1,6}"#,
            form in 0..3_usize,
            cut in 0..200_usize,
        ) {
            let mut config = sound();
            let forms = [json!(hush), json!([hush]), json!({ &hush: hush })];
            *config.pointer_mut(place.trim_end_matches('/')).unwrap() = forms[form].clone();
            let text = config.to_string();
            for text in [&text, &text[..cut.min(text.len())]] {
                let error = Config::parse(text).err().map(|it| it.to_string()).unwrap_or_default();
                prop_assert!(!error.contains("HUSH"), "{}", error);
            }
        }
    }
}
