//! Operations on API keys.

pub(crate) mod chain;
pub mod checks;
mod create;
mod credits;
pub(crate) mod end;
mod foreign;
mod import;
mod insert;
mod list;
pub mod logged_out;
mod record;
mod rotate;
mod update;
pub(crate) mod webhook_url;
mod working;

use keyward_core::credentials::admin::Admins;
use keyward_core::credentials::key::{Key, KeyInForce, KeyItem, spellings};
use keyward_core::credentials::key_hash;
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::secrets::secret::ApiKey;

pub use self::chain::{mates, newest_live};
pub(crate) use self::create::mint;
pub use self::create::{NewKey, create, create_admin};
pub use self::credits::CreditsChange;
pub use self::foreign::{ForeignKey, Proof};
pub use self::import::{ImportStatus, Imported, import};
pub(crate) use self::insert::{hold_makers, insert, insert_over};
pub use self::list::{KeyList, list, page};
pub use self::record::{KeyDetails, KeyRecord, MintedKey, record, records};
pub use self::rotate::{Expiry, Rotation, rotate};
pub(crate) use self::update::edit;
pub use self::update::{KeyPatch, update};
pub use self::working::{Working, working};
use crate::Work;

/// A key of any tenant, static or stored.
pub async fn find(work: &Work, id: &KeyId) -> Result<Key> {
    match work.keyring().await?.static_key(id) {
        Some(key) => Ok(Key::clone(key)),
        None => work.store().any_key(id).await?.ok_or_else(|| Error::not_found("key")),
    }
}

/// The key with the tier and the scopes that its tenant leaves it. If the tenant cannot be read, it is as stored.
pub async fn in_force(work: &Work, key: Key) -> Result<KeyInForce> {
    all_in_force(work, vec![key]).await?.pop().ok_or_else(|| Error::not_found("key"))
}

pub async fn all_in_force(work: &Work, keys: Vec<Key>) -> Result<Vec<KeyInForce>> {
    let stored = keys.iter().filter(|key| key.implied_tenant().is_none());
    let tenants =
        work.store().tenants_by_id(stored.map(|key| &key.tenant_id).collect(), work.now).await?;
    let under = |key: Key| match tenants.iter().find(|tenant| tenant.id == key.tenant_id) {
        Some(tenant) => key.under(tenant),
        None => KeyInForce::as_issued(key),
    };
    Ok(keys.into_iter().map(under).collect())
}

/// A key of this tenant. Any other is a 404, like one that does not exist.
pub async fn find_in(work: &Work, tenant: &TenantId, id: &KeyId) -> Result<Key> {
    Some(find(work, id).await?)
        .filter(|key| key.tenant_id == *tenant)
        .ok_or_else(|| Error::not_found("key"))
}

/// An imported key can look like an id, so `text` is tried as both.
pub async fn find_by_id_or_secret(work: &Work, text: &str) -> Result<Key> {
    if let Ok(id) = text.parse() {
        match find(work, &id).await {
            Err(error) if error.code == Code::NotFound => {}
            found => return found,
        }
    }
    find_by_secret(work, &ApiKey::presented(text).ok_or_else(|| Error::not_found("key"))?).await
}

/// The id that `secret` leads to, as it would at the gate. No lockout slows this down, so only an owner is led to a
/// static admin key, which may be short enough to guess.
pub(super) async fn id_of_secret(work: &Work, secret: &ApiKey) -> Result<Option<KeyId>> {
    let keyring = work.keyring().await?;
    let id = keyring.ring.key_id(secret);
    Ok(match keyring.static_key(&id) {
        Some(key) => (!key.is_admin() || work.only_for(Admins::Owner, "").is_ok()).then_some(id),
        None => Some(stored_under(work, secret).await?.map_or(id, |it| it.outline().id.clone())),
    })
}

/// The key that is stored under `secret`, or else under a hash of it.
async fn stored_under(work: &Work, secret: &ApiKey) -> Result<Option<KeyItem>> {
    let ring = &work.keyring().await?.ring;
    let (own, mut ids) = (ring.key_id(secret), key_hash::ids(secret, ring));
    ids.push(own.clone());
    let mut found = work.store().keys_to_revoke(&ids).await?;
    Ok(found.pop_if(|it| it.outline().id == own).or_else(|| spellings::choose(found, secret, ring)))
}

pub async fn find_by_secret(work: &Work, secret: &ApiKey) -> Result<Key> {
    let found = match id_of_secret(work, secret).await? {
        Some(id) => match find(work, &id).await {
            Err(error) if error.code == Code::NotFound => None,
            found => Some(found?),
        },
        None => None,
    };
    let message = "No such key. Check that none of it is missing, and that it was issued for this environment.";
    found.ok_or_else(|| Error::new(Code::NotFound, message))
}
