//! What a request is to be charged: on its token's meter, its caller's own, and its tenant's.

use std::sync::Arc;

use keyward_core::address::Address;
use keyward_core::error::Result;
use keyward_core::fields::MAX_RATE_LIMIT;
use keyward_core::metering::allowance::Allowance;
use keyward_core::metering::{Account, Billed, Charge, Meter, MeterOwner, Payer, Takes};
use keyward_core::settings::Settings;
use keyward_core::tenants::tier::{Tier, TierName, TierRef};
use keyward_core::time::Timestamp;
use keyward_core::usage::label::Label;

use crate::decision::Identity;
use crate::demand::{Counting, Demand};
use crate::judge;
use crate::request::Request;

pub fn of_key(identity: &Identity, request: &Request<'_>) -> Result<Vec<Charge>> {
    let (Identity { key, tenant, token, .. }, Request { demand, now, .. }) = (identity, request);
    let now = *now;
    let mut own = rates(key.policy.per_minute()?.get(), key.policy.tier.tier()?, demand, now);
    own.extend(key.policy.credits.map(|given| given.budget(now)));
    let mut charges = Vec::new();
    if let Some((token, credits)) = token.as_ref().and_then(|it| Some((it, it.terms.credits?))) {
        let credits = vec![Allowance::of_token(credits, now)];
        charges.push(charge(MeterOwner::Token, Meter::of_token(token), credits, demand));
    }
    let mut own = charge(MeterOwner::Caller, Meter::of_key(key), own, demand);
    let is_billed = demand.is_billed && !key.is_admin();
    let shared = if is_billed { tenant.allowances(now)? } else { Vec::new() };
    if is_billed && demand.is_charged() {
        let named = own.allowances.iter().chain(&shared).any(|it| it.feature == demand.feature);
        own.account = Some(Account::of(key, demand.feature.as_deref().filter(|_| named)));
    }
    charges.push(own);
    if matches!(demand.counting, Counting::Limited | Counting::RateOnly) && !shared.is_empty() {
        charges.push(charge(MeterOwner::Tenant, Meter::of_tenant(&tenant.id), shared, demand));
    }
    let billed = request.label.clone().filter(|_| is_billed).map(|label| Billed {
        tenant: key.tenant_id.clone(),
        key: key.billed_as().clone(),
        label: with_subject(label, identity),
        is_estimate: demand.is_estimate,
    });
    for charge in &mut charges {
        charge.payer = Some(Payer { key: key.id.clone(), tenant: tenant.id.clone() });
        charge.billed.clone_from(&billed);
    }
    Ok(charges)
}

/// A token's subject is the tag of a request that has no other.
fn with_subject(mut label: Arc<Label>, identity: &Identity) -> Arc<Label> {
    let subject = identity.token.as_ref().and_then(|token| token.terms.subject.as_ref());
    if let Some(subject) = subject.filter(|_| label.tag.is_none()) {
        Arc::make_mut(&mut label).tag = Some(subject.to_string());
    }
    label
}

pub fn of_provider(name: &str, demand: &Demand, now: Timestamp) -> Vec<Charge> {
    let rate = vec![Allowance::rate(MAX_RATE_LIMIT, None, now)];
    vec![charge(MeterOwner::Caller, Meter::of_provider(name), rate, demand)]
}

/// One request, under a rate limit and nothing else.
pub fn rate_charge(meter: Meter, per_minute: u32, now: Timestamp) -> Charge {
    charge(
        MeterOwner::Caller,
        meter,
        vec![Allowance::rate(per_minute, None, now)],
        &Demand::default(),
    )
}

/// The charge of a request with no key. It is an error unless the public tier may make that request.
pub fn of_the_public(
    address: Option<Address>,
    demand: &Demand,
    settings: &Settings,
    now: Timestamp,
) -> Result<Vec<Charge>> {
    let public = TierRef::from(TierName::public());
    let tier = public.tier()?;
    let open = settings.public_tier
        && demand.public
        && !demand.admin
        && demand.scopes.iter().all(|scope| tier.scopes.contains(scope));
    let meter = Meter::of_address(address.filter(|_| open).ok_or_else(|| judge::missing(demand))?);
    Ok(vec![charge(
        MeterOwner::Caller,
        meter,
        rates(tier.per_minute.get(), tier, demand, now),
        demand,
    )])
}

/// The overall rate limit, and that of the feature asked for if it has one.
fn rates(per_minute: u32, tier: &Tier, demand: &Demand, now: Timestamp) -> Vec<Allowance> {
    let limit = demand.feature.as_ref().and_then(|feature| tier.feature_limits.get(feature));
    let feature = limit.map(|limit| Allowance::rate(limit.get(), demand.feature.clone(), now));
    [Allowance::rate(per_minute, None, now)].into_iter().chain(feature).collect()
}

fn charge(owner: MeterOwner, meter: Meter, allowances: Vec<Allowance>, demand: &Demand) -> Charge {
    let takes = match demand.counting {
        Counting::Unlimited => Takes::UsageOnly,
        Counting::RateOnly => Takes::RatesAlone,
        _ if demand.defers_credits => Takes::Rates,
        Counting::Limited | Counting::Uncounted => Takes::Everything,
    };
    let (feature, cost) = (demand.feature.clone(), demand.cost);
    let (split, payer, account, billed) = Default::default();
    Charge { meter, owner, allowances, feature, cost, takes, split, payer, account, billed }
}
