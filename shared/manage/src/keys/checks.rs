//! Checks on a key's fields that need more than the field itself.

use keyward_core::error::{Error, Result};
use keyward_core::fields::WebhookUrl;
use keyward_core::key::Key;
use keyward_core::time::Timestamp;

use crate::Work;

/// The end of the year 9999.
const LATEST: Timestamp = Timestamp::from_millis(253_402_300_799_999);

pub fn stored(key: &Key) -> Result<()> {
    match key.configured_in() {
        Some(setting) => Err(Error::conflict(format!(
            "This key is configured in {setting}. Change or remove it there."
        ))),
        None => Ok(()),
    }
}

pub fn expiry(expires_at: Option<Timestamp>, now: Timestamp) -> Result<()> {
    match expires_at {
        Some(end) if end <= now => {
            Err(Error::invalid("expiresAt", "is not in the future; times are Unix milliseconds"))
        }
        Some(end) if end > LATEST => {
            Err(Error::invalid("expiresAt", "is after the year 9999; times are Unix milliseconds"))
        }
        _ => Ok(()),
    }
}

pub async fn webhook_url(work: &Work, url: Option<&WebhookUrl>) -> Result<()> {
    let plain = url.is_some_and(|url| url.as_str().to_ascii_lowercase().starts_with("http:"));
    if plain && work.services.settings.webhook_allow_cidrs.is_empty() {
        return Err(Error::invalid("webhookUrl", "must start with https://"));
    }
    Ok(())
}

/// An admin key's tier and scopes are fixed.
pub fn left_alone_on_admin_keys(tier: bool, scopes: bool) -> Result<()> {
    match [("tier", tier), ("scopes", scopes)].into_iter().find(|(_, given)| *given) {
        Some((field, _)) => Err(Error::invalid(
            field,
            "cannot be set on an admin key, which has every scope and enterprise limits",
        )),
        None => Ok(()),
    }
}
