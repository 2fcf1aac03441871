//! Importing keys that were issued elsewhere.

use keyward_core::credentials::key::{Key, KeyItem, State};
use keyward_core::credentials::key_hash::{HashScheme, KeyHash};
use keyward_core::error::{Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::secrets::secret::{ApiKey, WebhookSecret};
use keyward_core::tenants::Tenant;
use serde::Serialize;
use utoipa::ToSchema;

use super::{ForeignKey, Proof, create, end};
use crate::audit::journal::KeyChange;
use crate::{Work, tenants};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Imported {
    pub status: ImportStatus,
    pub id: KeyId,
    pub tenant_id: TenantId,
    /// Only for a key that this very request imported.
    pub webhook_secret: Option<String>,
    /// The tenant of a new key.
    #[serde(skip)]
    pub tenant: Option<Box<Tenant>>,
}

/// `exists`: it was imported before, and is left as it is. `revoked`: it is stored, and does not work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ImportStatus {
    Imported,
    Exists,
    Revoked,
}

/// Stages one key. A key's id follows from its secret, so a repeat finds the first import.
///
/// `staged` is the tenant with the key's external id, where one is to commit with this key or before it.
pub async fn import(
    work: &mut Work,
    foreign: ForeignKey,
    staged: Option<Tenant>,
) -> Result<Imported> {
    let ForeignKey { proof, hint, external_id, disabled, mut settings } = foreign;
    let holder = match (staged, &external_id) {
        (None, Some(id)) => work.store().holder_of(id, work.now).await?.0,
        (staged, _) => staged,
    };
    if external_id.is_some() {
        let holder_id = holder.as_ref().map(|it| it.id.clone());
        if settings.tenant_id.is_some() && settings.tenant_id != holder_id {
            return Err(Error::invalid(
                "externalId",
                "is not that of the tenant in tenantId. Give only one of them",
            ));
        }
        settings.tenant_id = holder_id;
    }
    if let Some(item) = already_stored(work, &proof).await? {
        let known = item.outline();
        let elsewhere =
            settings.tenant_id.map_or(external_id.is_some(), |it| it != known.tenant_id);
        if known.is_admin() || elsewhere {
            let id = &known.id;
            return Err(Error::conflict(format!(
                "This key exists already, as {id}, in another tenant."
            )));
        }
        if disabled {
            work.may_touch(known)?;
            end::stage(work, &item, false)?;
        } else if let Proof::Hashed(hash) = &proof
            && let KeyItem::Sound(known) = &item
            && is_mistaken_for_sha256(known, hash)
        {
            work.may_touch(known)?;
            let mut corrected =
                Key { hash_scheme: Some(HashScheme::Sanctum), token_check: None, ..known.clone() };
            work.transaction.replace_key(&mut corrected)?;
            work.note("key.updated", Some(&known.tenant_id), Some(&known.id))?;
        }
        let status = if disabled || known.state == State::Revoked {
            ImportStatus::Revoked
        } else {
            ImportStatus::Exists
        };
        return Ok(Imported::new(status, known, None));
    }

    // A key that has already expired comes over as it is.
    let expired_at =
        settings.expires_at.take_if(|end| *end <= work.now && end.millis() >= EARLIEST_EXPIRY);
    let tenant = match holder {
        Some(tenant) => tenant,
        None => tenants::of_new_key(work, &settings, external_id, KeyChange::Imported).await?,
    };
    let mut policy = settings.into_policy(work, &tenant).await?;
    policy.expires_at = policy.expires_at.or(expired_at);
    let (mut key, webhook_secret) =
        create::assemble(work, proof.stored_form(), hint, tenant.id.clone(), policy).await?;
    match &proof {
        Proof::Hashed(hash) => key.hash_scheme = Some(hash.scheme),
        Proof::Whole(_) => {
            for hash_id in proof.hash_ids(&work.keyring().await?.ring) {
                work.transaction.note_hash(hash_id, key.id.clone())?;
            }
        }
    }
    if disabled {
        (key.state, key.revoked_at) = (State::Revoked, Some(work.now));
    }
    super::insert(work, &mut key, KeyChange::Imported).await?;
    let imported = match disabled {
        true => Imported::new(ImportStatus::Revoked, &key, None),
        false => Imported::new(ImportStatus::Imported, &key, Some(&webhook_secret)),
    };
    Ok(Imported { tenant: Some(tenant.into()), ..imported })
}

async fn already_stored(work: &Work, proof: &Proof) -> Result<Option<KeyItem>> {
    let (keyring, store) = (work.keyring().await?, work.store());
    let id = keyring.ring.key_id(proof.stored_form());
    if let Some(configured) = keyring.static_key(&id) {
        super::checks::stored(configured)?;
    }
    match proof {
        Proof::Whole(secret) => match super::stored_under(work, secret).await? {
            None => revoked_under_another_number(work, secret).await,
            found => Ok(found),
        },
        Proof::Hashed(hash) => {
            let ids = Vec::from_iter(store.key_with_hash(&id).await?.into_iter().chain([id]));
            let mut found = store.keys_to_revoke(&ids).await?;
            // The key that was imported whole wins over a hash that would become `sanctum`, and so outlive it.
            if found.len() > 1 {
                found.pop_if(|it| {
                    it.sound().is_some_and(|hashed| is_mistaken_for_sha256(hashed, hash))
                });
            }
            Ok(found.pop())
        }
    }
}

/// The revoked key that is the same Sanctum token as `secret`, as `5|abc` is for `abc` and `6|abc`.
async fn revoked_under_another_number(work: &Work, secret: &ApiKey) -> Result<Option<KeyItem>> {
    let start = secret.expose().split_once('|').map_or("", |(start, _)| start);
    if !start.bytes().all(|b| b.is_ascii_digit()) {
        return Ok(None);
    }
    let hash_id = work.keyring().await?.ring.key_id(&HashScheme::Sanctum.stand_in(secret));
    let Some(id) = work.store().key_with_hash(&hash_id).await? else { return Ok(None) };
    Ok(work.store().key_to_revoke(&id).await?.filter(|it| it.outline().state == State::Revoked))
}

/// The two schemes are written alike, and under the wrong one a Sanctum token does not work.
fn is_mistaken_for_sha256(stored: &Key, hash: &KeyHash) -> bool {
    hash.scheme == HashScheme::Sanctum && stored.hash_scheme == Some(HashScheme::Sha256)
}

/// September 2001. An expiry below this is a time in seconds, which would import a live key as expired.
const EARLIEST_EXPIRY: i64 = 1_000_000_000_000;

impl Imported {
    fn new(status: ImportStatus, key: &Key, webhook_secret: Option<&WebhookSecret>) -> Self {
        Self {
            status,
            id: key.id.clone(),
            tenant_id: key.tenant_id.clone(),
            tenant: None,
            webhook_secret: webhook_secret.map(|secret| secret.expose().to_owned()),
        }
    }
}
