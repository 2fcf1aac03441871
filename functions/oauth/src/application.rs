//! The application that asks to connect. Its id either holds its metadata, signed, or is the URL of a document that does.

mod document;

use keyward_api::prelude::*;
use keyward_core::credentials::connection::RedirectUri;
use keyward_core::fields::Name;
use keyward_core::secrets::pepper::Ring;
use keyward_manage::Work;

const PREFIX: &str = "kwc_";
const PURPOSE: &str = "client id";
/// It must fit in an authorization request's URL.
const MAX_ID_BYTES: usize = 2_000;
const MAX_NAME_CHARACTERS: usize = 80;

#[derive(Serialize, Deserialize)]
pub struct Application {
    #[serde(rename = "n")]
    pub name: Option<Name>,
    #[serde(rename = "r")]
    pub redirect_uris: Vec<RedirectUri>,
    /// The host of its document.
    #[serde(skip)]
    pub publisher: Option<String>,
}

impl Application {
    pub fn new(name: Option<&str>, redirect_uris: Vec<RedirectUri>) -> Self {
        Self { name: name.and_then(tidy), redirect_uris, publisher: None }
    }

    pub async fn find(work: &Work, client_id: &str) -> Result<Self> {
        let Some(signed) = client_id.strip_prefix(PREFIX) else {
            return document::fetch(&work.services, client_id).await;
        };
        let message = work.keyring().await?.ring.signed_message(PURPOSE, "", signed);
        let unknown = || {
            Error::invalid(
                "client_id",
                "was not registered here. Remove this server from the application, and add it again",
            )
        };
        message.and_then(|it| serde_json::from_slice(&it).ok()).ok_or_else(unknown)
    }

    /// Its id as a registered client. It is signed under the index key, and so outlasts every pepper.
    pub fn signed(&self, ring: &Ring) -> Result<String> {
        let id = format!(
            "{PREFIX}{}",
            ring.sign(PURPOSE, "", &serde_json::to_vec(self).map_err(Error::internal)?)
        );
        match id.len() <= MAX_ID_BYTES {
            true => Ok(id),
            false => Err(Error::invalid("redirect_uris", "are too long together. Register fewer")),
        }
    }
}

/// A name on one short line, without the characters that hide text or turn it round.
fn tidy(name: &str) -> Option<Name> {
    let is_unseen = |c: char| {
        c.is_control()
            || matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{e0000}'..='\u{e007f}')
    };
    let words: Vec<_> = name.split_whitespace().map(|word| word.replace(is_unseen, "")).collect();
    words.join(" ").trim().chars().take(MAX_NAME_CHARACTERS).collect::<String>().try_into().ok()
}
