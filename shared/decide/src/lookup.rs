//! Finding the key that a credential leads to, with its tenant and all else that says whether it works.

use std::sync::Arc;

use keyward_core::credentials::access_token::AccessToken;
use keyward_core::credentials::key::{Key, KeyItem, spellings};
use keyward_core::credentials::key_hash;
use keyward_core::credentials::kind::Backer;
use keyward_core::credentials::scope::KEYS_VERIFY;
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::KeyId;
use keyward_core::metering::Meter;
use keyward_core::tenants::Tenant;
use keyward_core::time::Timestamp;

use crate::decision::Identity;
use crate::facts::{Facts, Need, Stop, StoredKey};
use crate::judge;
use crate::presented::Presented;
use crate::request::{Nameable, Request};

pub struct Found {
    /// When the lockout that applies to this request ends.
    pub lock: Option<Timestamp>,
    /// Its secret has not been checked yet.
    pub identity: Option<Identity>,
    pub named: Option<Arc<Key>>,
}

pub fn find(request: &Request<'_>, facts: &Facts) -> Result<Found, Stop> {
    // Neither a genuine token nor an id is a guess, so no lockout applies to them.
    let unlocked = |identity| Found { lock: None, identity, named: None };
    if let Some(token) = request.token(facts)? {
        return of_token(token, request.now, facts).map(unlocked);
    }
    if let Presented::KeyId(id) = request.credential
        && request.nameable != Nameable::Anything
    {
        return by_id(id, request, facts).map(unlocked);
    }
    let ring = request.id.as_ref().map(|_| Need::Ring);
    let lock = request.lockable.map(|(address, sent_in)| Need::Lock(address, sent_in));
    let own = request.id.as_ref().and_then(|id| need_for(id, facts));
    facts.require([ring, lock, own].into_iter().flatten())?;

    let lock = request.lockable.and_then(|it| facts.locks.get(&it).cloned()).transpose()?.flatten();
    let lock = lock.filter(|end| request.now < *end);
    let own = request.id.as_ref().map_or(Ok(None), |id| key_under(id, facts));
    let (key, named) = match lock {
        None => {
            let named = other_named_key(request, facts)?;
            (own?.map_or_else(|| imported_by_hash(request, facts), |key| Ok(Some(key)))?, named)
        }
        // A locked IP address learns nothing of a key, unless the key passes the lock. A signer is still looked up, so
        // that its request id is spent.
        Some(_) => {
            let is_signed = matches!(request.credential, Presented::Signed(_));
            (own.ok().flatten().filter(|key| is_signed || judge::passes_a_lock(key)), None)
        }
    };
    let identity = key.map(|key| identity(&key, request.now, facts)).transpose()?;
    Ok(Found { lock, identity, named })
}

/// The key that a token names. The token's proof has not been checked yet.
fn of_token(
    token: Arc<AccessToken>,
    now: Timestamp,
    facts: &Facts,
) -> Result<Option<Identity>, Stop> {
    let others = token.spellings.iter().cloned().map(Need::Spelling);
    facts.require([Need::Ring].into_iter().chain(need_for(&token.key, facts)).chain(others))?;
    let Some(key) = key_under(&token.key, facts)? else { return Ok(None) };
    let mut identity = identity(&key, now, facts)?;
    for other in token.spellings.iter().filter_map(|id| facts.spellings.get(id)) {
        identity.orphaned |= other.clone()?.is_some_and(|it| spellings::has_been_ended(&it));
    }
    let key = Arc::unwrap_or_clone(identity.key).through_token(token.terms.scopes.as_ref());
    Ok(Some(Identity { key: Arc::new(key), token: Some(token), ..identity }))
}

fn by_id(id: &KeyId, request: &Request<'_>, facts: &Facts) -> Result<Option<Identity>, Stop> {
    if request.nameable == Nameable::Nothing {
        let message = "Only an admin key with the role backend or owner can send keyId. Send the client's key instead.";
        return Err(Error::new(Code::AdminRequired, message).into());
    }
    facts.require([Need::Ring].into_iter().chain(need_for(id, facts)))?;
    let is_nameable =
        |key: &Arc<Key>| key.kind.is_api_key() && !key.is_admin() && !key.has_scope(KEYS_VERIFY);
    key_under(id, facts)?
        .filter(is_nameable)
        .map(|key| identity(&key, request.now, facts))
        .transpose()
}

/// A static key needs no read.
fn need_for(id: &KeyId, facts: &Facts) -> Option<Need> {
    facts.keyring.static_key(id).is_none().then(|| Need::Key(id.clone()))
}

/// An item that does not parse is our fault, unless it has been revoked.
fn key_under(id: &KeyId, facts: &Facts) -> Result<Option<Arc<Key>>> {
    match (facts.keyring.static_key(id), facts.keys.get(id)) {
        (Some(key), _) | (_, Some(StoredKey::Sound(key))) => Ok(Some(key.clone())),
        (_, Some(StoredKey::Damaged { is_revoked: true, .. })) => {
            Err(Error::new(Code::ApiKeyRevoked, "This key was revoked. Use another key."))
        }
        (_, Some(StoredKey::Damaged { error, .. })) => Err(error.clone()),
        (_, Some(StoredKey::Absent) | None) => Ok(None),
    }
}

