//! A key's refused requests by the hour: `x@<hour>` for failures, `j@<hour>` for limit rejections.
//! They are kept off the meter, which stays small and is left to the requests that pass.

mod floods;

use std::collections::BTreeMap;

use futures_util::future::{join, join_all};
use keyward_core::error::{Code, Result};
use keyward_core::id::KeyId;
use keyward_core::metering::{Addition, Counts, period_number};
use keyward_core::time::{DAY, HOUR, Timestamp};

pub(crate) use self::floods::Floods;
use crate::db::attributes::TTL;
use crate::db::item::{ItemKey, number};
use crate::db::write::Write;
use crate::kinds::ItemKind;
use crate::metering::{Debit, counts_in};
use crate::{Items, Store};

#[derive(Clone, Copy, Debug)]
pub enum Refused {
    Failure,
    OverLimit,
}

pub struct Refusals(Counts);

pub fn item_key(key: &KeyId) -> ItemKey {
    ItemKey::root(ItemKind::Refusals, format!("REFUSALS#{key}"))
}

impl Refused {
    fn letter(self) -> char {
        match self {
            Self::Failure => 'x',
            Self::OverLimit => 'j',
        }
    }

    fn counter(self, at: Timestamp) -> String {
        format!("{}@{:x}", self.letter(), period_number(HOUR, at))
    }
}

impl Refusals {
    pub fn found_in(items: &Items, key: &KeyId) -> Result<Self> {
        counts_in(items.raw(&item_key(key))).map(Self)
    }

    pub fn in_hour(&self, kind: Refused, at: Timestamp) -> u64 {
        self.0.get(&kind.counter(at)).and_then(|count| (*count).try_into().ok()).unwrap_or(0)
    }
}

impl Store {
    pub async fn count_refusals(&self, key: &KeyId, kind: Refused, count: u32, now: Timestamp) {
        let due = match kind {
            Refused::Failure => count,
            Refused::OverLimit => self.shared.floods.note(key, count, now),
        };
        if due > 0 {
            self.add_refusals(key, kind, due, now).await;
        }
    }

    /// Records that requests with these debits were over a limit, for their keys' counts and their tenants' alerts.
    pub async fn note_over_limit(&self, requests: &[(&[Debit], Code)], now: Timestamp) {
        let (mut keys, mut meters) = (BTreeMap::<_, u32>::new(), BTreeMap::<_, Vec<_>>::new());
        for (debits, code) in requests {
            let Some(payer) = debits.iter().find_map(|debit| debit.charge.payer.as_ref()) else {
                continue;
            };
            *keys.entry(&payer.key).or_default() += 1;
            for debit in debits.iter().filter(|_| *code == Code::QuotaExceeded) {
                meters.entry(&debit.charge.meter.name).or_default().push(debit);
            }
        }
        let (mut counts, mut alerts) = (Vec::new(), Vec::new());
        for (key, count) in keys {
            counts.push(self.count_refusals(key, Refused::OverLimit, count, now));
        }
        for debits in meters.into_values() {
            alerts.push(self.note_exhaustion(debits, now));
        }
        join(join_all(counts), join_all(alerts)).await;
    }

    /// Writes the counts that have been held back for long enough. Usually there are none.
    pub async fn count_floods(&self, now: Timestamp) {
        let due = self.shared.floods.due(now);
        let writes = due
            .iter()
            .map(|(key, count, at)| self.add_refusals(key, Refused::OverLimit, *count, *at));
        join_all(writes).await;
    }

    /// The counts only inform, so a lost one is logged and fails nothing.
    async fn add_refusals(&self, key: &KeyId, kind: Refused, count: u32, now: Timestamp) {
        let write = Write::update(item_key(key)).set(TTL, number((now + DAY + HOUR).seconds()));
        let addition = Addition::unbounded(kind.counter(now), count.into());
        let is_outdated = |name: &str| {
            let hour =
                name.split_once('@').and_then(|(_, hour)| i64::from_str_radix(hour, 16).ok());
            hour.is_some_and(|hour| hour < period_number(HOUR, now - DAY + HOUR))
        };
        if let Err(error) = self.count(write, addition, now, is_outdated).await {
            tracing::warn!(%error, "a refusal is missing from a key's usage");
        }
    }
}
