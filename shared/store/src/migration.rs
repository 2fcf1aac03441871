//! Giving keys and tenants what earlier releases did not write for them: their places in the search index, the reminder
//! of a key's end, the mark of a rate limit that is a ceiling, and a tenant's schedule. `MIGRATION` holds how far an unfinished run has come.

use futures_util::{StreamExt, TryStreamExt, stream};
use keyward_core::credentials::key::{Key, State};
use keyward_core::error::{Error, Result};
use keyward_core::fields::RateLimit;
use keyward_core::tenants::Tenant;
use keyward_core::tenants::schedule::Schedule;
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::credentials::keys;
use crate::credentials::keys::Prefix;
use crate::db::attributes::PARTITION_KEY;
use crate::db::index::BY_TERM;
use crate::db::item::{ANY_TIME, Item, ItemKey, Record, decode_or_skip, number, text, text_in};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::tenants::schedules;
use crate::webhooks::{Expiring, Reminder};
use crate::{Items, Store, Table, Transaction};

const AT_ONCE: usize = 8;
const RACE_ATTEMPTS: u32 = 10;

/// The counts include the earlier parts of a run that was interrupted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Migration {
    /// The keys and tenants that it has looked at.
    pub checked: u64,
    pub updated: u64,
    /// Those that do not parse. They are left as they are.
    pub unreadable: u64,
    /// The last item that the scan has passed.
    #[serde(skip_serializing_if = "Option::is_none")]
    after: Option<(String, String)>,
}

enum Subject {
    Key(Box<Key>),
    Tenant(Box<Tenant>),
}

impl Record for Migration {
    fn item_key(&self) -> ItemKey {
        ItemKey::root(ItemKind::Migration, "MIGRATION".to_owned())
    }
}

impl Store {
    /// Goes on from where an earlier run stopped. It is safe beside traffic, and safe to repeat.
    pub async fn migrate(&self, now: Timestamp, report: impl Fn(&Migration)) -> Result<Migration> {
        let checkpoint = Migration::default().item_key();
        let mut run: Migration = self.get(checkpoint.clone(), ANY_TIME).await?.unwrap_or_default();
        loop {
            let after = run.after.take().map(|(pk, sk)| ItemKey::at(Table::Keys, pk, sk));
            let (items, next) = self.scan_page(&["KEY#", "TENANT#"], after).await?;
            let read = |item: Item| Some((Subject::of(&item)?, item));
            let count = items.len() as u64;
            let found: Vec<_> = items.into_iter().filter_map(read).collect();
            run.checked += count;
            run.unreadable += count - found.len() as u64;
            let wanted = found.iter().flat_map(|(subject, _)| subject.companions());
            let companions = self.read(wanted.collect()).await?;
            let updates = stream::iter(found)
                .map(|(subject, item)| self.complete(subject, item, &companions, now));
            let updated: Vec<_> = updates.buffer_unordered(AT_ONCE).try_collect().await?;
            run.updated += updated.into_iter().map(u64::from).sum::<u64>();
            report(&run);
            let Some(next) = next else {
                return self.commit(Write::delete(checkpoint).into()).await.map(|_| run);
            };
            run.after = Some((next.partition, next.sort));
            self.commit(Write::put(&run)?.into()).await?;
        }
    }

    /// Whether it lacked anything.
    async fn complete(
        &self,
        mut subject: Subject,
        mut item: Item,
        companions: &Items,
        now: Timestamp,
    ) -> Result<bool> {
        let (key, mut reread) = (ItemKey::of(Table::Keys, &item), None);
        for attempt in 0..RACE_ATTEMPTS {
            let missing = subject.missing(&item, reread.as_ref().unwrap_or(companions), now)?;
            if missing.is_empty() {
                return Ok(false);
            }
            if self.commit(missing).await? {
                return Ok(true);
            }
            self.back_off(attempt).await;
            let fresh = self.read(vec![key.clone()]).await?.take_raw(&key);
            let Some(fresh) = fresh.and_then(|item| Some((Subject::of(&item)?, item))) else {
                return Ok(false);
            };
            (subject, item) = fresh;
            reread = Some(self.read(subject.companions()).await?);
        }
        Err(Error::unavailable(format!("{} keeps changing", key.partition)))
    }
}

