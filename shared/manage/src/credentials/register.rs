//! Registering a public key, which may have been registered before.

use keyward_core::error::{Error, Result};
use keyward_core::id::KeyId;
use keyward_core::key::Key;
use keyward_core::kind::Lifetime;
use keyward_core::tenant::Tenant;
use keyward_core::time::MILLISECOND;
use keyward_store::item::Record;
use keyward_store::meters::Meter;

use super::Terms;
use crate::journal::KeyChange;
use crate::{Work, keys};

/// Stages a master key or a session key. A public key belongs to one account at a time.
pub async fn register(
    work: &mut Work,
    tenant: &Tenant,
    fingerprint: &[u8],
    terms: Terms,
) -> Result<Key> {
    let id = work.keyring().await?.ring.public_key_id(fingerprint);
    let mut key = Key {
        kind: terms.kind.clone(),
        ..Key::without_secret(id, tenant.id.clone(), terms.policy(tenant, work.now)?, work.now)
    };
    let old = work.store().any_key(&key.id).await?;
    let standing = match &old {
        Some(old) => standing(work, old, &key).await?,
        None => Standing::Free,
    };
    key.registration = match (standing, &old) {
        (Standing::AddedAgain, Some(old)) => old.registration.clone(),
        // What an earlier registration made, and who made it, must have nothing to do with this one.
        _ if old.is_some() || work.store().has_links(&key.id).await? => {
            Some(KeyId::generate(&work.services.random))
        }
        _ => None,
    };
    // Nor may they share a meter, which says whether the key has signed for its account.
    key.lineage = key.link_id().clone();
    let Some(old) = old else {
        return keys::insert(work, &mut key, KeyChange::Created).await.map(|()| key);
    };
    if !old.is_dead(work.now) {
        work.note_key(KeyChange::Revoked, &old)?;
    }
    // Strictly later than anything that the old one backed, which therefore stays dead.
    key.created_at =
        work.now.max(old.revoked_at.unwrap_or(work.now).max(old.created_at) + MILLISECOND);
    keys::insert_over(work, &mut key, &old).await?;
    Ok(key)
}

/// What an earlier registration of a public key means for a new one.
#[derive(Clone, Copy)]
enum Standing {
    Free,
    /// The same credential comes back, in the same account.
    AddedAgain,
}

async fn standing(work: &Work, old: &Key, new: &Key) -> Result<Standing> {
    let (dead, same_account) = (old.is_dead(work.now), old.tenant_id == new.tenant_id);
    let removable = old.kind.rules().lifetime == Lifetime::UntilRemoved;
    if old.gone_at().is_some_and(|end| end <= work.now) {
        return Ok(Standing::Free);
    }
    if removable && same_account && dead {
        if work.store().is_cascading_from(old.link_id()).await? {
            return Err(Error::conflict(
                "This key is being removed, with all that it made. Add it again once that is done.",
            ));
        }
        return Ok(Standing::AddedAgain);
    }
    // Anyone can name a wallet's address, so a claim to one counts only while the key has signed for it.
    if removable && !same_account && work.actor.is_admin() {
        if dead || work.store().reading(&Meter::of_key(old)).await?.last_used_at().is_none() {
            return Ok(Standing::Free);
        }
    }
    Err(Error::conflict("This public key has been registered before. Use a new key pair."))
}
