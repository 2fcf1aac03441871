//! The setting that makes Keyward an authorization server for applications.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::urls::{Resource, secure_url};
use crate::checked_string;
use crate::credentials::scope::{self, Scopes};
use crate::error::{Error, Result};

const MAX_RESOURCES: usize = 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct OAuthSetting {
    /// The URLs of your MCP servers: 1 to 20.
    pub resources: Vec<Resource>,
    /// The scopes that an application can be given. None may be Keyward's own.
    pub scopes: Scopes,
    /// Your page that signs a customer in. Without it, the consent page asks for an API key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub login_url: Option<LoginUrl>,
}

checked_string!(
    /// The browser is sent here with `?challenge=`.
    #[schema(example = "https://example.com/connect")]
    LoginUrl,
    |text| secure_url(text).map(drop)
);

impl OAuthSetting {
    pub fn check(&self) -> Result<()> {
        if !(1..=MAX_RESOURCES).contains(&self.resources.len()) {
            return Err(Error::invalid(
                "oauth.resources",
                format!("must hold 1 to {MAX_RESOURCES} URLs"),
            ));
        }
        if let Some(why) = self.resources.iter().find_map(|it| secure_url(it.as_str()).err()) {
            return Err(Error::invalid("oauth.resources", format!("each {why}")));
        }
        match self.scopes.iter().find(|it| scope::is_keywards_own(it)) {
            Some(own) => Err(Error::invalid(
                "oauth.scopes",
                format!("{own} is one of Keyward's own scopes. List only your API's"),
            )),
            None => Ok(()),
        }
    }

    /// The listed resource that `text` names, if any.
    pub fn resource(&self, text: &str) -> Option<Resource> {
        text.parse().ok().filter(|it| self.resources.contains(it))
    }
}
