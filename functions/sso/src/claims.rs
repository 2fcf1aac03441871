//! What the provider has said about a person.

use std::time::Duration;

use keyward_api::prelude::*;
use keyward_core::audit::PersonName;
use keyward_core::text::quoted;
use keyward_core::time::{MINUTE, Timestamp};
use serde_json::{Map, Value};

use crate::Config;

const CLOCK_LEEWAY: Duration = MINUTE.saturating_mul(5);
pub const EMAIL: &str = "email";
const EMAIL_VERIFIED: &str = "email_verified";

/// Claims by name. Both the library's standard ones and the rest are read from this.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claims {
    #[serde(flatten)]
    all: Map<String, Value>,
}

impl openidconnect::AdditionalClaims for Claims {}

impl Claims {
    pub fn of(verified: &impl Serialize) -> Result<Self> {
        let text = serde_json::to_string(verified).map_err(Error::internal)?;
        let mut claims: Self = serde_json::from_str(&text).map_err(Error::internal)?;
        claims.all.retain(|_, value| !value.is_null());
        Ok(claims)
    }

    /// Whether they lack something that `config` reads, so that userinfo is worth asking.
    pub fn are_incomplete(&self, config: &Config) -> bool {
        let groups = config.roles.names_a_group().then_some(config.groups_claim.as_str());
        let wanted = [Some(EMAIL), Some(EMAIL_VERIFIED), groups, config.name_claim.as_deref()];
        wanted.into_iter().flatten().any(|name| !self.all.contains_key(name))
    }

    /// Adds what only `userinfo` has. An email address and its being verified always come from the same answer.
    pub fn complete_from(&mut self, mut userinfo: Self) {
        let has_both =
            |it: &Self| it.all.contains_key(EMAIL) && it.all.contains_key(EMAIL_VERIFIED);
        let is_better = has_both(&userinfo) && !has_both(self) && !self.has_unverified_email();
        let takes_email = is_better || userinfo.has_unverified_email();
        for name in [EMAIL, EMAIL_VERIFIED] {
            if takes_email { &mut self.all } else { &mut userinfo.all }.remove(name);
        }
        userinfo.all.append(&mut self.all);
        *self = userinfo;
    }

    /// In lower case. Only ASCII is folded, since Unicode would make different addresses equal.
    pub fn verified_email(&self) -> Option<String> {
        let is_verified = self.all.get(EMAIL_VERIFIED) == Some(&Value::Bool(true));
        self.text(EMAIL).filter(|_| is_verified).map(str::to_ascii_lowercase)
    }

    /// Whether the provider says so. Some say nothing either way.
    pub fn has_unverified_email(&self) -> bool {
        self.all.get(EMAIL_VERIFIED) == Some(&Value::Bool(false))
    }

    /// Some providers send a single group as a string.
    pub fn groups(&self, config: &Config) -> Vec<&str> {
        match self.all.get(&config.groups_claim) {
            Some(Value::Array(groups)) => groups.iter().filter_map(Value::as_str).collect(),
            other => other.and_then(Value::as_str).into_iter().collect(),
        }
    }

    /// The claim that `config` names, or else the verified email address, or else the subject.
    pub fn person(&self, config: &Config) -> Result<PersonName> {
        let chosen = config.name_claim.as_deref().map(|claim| {
            let message = "Your identity provider did not give the claim that nameClaim names. Tell an owner.";
            self.text(claim).ok_or_else(|| Error::new(Code::SignInRefused, message))
        });
        let chosen = chosen.transpose()?;
        let name = chosen.map(str::to_owned).or_else(|| self.verified_email());
        let name = name.as_deref().or(self.text("sub")).unwrap_or_default();
        name.parse().map_err(|why| {
            let message = format!("Your name at the identity provider, {}, {why}.", quoted(name));
            Error::new(Code::SignInRefused, message)
        })
    }

    /// What stays the same when a person's name or email address changes.
    pub fn account(&self, config: &Config) -> String {
        format!("{} {}", *config.issuer, self.text("sub").unwrap_or_default())
    }

    /// Checks what the library leaves to its user: that the token is this client's, and that its time has come.
    pub fn check_token(&self, config: &Config, now: Timestamp) -> Result<(), &'static str> {
        let has_others =
            self.all.get("aud").and_then(Value::as_array).is_some_and(|it| it.len() > 1);
        if self.text("azp").map_or(has_others, |party| party != config.client_id) {
            return Err("Invalid audiences: its azp must be this client");
        }
        let start = self.all.get("nbf").and_then(Value::as_f64);
        match start.is_some_and(|start| start > (now + CLOCK_LEEWAY).seconds() as f64) {
            true => Err("its nbf is in the future"),
            false => Ok(()),
        }
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.all.get(name)?.as_str()
    }
}
