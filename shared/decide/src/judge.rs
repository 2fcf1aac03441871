//! The decision at each of the gate's steps, and the words of its refusal.

use http::HeaderMap;
use keyward_core::address::Address;
use keyward_core::credentials::admin::AdminRole;
use keyward_core::credentials::key::{Key, Status};
use keyward_core::credentials::kind::{Channel, Entry, Role};
use keyward_core::credentials::lockout::{FAILURES, WINDOW};
use keyward_core::credentials::scope::KEYS_VERIFY;
use keyward_core::error::{Code, Error, Result};
use keyward_core::secrets::pepper::Ring;
use keyward_core::secrets::secret::{ApiKey, WebhookSecret};
use keyward_core::settings::Settings;
use keyward_core::tenants::tier::TierName;
use keyward_core::text::{from_base64, quoted};
use keyward_core::time::Timestamp;
use keyward_core::webhooks::signature::{self, SignatureError};
use serde_json::json;

use crate::decision::Identity;
use crate::demand::{Counting, Demand};
use crate::presented::Presented;
use crate::request::Request;

pub fn lockout(lock: Option<Timestamp>, now: Timestamp) -> Result<()> {
    let Some(until) = lock.filter(|until| now < *until) else { return Ok(()) };
    let wait = now.seconds_until(until);
    let message = format!(
        "Too many failed attempts came from this IP address. Stop whatever is sending wrong keys from it, and try again in {wait} s."
    );
    Err(Error::limited(Code::AuthRateLimited, message, FAILURES as u64, WINDOW.as_secs(), wait))
}

/// Whether a key works from a locked IP address. Staff sessions, and generated admin keys and verifiers, do, so that a client
/// cannot shut the operator out. They are too long to guess, so a lock would protect nothing.
pub fn passes_a_lock(key: &Key) -> bool {
    let is_generated =
        key.kind.is_api_key() && key.configured_in().is_none() && key.hint.is_of_a_generated_key();
    key.has_role(Role::Staff) || (is_generated && (key.is_admin() || key.has_scope(KEYS_VERIFY)))
}

pub fn missing(demand: &Demand) -> Error {
    let message = match demand.by_scope {
        true => {
            "Send an API key, as `X-API-Key: <key>` or `Authorization: Bearer <key>`.".to_owned()
        }
        false => format!("This route needs {}.", Role::any_of(&demand.roles)),
    };
    Error::new(Code::ApiKeyMissing, message)
}

/// The refusal of a credential that leads to no key. A secret that looks like mangled base64 of 32 bytes is told so.
pub fn unknown(secret: Option<&ApiKey>) -> Error {
    let mangled = secret
        .map(ApiKey::expose)
        .filter(|text| text.trim_end_matches('=').len() == 43)
        .and_then(|text| from_base64(text).err());
    let advice = mangled.map_or(
        "Check that none of it is missing, and that it was issued for this environment.".to_owned(),
        |why| format!("If Keyward issued it as base64: it {why}."),
    );
    Error::new(Code::ApiKeyInvalid, format!("This key or token is not valid. {advice}"))
}

/// Whether a refusal counts towards a lockout: only one that may have been a guess at a key does.
pub fn is_failure(error: &Error, request: &Request<'_>) -> bool {
    let guesses = match request.credential {
        Presented::Secret { channel: Channel::Ticket, .. } => false,
        Presented::Secret { secret, .. } => !may_be_from_a_url(secret, request.demand),
        Presented::Unreadable(_) => request.meant_as_a_key,
        Presented::Nothing
        | Presented::KeyId(_)
        | Presented::Signed(_)
        | Presented::Provider { .. } => false,
    };
    guesses
        && matches!(
            error.code,
            Code::IpNotAllowed | Code::ApiKeyInvalid | Code::ApiKeyRevoked | Code::ApiKeyExpired
        )
}

/// Whether a secret may be a token that arrives in a URL. Such a secret is tried without a lockout, so it must reveal
/// nothing of a key that someone chose.
pub fn may_be_from_a_url(secret: &ApiKey, demand: &Demand) -> bool {
    !demand.by_scope
        && demand.roles.iter().all(|role| role.arrives_in_a_url())
        && secret.is_opaque()
}

/// Whether `secret` is that of `key`, which was found by it.
pub fn secret(key: &Key, secret: &ApiKey, ring: &Ring, now: Timestamp) -> Result<()> {
    // A dead key does not keep its pepper from being retired. Its id is an HMAC of the secret too,
    // which is proof enough to say why it is refused.
    let digest = key.digest.as_ref().ok_or_else(|| unknown(None))?;
    let retired = ring.has_retired(digest.pepper);
    if (retired && !key.is_live(now))
        || (!retired && ring.verify(&key.stored_form_of(secret), digest)?)
    {
        Ok(())
    } else {
        Err(unknown(None))
    }
}

