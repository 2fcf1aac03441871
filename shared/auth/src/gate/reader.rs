//! Reading the facts that a decision needs. Every read is consistent, and is sent after its request began.

use std::collections::BTreeMap;
use std::sync::Arc;

use keyward_core::cache::Hints;
use keyward_core::error::{Error, Result};
use keyward_core::metering::Meter;
use keyward_core::tenants::tier::{TierName, TierRef};
use keyward_core::time::Timestamp;
use keyward_decide::{Facts, Need, Request, Step, StoredKey};
use keyward_store::credentials::keys;
use keyward_store::credentials::lockouts::{self, Failures};
use keyward_store::db::item::ItemKey;
use keyward_store::metering::Allowed;
use keyward_store::secrets::{CACHE_LIFE, ring_mark};
use keyward_store::tenants::tiers::{self, CustomTier};
use keyward_store::{Items, metering, tenants};

use crate::services::Services;

/// Custom tiers, each with the time at which it was read. Besides the secrets, this is the one cache that decides
/// requests, so an edit to a tier takes up to a minute to act.
pub struct Tiers(Hints<TierName, (TierRef, Timestamp)>);

/// The reads of one request, or of several that arrived together.
pub struct Reader<'a> {
    services: &'a Services,
    pub tiers: &'a Tiers,
    pub now: Timestamp,
    pub allowed: Allowed,
    pub facts: Facts,
    /// The meters and lockouts that were read, as they are stored.
    pub items: Items,
    /// What could not be read. It is not asked for again.
    faults: BTreeMap<Need, Error>,
}

impl Default for Tiers {
    fn default() -> Self {
        Self(Hints::new(200))
    }
}

impl Tiers {
    /// The tier as it was last read, however long ago.
    pub fn last(&self, name: &TierName) -> Option<TierRef> {
        self.0.get(name).map(|(tier, _)| tier)
    }

    fn recent(&self, name: &TierName, now: Timestamp) -> Option<TierRef> {
        self.0.get(name).filter(|(_, read_at)| now < *read_at + CACHE_LIFE).map(|(tier, _)| tier)
    }
}

impl<'a> Reader<'a> {
    pub async fn new(services: &'a Services, tiers: &'a Tiers) -> Result<Self> {
        let facts = Facts::new(services.secrets.current().await?);
        let (allowed, items, faults) = Default::default();
        Ok(Self { services, tiers, now: services.clock.now(), allowed, facts, items, faults })
    }

    /// The request's next step. It is an error if that needs something which could not be read.
    pub fn next(&self, request: &Request<'_>) -> Result<Step> {
        let step = keyward_decide::next(request, &self.facts)?;
        let Step::Need(needs) = &step else { return Ok(step) };
        needs.iter().find_map(|need| self.faults.get(need)).cloned().map_or(Ok(step), Err)
    }

    /// Adds `needs` to the facts and `meters` to the items, in one round trip. Gives whether the store answered.
    pub async fn read(&mut self, mut needs: Vec<Need>, meters: &[Meter]) -> bool {
        needs.sort_unstable();
        needs.dedup();
        needs.retain(|need| !matches!(need, Need::Tier(name) if self.use_recent_tier(name)));
        let asked = needs.iter().filter_map(item_key).chain(meters.iter().map(metering::item_key));
        let read = self.allowed.run(self.services.store.read(asked.collect())).await;
        let read = read.map(|items| self.items.extend(items));
        for need in needs {
            let learnt = match &read {
                Ok(()) => self.learn(need.clone()).await,
                Err(error) => Err(error.clone()),
            };
            self.faults.extend(learnt.err().map(|error| (need, error)));
        }
        read.is_ok()
    }

    async fn learn(&mut self, need: Need) -> Result<()> {
        let Self { facts, items, now, .. } = self;
        match need {
            Need::Ring => {
                facts.is_ring_checked = items.check_ring(&facts.keyring).map(|()| true)?
            }
            Need::Pepper(pepper) => {
                facts.keyring = self.services.secrets.holding(pepper).await?;
                facts.sought_pepper = pepper;
            }
            Need::Lock(address, sent_in) => {
                let lock =
                    Failures::found_in(items, address).map(|it| it.locked_until(sent_in, *now));
                facts.locks.insert((address, sent_in), lock);
            }
            Need::Spelling(id) => {
                let item = items.key_item(&id).map(|item| item.map(Arc::new));
                facts.spellings.insert(id, item);
            }
            Need::Key(id) => {
                let is_revoked = items.is_revoked(&id);
                let key = match items.take(&keys::item_key(&id), *now) {
                    Ok(key) => key.map_or(StoredKey::Absent, StoredKey::Sound),
                    Err(error) => {
                        tracing::error!(cause = error.cause, "a key cannot be read");
                        StoredKey::Damaged { error, is_revoked }
                    }
                };
                facts.keys.insert(id, key);
            }
            Need::Tenant(id) => {
                let tenant = items.take(&tenants::item_key(&id), *now);
                facts.tenants.insert(id, tenant);
            }
            Need::Tier(name) => {
                let tier = items
                    .take(&tiers::item_key(&name), *now)
                    .map(|it| it.map(CustomTier::into_ref));
                if let Ok(Some(tier)) = &tier {
                    self.tiers.0.put(name.clone(), (tier.clone(), *now));
                }
                facts.tiers.insert(name, tier);
            }
            Need::LastUse(meter) => {
                let last_use = items.reading(&meter).map(|reading| reading.last_used_at());
                facts.last_uses.insert(meter, last_use);
            }
        }
        Ok(())
    }

    /// Whether the cache could supply this tier.
    fn use_recent_tier(&mut self, name: &TierName) -> bool {
        let tier = self.tiers.recent(name, self.now);
        tier.map(|tier| self.facts.tiers.insert(name.clone(), Ok(Some(tier)))).is_some()
    }
}

fn item_key(need: &Need) -> Option<ItemKey> {
    Some(match need {
        Need::Pepper(_) => return None,
        Need::Ring => ring_mark::item_key(),
        Need::Lock(address, _) => lockouts::item_key(*address),
        Need::Spelling(id) | Need::Key(id) => keys::item_key(id),
        Need::Tenant(id) => tenants::item_key(id),
        Need::Tier(name) => tiers::item_key(name),
        Need::LastUse(meter) => metering::item_key(meter),
    })
}
