//! Checks on a key's fields that need more than the field itself.

use std::time::Duration;

use keyward_core::credentials::key::Key;
use keyward_core::credentials::origins::AllowedOrigins;
use keyward_core::credentials::scope::{self, Scopes};
use keyward_core::error::{Error, InField, Result};
use keyward_core::fields::{Host, WebhookUrl};
use keyward_core::id::TenantId;
use keyward_core::tenants::Erasure;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::outbound;

use crate::Work;

const LOOKUP_TIME: Duration = Duration::from_secs(2);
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
    expiry_in("expiresAt", expires_at, now)
}

pub fn expiry_in(field: &str, expires_at: Option<Timestamp>, now: Timestamp) -> Result<()> {
    match expires_at {
        Some(end) if end <= now => {
            Err(Error::invalid(field, "is not in the future; times are Unix milliseconds"))
        }
        Some(end) if end > LATEST => {
            Err(Error::invalid(field, "is after the year 9999; times are Unix milliseconds"))
        }
        _ => Ok(()),
    }
}

pub fn api_key(key: &Key) -> Result<()> {
    match key.kind.is_api_key() {
        true => Ok(()),
        false => Err(Error::conflict(format!(
            "This is a {}, which can only be revoked.",
            key.kind.described()
        ))),
    }
}

pub fn alive(key: &Key, now: Timestamp) -> Result<()> {
    match key.is_dead(now) {
        true => Err(Error::conflict(
            "This key was revoked, or was rotated and its grace period is over. That cannot be undone. Create a new key.",
        )),
        false => Ok(()),
    }
}

/// An erasure ends a key at once, but its item looks alive until the sweep has come to it.
pub async fn not_erased(work: &Work, key: &Key) -> Result<()> {
    let passed_the_gate = work.caller().is_ok_and(|it| it.key().tenant_id == key.tenant_id);
    if passed_the_gate || key.is_admin() {
        return Ok(());
    }
    match work.store().erased_among([&key.tenant_id].into()).await?.is_empty() {
        true => Ok(()),
        false => Err(Erasure::refusal()),
    }
}

/// An HTTPS name that does not resolve yet is accepted: every attempt checks the addresses that it dials.
pub async fn webhook_url(work: &Work, url: Option<&WebhookUrl>) -> Result<()> {
    let Some(url) = url else { return Ok(()) };
    url_in("webhookUrl", work, url).await
}

pub async fn url_in(field: &str, work: &Work, url: &WebhookUrl) -> Result<()> {
    let addresses = match url.host() {
        Host::Address(ip) => vec![ip],
        Host::Name(name) => {
            let lookup =
                tokio::time::timeout(LOOKUP_TIME, work.services.resolver.resolve(&name)).await;
            lookup.ok().and_then(Result::ok).unwrap_or_default()
        }
    };
    outbound::check(&addresses, url.is_https(), &work.services.settings.webhook_allow_cidrs)
        .in_field(field)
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

/// Whether a key of `tenant` that is given these scopes can be public.
pub fn may_be_public(tenant: &TenantId, scopes: Option<&Scopes>) -> Result<()> {
    if tenant.is_admin() {
        return Err(Error::invalid(
            "allowedOrigins",
            "cannot be set on an admin key, which must stay secret",
        ));
    }
    match scopes.iter().flat_map(|it| it.iter()).find(|scope| scope::is_keywards_own(scope)) {
        Some(own) => Err(Error::invalid(
            "scopes",
            format!("{own} is one of Keyward's own scopes, which a public key cannot hold"),
        )),
        None => Ok(()),
    }
}

/// Whether a key is public is decided when it is created.
pub fn stays_public_or_secret(key: &Key, origins: Option<&Option<AllowedOrigins>>) -> Result<()> {
    let why = match (key.is_public(), origins) {
        (true, Some(None)) => {
            "cannot be cleared, since anyone may have seen a public key. Create a secret key"
        }
        (false, Some(Some(_))) => {
            "can be set only on a key that was created with them. Create a public key"
        }
        _ => return Ok(()),
    };
    Err(Error::invalid("allowedOrigins", why))
}