/// Whether the key's account still exists. An erasure acts here, long before it has reached each key.
pub fn account(identity: &Identity) -> Result<()> {
    match identity.tenant.is_erased() {
        true => Err(Error::new(
            Code::ApiKeyRevoked,
            "The account that this credential belonged to has been erased.",
        )),
        false => Ok(()),
    }
}

pub fn life(identity: &Identity, now: Timestamp) -> Result<()> {
    let noun = identity.key.kind.described();
    // Only an API key is rotated, and only an API key has siblings to fall back on.
    let (if_revoked, if_expired) = match identity.key.kind.is_api_key() {
        true => ("Use another key.", "Use the key that replaced it, or create a new one."),
        false => ("Get a new one.", "Get a new one."),
    };
    match identity.key.status(now) {
        Status::Revoked => {
            Err(Error::new(Code::ApiKeyRevoked, format!("This {noun} was revoked. {if_revoked}")))
        }
        _ if identity.orphaned => Err(Error::new(
            Code::ApiKeyRevoked,
            format!(
                "This {noun} no longer works, because the key that issued it was revoked or has expired. {if_revoked}"
            ),
        )),
        Status::Expired => {
            Err(Error::new(Code::ApiKeyExpired, format!("This {noun} has expired. {if_expired}")))
        }
        Status::Active | Status::Rotated | Status::Disabled => Ok(()),
    }
}

/// Whether this key may be used at all, from this address.
pub fn usable(
    identity: &Identity,
    address: Option<Address>,
    demand: &Demand,
    now: Timestamp,
) -> Result<()> {
    let Identity { key, tenant, .. } = identity;
    if key.policy.disabled {
        let message = "This API key is suspended. Ask the API's provider to enable it.";
        return Err(Error::new(Code::KeyDisabled, message));
    }
    if tenant.disabled {
        return Err(Error::new(
            Code::TenantDisabled,
            "The account that owns this key is disabled. Ask the API's provider to enable it.",
        ));
    }
    // After a trial, the portal is still the place to look things up and to revoke keys.
    let winds_up = demand.only_reads
        || demand.counting == Counting::Unlimited
        || key.has_role(Role::PortalLink);
    if let Some(end) = tenant.expires_at.filter(|end| *end <= now)
        && !(key.kind.is_portal() && winds_up)
    {
        let message =
            format!("This account expired at {end}. Ask the API's provider to extend it.");
        let details = json!({ "expiredAt": end });
        return Err(Error::new(Code::TenantDisabled, message).with_details(details));
    }
    for (owner, allowlist) in [("tenant", &tenant.ip_allowlist), ("key", &key.policy.ip_allowlist)]
    {
        if !allowlist.allows(address) {
            let message = match address {
                Some(from) => format!(
                    "{from} is not on the {owner}'s allowlist. Call from an allowed IP address, or add this one to the list."
                ),
                None => format!(
                    "The {owner} has an allowlist, and the client's IP address is unknown. The API's provider must send it to Keyward as `ip`."
                ),
            };
            return Err(Error::new(Code::IpNotAllowed, message));
        }
    }
    Ok(())
}

/// Whether a staff session, or an admin key that a person holds, is used from where `KEYWARD_ADMIN_CIDRS` allows.
pub fn staff_address(
    key: &Key,
    address: Option<Address>,
    demand: &Demand,
    settings: &Settings,
) -> Result<()> {
    let Some(role) = key.admin_role().filter(|role| *role != AdminRole::Backend) else {
        return Ok(());
    };
    if !demand.is_served_by_keyward || settings.admin_cidrs.allows(address) {
        return Ok(());
    }
    let from = address.map_or("An unknown IP address".to_owned(), |it| it.to_string());
    let message = format!(
        "{from} is not in KEYWARD_ADMIN_CIDRS, which admin keys and staff with the {role} role must call from. Call from a listed IP address, or give a server a backend key."
    );
    Err(Error::new(Code::IpNotAllowed, message))
}

pub fn body_signature(
    key: &Key,
    signed: Option<&(String, Vec<u8>)>,
    ring: &Ring,
    now: Timestamp,
) -> Result<()> {
    let Some((header, body)) = signed else { return Ok(()) };
    let secrets = key.webhook_secrets.live(&key.lineage, ring, now)?;
    signature::verify(&secrets, header, body, now)
        .map_err(|why| bad_signature(why, "Sign `<t>.<raw body>` with this key's webhook secret."))
}

