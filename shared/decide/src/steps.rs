//! The gate's steps, in order.

use std::sync::Arc;

use keyward_core::error::{Error, Result};
use keyward_core::metering::Charge;
use keyward_core::secrets::keyring::Keyring;

use crate::decision::{Cleared, Decision, Denied, Identity};
use crate::lookup::Found;
use crate::presented::Presented;
use crate::request::Request;
use crate::{charges, judge, tokens};

pub fn decide(request: &Request<'_>, keyring: &Keyring, found: Found) -> Decision {
    let denied = |error: Error, charges| {
        // A key that passes a lock and is then refused does not lengthen it. Tokens and public keys are used from shared
        // IP addresses, so their refusals never count.
        let is_exposed = found.identity.as_ref().is_some_and(Identity::is_exposed)
            || request.is_a_retired_token(&keyring.ring);
        // A failure would store the IP address of a customer who has been erased.
        let is_erased = found.identity.as_ref().is_some_and(|it| it.tenant.is_erased());
        let is_failure =
            found.lock.is_none() && !is_exposed && !is_erased && judge::is_failure(&error, request);
        Denied { error, charges, is_failure }
    };
    let verdict = match identify(request, keyring, &found) {
        Err(error) => Err(denied(error, None)),
        // From here on a refusal tells the caller where it stands against its limits.
        Ok((identity, charges)) => match authorize(request, keyring, identity) {
            Err(error) => Err(denied(error, Some(charges))),
            Ok(()) => {
                let demand = request.demand;
                let estimate = (demand.is_estimate && demand.is_charged()).then_some(demand.cost);
                Ok(Cleared { charges, counting: demand.counting, estimate })
            }
        },
    };
    Decision { identity: found.identity, named: found.named, verdict }
}

/// The lockout, and then the credential. Gives who is calling, if that is a key, and what it would be charged.
fn identify<'a>(
    request: &Request<'_>,
    keyring: &Keyring,
    found: &'a Found,
) -> Result<(Option<&'a Identity>, Vec<Arc<Charge>>)> {
    let Request { demand, settings, now, address, .. } = *request;
    let identity = authenticate(request, keyring, found.identity.as_ref());
    let passes_the_lock = matches!(identity, Ok(Some(it)) if judge::passes_a_lock(&it.key));
    judge::lockout(found.lock.filter(|_| !passes_the_lock), now)?;
    let identity = identity?;
    let charges = match (identity, request.credential) {
        (Some(identity), _) => charges::of_key(identity, request)?,
        (None, Presented::Provider { name, .. }) => charges::of_provider(name, demand, now),
        (None, _) => charges::of_the_public(address, demand, settings, now)?,
    };
    Ok((identity, charges.into_iter().map(Arc::new).collect()))
}

/// Suspension, the tenant and the allowlists; the origin; the body's signature; roles and scopes; payment; and then the feature.
fn authorize(request: &Request<'_>, keyring: &Keyring, identity: Option<&Identity>) -> Result<()> {
    let Request { demand, settings, now, address, signed_body, .. } = *request;
    if let Some(identity) = identity {
        judge::usable(identity, address, demand, now)?;
        judge::staff_address(&identity.key, address, demand, settings)?;
        tokens::place(identity, request.web_origin, demand)?;
        tokens::maker(&identity.key, demand)?;
        judge::body_signature(&identity.key, signed_body, &keyring.ring, now)?;
        judge::rights(identity, demand, settings)?;
        judge::payment(identity, demand)?;
    }
    judge::feature(identity, demand)
}

/// Checks that the caller holds the key that was `found`, and that the key is alive. `None` if the caller is not a key.
fn authenticate<'a>(
    request: &Request<'_>,
    keyring: &Keyring,
    found: Option<&'a Identity>,
) -> Result<Option<&'a Identity>> {
    let now = request.now;
    let identity = match request.credential {
        Presented::Nothing => return Ok(None),
        Presented::KeyId(_) => {
            let identity = found.ok_or_else(|| judge::unknown(None))?;
            judge::account(identity)?;
            tokens::connection(identity, now)?;
            judge::life(identity, now)?;
            identity
        }
        Presented::Unreadable(error) => return Err(error.clone()),
        Presented::Provider { name, headers, body } => {
            let secrets = keyring.configured.provider_secrets(name);
            return judge::provider(&secrets, headers, body, now).map(|()| None);
        }
        Presented::Secret { secret, channel, named } => {
            let uncounted = judge::may_be_from_a_url(secret, request.demand);
            let fits = |Identity { key, token, .. }: &&Identity| {
                (token.is_some() || key.kind.channel() == *channel)
                    && (!uncounted || key.kind.rules().roles.0.is_some())
                    && named.as_ref().is_none_or(|named| *named == key.id)
            };
            let identity = found.filter(fits).ok_or_else(|| judge::unknown(Some(secret)))?;
            judge::account(identity)?;
            if let Some(token) = &identity.token {
                tokens::authenticate(token, identity, &keyring.ring, request)?;
            } else {
                judge::secret(&identity.key, secret, &keyring.ring, now)?;
                judge::life(identity, now)?;
            }
            identity
        }
        Presented::Signed(signed) => {
            // The signature comes first, so that only a key's owner learns whether it is registered.
            signed.proof.clone()?;
            let identity = found.ok_or_else(|| judge::unknown(None))?;
            signed.names_account_of(&identity.key)?;
            judge::account(identity)?;
            judge::life(identity, now)?;
            signed.is_fresh(&identity.key, now)?;
            identity
        }
    };
    Ok(Some(identity))
}
