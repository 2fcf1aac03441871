//! Keys managed by their own tenant. Nobody makes, changes or revokes a key that reaches further than they do.

mod credits;
mod ends;

use keyward_core::credentials::key::{Key, KeyInForce, Policy, State};
use keyward_core::credentials::kind::{Kind, Manages, ScopesFrom};
use keyward_core::credentials::reach::Reach;
use keyward_core::credentials::scope::{self, Scopes};
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::KeyId;
use keyward_core::tenants::Tenant;

use crate::credentials::keys::{self, KeyPatch, KeyRecord, MintedKey, NewKey, Rotation};
use crate::credentials::revocation::{self, Deleted, Extent};
use crate::{Work, apply};

pub async fn create(work: &mut Work, new: NewKey) -> Result<MintedKey> {
    let (policy, kind) = policy_for(work, new).await?;
    let (caller, tenant) = manager(work).await?;
    keys::mint(work, &tenant, policy, kind, Some(ends::inherited_from(&caller))).await
}

/// What a key that the caller made would be, if the caller may make it.
pub(super) async fn policy_for(work: &mut Work, new: NewKey) -> Result<(Policy, Kind)> {
    if new.tenant_id.is_some() {
        return Err(Error::invalid(
            "tenantId",
            "cannot be set here: the key joins the caller's tenant",
        ));
    }
    only_admins_set(new.rate_limit.is_some(), new.credits.is_some(), new.scopes.as_ref())?;
    let (caller, tenant) = manager(work).await?;
    may_mint(&caller)?;
    if caller.policy.credits.is_some() {
        let why = "A key with credits cannot create keys, because they would have no credit limit. Use a key without credits.";
        return Err(Error::new(Code::ReachExceeded, why));
    }
    credits::may_go_unlimited(work, &caller).await?;
    keys::checks::expiry(new.expires_at, work.now)?;
    keys::checks::webhook_url(work, new.webhook_url.as_ref()).await?;
    tenant.tier_for_key(new.tier.clone())?;

    let reach = Reach::of(&caller, &work.services.settings)?;
    let (kind, narrowed) = if caller.kind.rules().manages == Manages::ReadOnlyKeys {
        if new.tier.is_some() {
            return Err(Error::invalid(
                "tier",
                "cannot be set on a read-only key, which follows its tenant's",
            ));
        }
        let scopes = work.services.settings.read_scopes.clone();
        let subaccount = new.subaccount.or(caller.policy.subaccount);
        (Kind::ReadOnly, Policy { scopes, subaccount, ..reach.narrowed(tenant.tier.clone())? })
    } else {
        new.unpinned()?;
        (Kind::Api, reach.narrowed(reach.self_served_tier(new.tier, &tenant)?)?)
    };
    let mut policy =
        Policy { name: new.name, metadata: new.metadata, webhook_url: new.webhook_url, ..narrowed };
    policy.inherits_scopes =
        new.scopes.is_none() && caller.kind.rules().manages == Manages::TenantsKeys;
    // Otherwise an upgrade would lift the new key above its maker's own limit.
    if let Some(own) = caller.policy.highest_rate_limit() {
        policy.cap_rate_limit(own)?;
    }
    if tenant.keys_follow_tier() && kind.rules().scopes == ScopesFrom::Issuer {
        policy.scopes = tenant.inherited_scopes().filtered(|scope| caller.has_scope(scope));
    }
    if new.allowed_origins.is_some() {
        keys::checks::may_be_public(&tenant.id, new.scopes.as_ref())?;
        (policy.scopes, policy.allowed_origins) =
            (policy.scopes.of_the_guarded_api(), new.allowed_origins);
    }
    apply(&mut policy.scopes, new.scopes);
    apply(&mut policy.ip_allowlist, new.ip_allowlist);
    apply(&mut policy.expires_at, new.expires_at.map(Some));
    reach.covers(&policy).map(|()| (policy, kind))
}