/// Checks a provider's signature. An unknown provider has no secrets, and so looks like a wrong one.
pub fn provider(
    secrets: &[WebhookSecret],
    headers: &HeaderMap,
    body: &[u8],
    now: Timestamp,
) -> Result<()> {
    let header = |name: &str| headers.get(name)?.to_str().ok();
    let advice = "Send the three Standard Webhooks headers, signed with this provider's secret.";
    let verified = signature::standard::verify(secrets, header, body, now);
    verified.map(drop).map_err(|why| bad_signature(why, advice))
}

fn bad_signature(why: SignatureError, advice: &str) -> Error {
    Error::new(Code::RequestSignatureInvalid, format!("Refused: {why}. {advice}"))
}

/// Whether this key may make this request.
pub fn rights(identity: &Identity, demand: &Demand, settings: &Settings) -> Result<()> {
    let Identity { key, tenant, .. } = identity;
    let rules = key.kind.rules();
    if identity.needs_stored_admin_keys && !settings.stored_admin_keys {
        return Err(Error::new(
            Code::AdminRequired,
            "Stored admin keys are switched off here. Use one of ADMIN_API_KEYS.",
        ));
    }
    if key.policy.only_reads && !(demand.only_reads || demand.is_about_own_session) {
        let message = "This portal is read-only, so it cannot make changes. Ask for a link that is not read-only.";
        return Err(Error::new(Code::WrongCredential, message));
    }
    // A role would let a token in whatever its scopes.
    if !identity.is_exposed() && demand.roles.iter().any(|role| key.has_role(*role)) {
        return Ok(());
    }
    let has_scopes = match rules.entry {
        Entry::AnyKey => true,
        Entry::NamedScopes => !demand.scopes.is_empty(),
        Entry::Administration => {
            let is_for_verifiers = demand.scopes.iter().any(|scope| scope == KEYS_VERIFY);
            !demand.is_guarded() && (demand.is_for_staff || !is_for_verifiers)
        }
        Entry::RoleOnly => false,
    };
    let is_for_admins =
        demand.admin && (demand.is_served_by_keyward || rules.entry != Entry::Administration);
    if !(is_for_admins || (demand.by_scope && has_scopes)) {
        let needs =
            if demand.by_scope { "an API key".to_owned() } else { Role::any_of(&demand.roles) };
        return Err(Error::new(Code::WrongCredential, format!("This route needs {needs}.")));
    }
    if let Some(role) = key.admin_role() {
        return demand.admins.admit(role, "make this request");
    }
    if demand.admin {
        return Err(Error::new(Code::AdminRequired, "Only an admin key can call this route."));
    }
    let lacking: Vec<_> =
        demand.scopes.iter().filter(|scope| !key.has_scope(scope)).map(String::as_str).collect();
    if !lacking.is_empty() {
        let noun = identity.noun();
        let advice = match lacking.iter().all(|scope| tenant.leaves(scope)) {
            true => &format!("Use a {noun} with the right scopes."),
            false => {
                "Your plan does not allow that for any key. Change plan, or ask the API's provider."
            }
        };
        let message = format!(
            "This {noun} lacks {}, which this route needs. {advice}",
            lacking.join(" and ")
        );
        return Err(Error::new(Code::InsufficientScope, message)
            .with_details(json!({ "required": demand.scopes, "missing": lacking })));
    }
    Ok(())
}

/// Whether the tenant may make a guarded request. Keyward's own routes stay open to one that has not paid.
pub fn payment(Identity { key, tenant, .. }: &Identity, demand: &Demand) -> Result<()> {
    if tenant.payment_required && demand.is_billed && !key.is_admin() {
        let message = "A payment for this account is due. Pay it, and this key will work again.";
        return Err(Error::new(Code::PaymentRequired, message));
    }
    Ok(())
}

/// Whether the caller's tier has the feature. A caller with no `identity` is on the public tier.
pub fn feature(identity: Option<&Identity>, demand: &Demand) -> Result<()> {
    let tier = identity.map_or_else(|| TierName::public().into(), |it| it.key.policy.tier.clone());
    let follows_tenant =
        |it: &Identity| it.tenant.keys_follow_tier() || !it.key.kind.rules().has_own_tier;
    match &demand.feature {
        Some(feature) if !tier.tier()?.has_feature(feature) => {
            let advice = match identity.is_some_and(follows_tenant) {
                true => "Change to a plan that does.",
                false => "Use a key on a tier that does.",
            };
            let message = format!("The {tier} tier does not include {}. {advice}", quoted(feature));
            Err(Error::new(Code::FeatureNotInTier, message)
                .with_details(json!({ "tier": tier, "feature": feature })))
        }
        _ => Ok(()),
    }
}