impl Subject {
    fn of(item: &Item) -> Option<Self> {
        match text_in(item, PARTITION_KEY)?.starts_with("KEY#") {
            true => decode_or_skip(item.clone(), ANY_TIME).map(Self::Key),
            false => decode_or_skip(item.clone(), ANY_TIME).map(Self::Tenant),
        }
    }

    fn companions(&self) -> Vec<ItemKey> {
        let key = match self {
            Self::Key(key) => key,
            Self::Tenant(tenant) => return vec![schedules::item_key(&tenant.id)],
        };
        let reminder = reminder(key).into_iter().flat_map(|it| [it.item_key(), it.sent_key()]);
        reminder.chain(Prefix::of(key).map(|it| it.item_key())).chain(rate_giver(key)).collect()
    }

    /// The writes that it needs. They commit only if its item stays as it was read.
    fn missing(&self, item: &Item, companions: &Items, now: Timestamp) -> Result<Transaction> {
        let (mut writes, has) = (Transaction::default(), |key| companions.raw(&key).is_some());
        let (revision, mut entries) = match self {
            Self::Tenant(tenant) => {
                let stored = companions.raw(&schedules::item_key(&tenant.id)).cloned();
                let mut schedule = stored.and_then(|item| decode_or_skip(item, ANY_TIME));
                // An earlier release may have changed the tenant since its schedule was saved.
                let is_current = |it: &Schedule| it.due == it.next_due(tenant);
                if !schedule.as_ref().is_some_and(is_current) {
                    let schedule = schedule.get_or_insert_with(|| Schedule::new(tenant, now));
                    writes.save_schedule(schedule, tenant)?;
                }
                (tenant.revision, tenant.index_keys())
            }
            Self::Key(key) => {
                if let Some(prefix) = Prefix::of(key).filter(|it| !has(it.item_key())) {
                    writes.put(&prefix)?;
                }
                let waiting = |it: &Reminder| {
                    let stored = companions.raw(&it.item_key()).cloned();
                    stored.and_then(|item| decode_or_skip(item, ANY_TIME)).as_ref() == Some(it)
                };
                if let Some(it) = reminder(key).filter(|it| !waiting(it) && !has(it.sent_key())) {
                    writes.remind(it.about, Some(it.end), now)?;
                }
                (key.revision, key.index_keys())
            }
        };
        entries.retain(|(name, value)| {
            [BY_TERM.partition, BY_TERM.sort].contains(name) && text_in(item, name) != Some(value)
        });
        let mut entries: Vec<_> =
            entries.iter().map(|(name, value)| (*name, text(value))).collect();
        if let Some(ceiling) = self.unmarked_ceiling(companions) {
            entries.push(("rateCeiling", number(ceiling.get())));
        }
        let (key, unchanged) = (ItemKey::of(Table::Keys, item), Condition::Revision(revision));
        if !entries.is_empty() {
            let set = |write: Write, (name, value)| write.set(name, value);
            writes.push(entries.into_iter().fold(Write::update(key), set).when(unchanged));
        } else if !writes.is_empty() {
            writes.push(Write::check(key).when(unchanged));
        }
        Ok(writes)
    }

    /// Only an admin can choose a rate limit, so one that came from any other maker is that maker's own.
    fn unmarked_ceiling(&self, companions: &Items) -> Option<RateLimit> {
        let Self::Key(key) = self else { return None };
        let maker: Key = decode_or_skip(companions.raw(&rate_giver(key)?)?.clone(), ANY_TIME)?;
        key.policy.rate_limit.filter(|_| !maker.is_admin())
    }
}

/// The maker of a key whose rate limit can have come from nowhere else: it has been neither edited nor rotated.
fn rate_giver(key: &Key) -> Option<ItemKey> {
    let is_as_made = key.generation == 0 && key.updated_at == key.created_at;
    let is_override = key.policy.rate_limit.is_some() && key.policy.rate_ceiling.is_none();
    let maker = key.created_by.as_ref().filter(|_| is_as_made && is_override)?;
    Some(keys::item_key(&maker.parse().ok()?))
}

fn reminder(key: &Key) -> Option<Reminder> {
    let end =
        key.policy.expires_at.filter(|_| key.kind.is_api_key() && key.state == State::Active)?;
    Some(Reminder { about: Expiring::Key(key.id.clone()), end })
}