pub async fn update(work: &mut Work, id: &KeyId, mut patch: KeyPatch) -> Result<KeyRecord> {
    let (caller, tenant) = manager(work).await?;
    let key = itself_or_found(work, &caller, id).await?;
    let reach = Reach::of(&caller, &work.services.settings)?;
    reach.covers(&key.policy)?;
    let added = patch
        .scopes
        .iter()
        .flatten()
        .map(|scopes| scopes.filtered(|scope| !key.policy.scopes.contains(scope)))
        .next();
    only_admins_set(patch.rate_limit.is_some(), patch.credits.is_some(), added.as_ref())?;
    if patch.inherit_scopes.is_some() {
        return Err(for_admins("inheritScopes"));
    }
    if patch.disabled.is_some() {
        return Err(for_admins("disabled"));
    }
    if !key.is_live(work.now) {
        return Err(Error::conflict(
            "This key no longer works, and only an admin can extend an expired one. Create a new key.",
        ));
    }
    if let Some(asked) = patch.tier.take_if(|asked| asked.as_ref() != Some(key.policy.tier.name()))
    {
        patch.tier = Some(Some(reach.self_served_tier(asked, &tenant)?.into()));
    }
    let key = with_latest_end(work, key).await?;
    let unedited = key.clone().under(&tenant);
    let (asked_end, keeps_scopes) = (patch.expires_at, patch.scopes.is_none());
    let key = keys::edit(work, key, patch).await?;
    // New scopes are judged uncut, since an upgrade would bring the rest into force.
    let mut edited = key.policy.clone();
    if keeps_scopes {
        edited.scopes = unedited.policy.scopes.clone();
    }
    reach.covers(&edited)?;
    if edited.credits.is_none()
        && Reach::of(&unedited, &work.services.settings)?.covers(&edited).is_err()
    {
        credits::may_go_unlimited(work, &caller).await?;
    }
    if let Some(asked) = asked_end {
        ends::check_move(work, &caller, &unedited, asked).await?;
    }
    keys::record(work, key).await
}

/// The successor shares the old key's meter, so rotating gains no credits and no fresh minute.
pub async fn rotate(work: &mut Work, id: &KeyId, rotation: Rotation) -> Result<MintedKey> {
    let (caller, _) = manager(work).await?;
    may_mint(&caller)?;
    let key = itself_or_found(work, &caller, id).await?;
    Reach::of(&caller, &work.services.settings)?.covers(&key.policy)?;
    may_rotate(&caller, &key)?;
    let key = with_latest_end(work, key).await?;
    keys::rotate(work, key, rotation).await
}

pub(crate) fn may_rotate(caller: &Key, key: &Key) -> Result<()> {
    may_mint(caller)?;
    if key.lineage != caller.lineage && caller.policy.credits.is_some() {
        let why =
            "A key with credits can rotate only itself: it would gain the other key's balance.";
        return Err(Error::new(Code::ReachExceeded, why));
    }
    if key.id != caller.id && key.has_scope(scope::KEYS_VERIFY) {
        let message = "Only an admin, or the key itself, can rotate a key that has keys:verify.";
        return Err(Error::new(Code::AdminRequired, message));
    }
    Ok(())
}

/// The key to edit, with the latest end that its tenant may give it recorded.
async fn with_latest_end(work: &Work, key: KeyInForce) -> Result<Key> {
    let latest_end = Some(ends::latest(work, &key).await?);
    Ok(Key { latest_end, ..key.into_issued() })
}

/// It commits by itself.
pub async fn revoke(work: &Work, id: &KeyId, successors: bool) -> Result<Deleted> {
    let begin = async |work: &mut Work| {
        let key = find_within_reach(work, id).await?;
        let sequel =
            revocation::begin_revocation(work, &key, &Extent { successors, cascade: None })?;
        Ok(sequel.ending_only(within_reach))
    };
    revocation::carry_out_revocation(work, begin).await
}

/// A key as it is now, if it reaches no further than the caller did at the gate. The caller is not
/// held: one that keeps changing must not be able to keep a revocation from committing.
pub async fn find_within_reach(work: &Work, id: &KeyId) -> Result<KeyInForce> {
    let key = find(work, id).await?;
    within_reach(work, &key).map(|()| key)
}