/// The key whose id came with the secret, unless that is the secret's own. It is only for the audit log.
fn other_named_key(request: &Request<'_>, facts: &Facts) -> Result<Option<Arc<Key>>, Stop> {
    match request.credential {
        Presented::Secret { named: Some(named), .. } if request.id.as_ref() != Some(named) => {
            facts.require(need_for(named, facts))?;
            Ok(key_under(named, facts).ok().flatten())
        }
        _ => Ok(None),
    }
}

/// Looks a secret up under each of its hashes. Only a Sanctum token that is sent without its own number needs a second read.
fn imported_by_hash(request: &Request<'_>, facts: &Facts) -> Result<Option<Arc<Key>>, Stop> {
    let (Some(secret), ring) = (request.api_key(), &facts.keyring.ring) else { return Ok(None) };
    let ids = request.hash_ids(ring);
    facts.require(ids.iter().cloned().map(Need::Key))?;
    let stored = ids.iter().filter(|id| facts.keyring.static_key(id).is_none());
    let found =
        stored.filter_map(|id| key_under(id, facts).transpose()).collect::<Result<Vec<_>>>()?;

    let as_issued = key_hash::ids_as_issued(found.iter().map(|key| &key.hint), secret, ring);
    facts.require(as_issued.iter().cloned().map(Need::Spelling))?;
    let mut found: Vec<_> = found.iter().map(|key| KeyItem::Sound(Key::clone(key))).collect();
    for spelling in as_issued.iter().filter_map(|id| facts.spellings.get(id)) {
        found.extend(spelling.clone()?.map(Arc::unwrap_or_clone).filter(spellings::has_been_ended));
    }
    Ok(spellings::choose(found, secret, ring).and_then(KeyItem::into_sound).map(Arc::new))
}

/// A connection that was made with an API key acts as that key, within its own scopes.
fn identity(key: &Arc<Key>, now: Timestamp, facts: &Facts) -> Result<Identity, Stop> {
    let own = own_identity(key, now, facts)?;
    let connection = key.kind.connection().map(|_| key.clone());
    match key.kind.acting_key().and_then(|id| facts.keys.get(id)) {
        Some(StoredKey::Sound(acting)) if !own.orphaned => {
            let acting = own_identity(acting, now, facts)?;
            let cut = Arc::unwrap_or_clone(acting.key).through_token(Some(&key.policy.scopes));
            Ok(Identity { key: Arc::new(cut), connection, ..acting })
        }
        _ => Ok(Identity { connection, ..own }),
    }
}

fn own_identity(key: &Key, now: Timestamp, facts: &Facts) -> Result<Identity, Stop> {
    facts.require(key.peppers().max().map(Need::Pepper))?;
    let implied = key.implied_tenant();
    let meter = key.kind.rules().idle.map(|_| Meter::of_key(key));
    let companions = [
        implied.is_none().then(|| Need::Tenant(key.tenant_id.clone())),
        key.backer().cloned().map(Need::Key),
        meter.clone().map(Need::LastUse),
    ];
    facts.require(companions.into_iter().flatten())?;

    let tenant = match implied {
        Some(tenant) => Some(Arc::new(tenant)),
        None => facts.tenants.get(&key.tenant_id).cloned().transpose()?.flatten(),
    };
    let lost = || Error::damaged(format!("key {} has lost its tenant {}", key.id, key.tenant_id));
    let tenant = with_tier(tenant.ok_or_else(lost)?, now, facts)?;
    let last_used_at =
        meter.and_then(|it| facts.last_uses.get(&it).cloned()).transpose()?.flatten();
    let orphaned = is_orphaned(key, now, facts);
    let backer = key.backer().and_then(|id| facts.keys.get(id));
    let needs_stored_admin_keys = key.is_stored_admin_key()
        || matches!(backer, Some(StoredKey::Sound(it)) if it.is_stored_admin_key());
    Ok(Identity {
        key: Arc::new(key.clone().under(&tenant).idle_since(last_used_at)),
        tenant,
        token: None,
        connection: None,
        orphaned,
        needs_stored_admin_keys,
    })
}

/// A move to `nextTier` acts here, whether or not it has been recorded yet.
fn with_tier(mut tenant: Arc<Tenant>, now: Timestamp, facts: &Facts) -> Result<Arc<Tenant>, Stop> {
    if tenant.is_due_to_move(now) {
        Arc::make_mut(&mut tenant).move_if_due(now);
    }
    if tenant.has_custom_tier() {
        let name = tenant.tier.name();
        facts.require([Need::Tier(name.clone())])?;
        let lost = || Error::damaged(format!("tenant {} has lost its tier {name}", tenant.id));
        let tier = facts.tiers.get(name).cloned().transpose()?.flatten().ok_or_else(lost)?;
        Arc::make_mut(&mut tenant).tier = tier;
    }
    Ok(tenant)
}

/// Whether the key that stands behind `key` has ended. One whose item is damaged has.
fn is_orphaned(key: &Key, now: Timestamp, facts: &Facts) -> bool {
    match (key.backer(), key.kind.rules().backer) {
        (Some(id), _) => {
            !matches!(facts.keys.get(id), Some(StoredKey::Sound(it)) if key.is_backed_by(it, now))
        }
        (None, Backer::StaticAdmin(Some(id))) => {
            facts.keyring.static_key(id).is_none_or(|it| !it.is_admin())
        }
        (None, _) => false,
    }
}
