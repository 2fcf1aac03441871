//! Operations on API keys.

mod checks;
mod create;
mod list;
mod record;
mod update;

use keyward_core::error::{Code, Error, Result};
use keyward_core::id::KeyId;
use keyward_core::key::{Key, State};
use keyward_core::secret::ApiKey;
use serde::Serialize;
use utoipa::ToSchema;

pub use self::create::{NewKey, create, create_admin};
pub use self::list::{KeyList, list};
pub use self::record::{KeyDetails, KeyRecord, MintedKey, record, records};
pub use self::update::{KeyPatch, update};
use crate::Work;

#[derive(Debug, Serialize, ToSchema)]
pub struct Deleted {
    pub deleted: bool,
}

/// A key of any tenant, static or stored.
pub async fn find(work: &Work, id: &KeyId) -> Result<Key> {
    match work.keyring().await?.static_key(id) {
        Some(key) => Ok(Key::clone(key)),
        None => work.store().any_key(id).await?.ok_or_else(|| Error::not_found("key")),
    }
}

/// An imported key can look like an id, so `text` is tried as both.
pub async fn find_by_id_or_secret(work: &Work, text: &str) -> Result<Key> {
    if let Ok(id) = text.parse() {
        match find(work, &id).await {
            Err(error) if error.code == Code::NotFound => {}
            found => return found,
        }
    }
    let secret = ApiKey::presented(text).ok_or_else(|| Error::not_found("key"))?;
    find(work, &work.keyring().await?.ring.key_id(&secret)).await
}

/// Revoking a revoked key succeeds and changes nothing.
pub fn revoke(work: &mut Work, key: &Key) -> Result<Deleted> {
    checks::stored(key)?;
    if key.state != State::Revoked {
        work.transaction.revoke_key(key, work.now)?;
    }
    Ok(Deleted { deleted: true })
}
