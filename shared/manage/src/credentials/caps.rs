//! The caps on how many credentials a tenant makes. Each kind's rules give its own.
//!
//! A ledger is read before the keys in it, and saved only if it is unchanged. So whatever could add to
//! the number that work has to save it too.

use std::collections::HashSet;

use keyward_core::credentials::key::Key;
use keyward_core::credentials::kind::{Cap, Within};
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::KeyId;
use keyward_core::time::HOUR;
use keyward_store::credentials::ledgers::Ledger;
use keyward_store::db::item::Record;

use crate::Work;
use crate::credentials::keys;

/// Below the cap, ended keys are dropped from a ledger once in this many additions.
const PRUNE_EVERY: usize = 32;

/// Counts a key that `maker` is making.
pub async fn count_new(work: &mut Work, maker: &Key, key: &Key) -> Result<()> {
    let rules = key.kind.rules();
    let Some(cap) = cap_on(key, maker)?.filter(|_| !maker.is_admin()) else { return Ok(()) };
    let of = match cap.within {
        Within::Tenant => None,
        Within::TenantsOfItsKind => Some((key.tenant_id.as_str(), rules.noun)),
        Within::Maker => Some((maker.link_id().as_str(), rules.noun)),
    };
    let mut ledger = work.store().ledger(&key.tenant_id, of).await?;
    // A successor takes its predecessor's place.
    if key.generation == 0 {
        if ledger.keys.len() >= cap.active || ledger.keys.len() % PRUNE_EVERY == PRUNE_EVERY - 1 {
            ledger.keys = active(work, &ledger).await?;
        }
        add(&mut ledger, cap, key)?;
    }
    if let Some(most) = cap.per_hour {
        ledger.made.retain(|at| *at + HOUR > work.now);
        if let Some(first) = ledger.made.iter().min().filter(|_| ledger.made.len() >= most) {
            let wait = work.now.seconds_until(*first + HOUR);
            let message = format!(
                "The tenant has made {most} {}s within an hour. Try again in {wait} s.",
                rules.noun
            );
            let code = Code::RateLimitExceeded;
            return Err(Error::limited(code, message, most as u64, HOUR.as_secs(), wait));
        }
        ledger.made.push(work.now);
    }
    ledger.gone_at = rules.lifetime.fixed().and(key.gone_at());
    work.transaction.save(&mut ledger)
}

/// For a key whose tenant moves its end. It may be expiring at this very moment, with its place going to another.
pub async fn count_extended(work: &mut Work, key: &Key) -> Result<()> {
    let Some(cap) = cap_on(key, key)? else { return Ok(()) };
    let mut ledger = work.store().ledger(&key.tenant_id, None).await?;
    ledger.keys = active(work, &ledger).await?;
    add(&mut ledger, cap, key)?;
    work.transaction.save(&mut ledger)
}

/// `member` is any credential of the same tenant, with the tier that is in force for it.
fn cap_on(key: &Key, member: &Key) -> Result<Option<Cap>> {
    let own = member.policy.tier.tier()?.max_keys;
    Ok(key.kind.rules().cap.map(|cap| match (cap.within, own) {
        (Within::Tenant, Some(active)) => Cap { active, ..cap },
        _ => cap,
    }))
}

fn add(ledger: &mut Ledger, cap: Cap, key: &Key) -> Result<()> {
    ledger.keys.retain(|id| *id != key.id);
    let most = cap.active;
    if most == 0 {
        let message = "Your plan does not let you create keys. Ask the API's provider for one.";
        return Err(Error::conflict(message));
    }
    if ledger.keys.len() >= most {
        let holder = match cap.within {
            Within::Tenant => format!("The tenant has {most} active self-served keys"),
            Within::TenantsOfItsKind => {
                format!("This account has {most} {}s", key.kind.described())
            }
            Within::Maker => {
                format!("This credential has made {most} {}s that still work", key.kind.described())
            }
        };
        return Err(Error::conflict(format!("{holder}, which is the maximum. Revoke one first.")));
    }
    ledger.keys.push(key.id.clone());
    Ok(())
}

/// The ledger's rotation chains in which any key works, each named by its newest key.
async fn active(work: &Work, ledger: &Ledger) -> Result<Vec<KeyId>> {
    let (mut ids, mut newest) = (ledger.keys.clone(), Vec::new());
    while !ids.is_empty() {
        let keys = work.store().keys_by_id(&ids).await?;
        ids = keys.iter().filter_map(|key| key.successor.clone()).collect();
        newest.extend(keys.into_iter().filter(|key| key.successor.is_none()));
    }
    let earlier: Vec<_> = newest.iter().flat_map(|key| key.predecessors.clone()).collect();
    let chains = [work.store().keys_by_id(&earlier).await?, newest.clone()].concat();
    let working: HashSet<_> =
        keys::working(work, chains).await?.into_iter().map(|it| it.key.id.clone()).collect();
    newest.retain(|key| key.predecessors.iter().chain([&key.id]).any(|id| working.contains(id)));
    Ok(newest.into_iter().map(|key| key.id).collect())
}
