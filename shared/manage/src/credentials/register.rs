//! Registering a public key, which may have been registered before.

use keyward_core::credentials::key::{Key, Registration};
use keyward_core::credentials::kind::Lifetime;
use keyward_core::error::{Error, Result};
use keyward_core::id::KeyId;
use keyward_core::metering::Meter;
use keyward_core::tenants::Tenant;
use keyward_core::time::MILLISECOND;

use super::Terms;
use crate::Work;
use crate::audit::journal::KeyChange;
use crate::credentials::keys;

/// A cascade from a key starts one for each, in one transaction.
const MOST_EARLIER: usize = 20;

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
        ..Key::without_secret(id, tenant.id.clone(), terms.policy(tenant, work)?, work.now)
    };
    let old = work.store().any_key(&key.id).await?;
    let Some(old) = old else {
        if work.store().has_links(&key.id).await? {
            return Err(registered_before());
        }
        // Links name it by this id for good, so no other registration may ever have the id.
        key.has_tombstone = key.kind.rules().kept_for.is_some();
        if key.has_tombstone {
            work.transaction.mark_seen(&key.id, &key.id, 0)?;
        }
        return keys::insert(work, &mut key, KeyChange::Created).await.map(|()| key);
    };
    take_place_of(work, &old, &mut key).await?;
    if !old.is_dead(work.now) {
        work.note_key(KeyChange::Revoked, &old)?;
    }
    // Strictly later than anything that the old one backed, which therefore stays dead.
    key.created_at =
        work.now.max(old.revoked_at.unwrap_or(work.now).max(old.created_at) + MILLISECOND);
    keys::insert_over(work, &mut key, &old).await?;
    Ok(key)
}

/// Fails unless `new` may replace `old`, and says how much of it `new` carries on.
async fn take_place_of(work: &Work, old: &Key, new: &mut Key) -> Result<()> {
    let (dead, same_account) = (old.is_dead(work.now), old.tenant_id == new.tenant_id);
    // Anyone can name a wallet's address, so a claim to one counts only while the key has signed for it.
    let yields = match (same_account, work.actor.is_admin()) {
        _ if old.kind.rules().lifetime != Lifetime::UntilRemoved => false,
        (true, _) => dead,
        (false, true) => {
            dead || work.store().reading(&Meter::of_key(old)).await?.last_used_at().is_none()
        }
        (false, false) => false,
    };
    if !yields {
        return Err(registered_before());
    }
    if same_account && work.store().is_cascading_from(old.link_id()).await? {
        return Err(Error::conflict(
            "This key is being removed, with all that it made. Add it again once that is done.",
        ));
    }
    if !same_account {
        // Erasing the old account would no longer find this meter.
        work.store().forget_note(&Meter::of_key(old)).await?;
    }
    if work.actor.is_admin() {
        // An operator's registration starts afresh: no cascade from the old one's maker may reach it.
        new.registration = Some(KeyId::generate(&work.services.random));
        new.earlier = with_descendants(work, old).await?;
    } else {
        (new.registration, new.earlier) = (old.registration.clone(), old.earlier.clone());
    }
    // Nor may the two share a meter, which says whether the key has signed for its account.
    new.lineage = new.link_id().clone();
    Ok(())
}

/// Those of the key's registrations so far that a cascade would find something under.
async fn with_descendants(work: &Work, key: &Key) -> Result<Vec<Registration>> {
    let mut kept = Vec::new();
    for registration in key.registrations() {
        if !work.store().links(&registration.link_id, None, 1).await?.is_empty() {
            kept.push(registration);
        }
    }
    if kept.len() > MOST_EARLIER {
        let message = format!(
            "This key has been registered too often. Revoke {} with a cascade first.",
            key.id
        );
        return Err(Error::conflict(message));
    }
    Ok(kept)
}

fn registered_before() -> Error {
    Error::conflict("This public key has been registered before. Use a new key pair.")
}