pub(crate) fn within_reach(work: &Work, key: &Key) -> Result<()> {
    let caller = work.caller()?;
    let mut policy = key.clone().under(caller.tenant()).policy.clone();
    // KEYWARD_READ_SCOPES must not put a read-only key beyond the wallet that made it, or beyond its portal.
    if matches!(caller.key().kind.rules().manages, Manages::ReadOnlyKeys | Manages::TenantsKeys)
        && key.kind.rules().scopes == ScopesFrom::Reads
    {
        policy.scopes = Scopes::default();
    }
    // A downgrade leaves a key's own rate limit alone, and must not put that key beyond its portal.
    let on_a_plan = caller.key().kind.rules().manages == Manages::TenantsKeys
        && caller.tenant().keys_follow_tier();
    let rate_limit = policy.rate_limit.filter(|_| !on_a_plan);
    Reach::of(caller.key(), &work.services.settings)?.covers(&Policy { rate_limit, ..policy })
}

/// The calling key, or another of the tenant's if the caller manages keys.
pub async fn own_or_managed(work: &Work, id: Option<&KeyId>) -> Result<KeyInForce> {
    let caller = work.caller()?.key_in_force();
    match id.filter(|id| **id != caller.id) {
        None => Ok(caller.clone()),
        Some(id) if manages_keys(caller) => find(work, id).await,
        Some(_) => Err(Error::new(
            Code::InsufficientScope,
            "Naming another key needs auth:manage. Leave keyId out.",
        )),
    }
}

/// An API key of the caller's tenant, inside its pin.
pub async fn find(work: &Work, id: &KeyId) -> Result<KeyInForce> {
    let caller = work.caller()?;
    let key = keys::find_in(work, caller.tenant_id(), id).await?;
    Some(key)
        .filter(|key| key.kind.is_api_key() && caller.sees(key))
        .map(|key| key.under(caller.tenant()))
        .ok_or_else(|| Error::not_found("key"))
}

/// A key that changes itself must be judged and written from one and the same read.
async fn itself_or_found(work: &Work, caller: &KeyInForce, id: &KeyId) -> Result<KeyInForce> {
    match *id == caller.id && caller.kind.is_api_key() {
        true => Ok(caller.clone()),
        false => find(work, id).await,
    }
}

/// The caller as it is now, held so until the commit.
async fn manager(work: &mut Work) -> Result<(KeyInForce, Tenant)> {
    let tenant = work.caller()?.tenant().clone();
    let caller = work.hold_caller().await?;
    if !manages_keys(&caller) {
        return Err(Error::new(
            Code::InsufficientScope,
            "This key has just lost auth:manage. Use a key that has it.",
        ));
    }
    Ok((caller, tenant))
}

pub(super) fn manages_keys(caller: &Key) -> bool {
    match caller.kind.rules().manages {
        Manages::Nothing => false,
        Manages::KeysWithinItself => caller.has_scope(scope::AUTH_MANAGE),
        Manages::ReadOnlyKeys | Manages::TenantsKeys => true,
    }
}

fn only_admins_set(rate_limit: bool, credits: bool, scopes: Option<&Scopes>) -> Result<()> {
    let verify = scopes.is_some_and(|scopes| scopes.contains(scope::KEYS_VERIFY));
    match [("rateLimit", rate_limit), ("credits", credits), (scope::KEYS_VERIFY, verify)]
        .into_iter()
        .find(|(_, asked)| *asked)
    {
        Some((what, _)) => Err(for_admins(what)),
        None => Ok(()),
    }
}

fn for_admins(what: &str) -> Error {
    Error::new(Code::AdminRequired, format!("Only an admin can set {what}. Leave it out."))
}

fn may_mint(caller: &Key) -> Result<()> {
    let why = match caller {
        _ if caller.is_admin() => {
            "An admin key's own tenant is reserved. Use POST /api/keys/create."
        }
        _ if caller.configured_in().is_some() => "A static key cannot create keys.",
        _ if caller.state == State::Rotated => {
            "A rotated key cannot create keys. Use the key that replaced it."
        }
        _ => return Ok(()),
    };
    Err(Error::new(Code::ReachExceeded, why))
}
