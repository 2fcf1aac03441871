//! Meters: the one small item that a request writes.
//!
//! | Attribute | Holds |
//! |---|---|
//! | `w@<minute>` | requests admitted in that clock minute |
//! | `w<feature>@<minute>` | the same, for a feature with a limit of its own |
//! | `s@<grant>`, `s@<grant>@<refill>` | credits spent since that grant, or since that refill of it |
//! | `h<generation>@<hour>` | requests by one key of a line of rotations |
//! | `u<generation>` | when that key was last used |

use std::time::Duration;

use keyward_core::address::Address;
use keyward_core::credits::Budget;
use keyward_core::error::{Error, Result};
use keyward_core::key::Key;
use keyward_core::kind::Metering;
use keyward_core::time::{DAY, HOUR, MILLISECOND, MINUTE, Timestamp};

use crate::attributes::TTL;
use crate::item::{ItemKey, number};
use crate::tally::{Counts, Receipt, Tally, ended_before, periodic};
use crate::write::{Condition, Write};
use crate::{Items, Store, Table};

/// Whose requests are counted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Meter {
    key: ItemKey,
    /// `None` where only the rate matters.
    generation: Option<u32>,
    /// Keys of the line before this generation have stopped counting here.
    oldest_generation: u32,
    /// How long after its last use the item may be deleted. `None` is never.
    kept_for: Option<Duration>,
}

/// What one request takes from a meter, and the limits that it must stay within.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Charge {
    pub meter: Meter,
    pub per_minute: u32,
    /// A feature with a limit of its own, and that limit.
    pub feature: Option<(String, u32)>,
    pub budget: Option<Budget>,
    /// In credits. It matters only with a budget.
    pub cost: u32,
    pub takes: Takes,
}

/// Which parts of a charge a debit takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takes {
    Everything,
    /// It counts as a use, and against no limit.
    UsageOnly,
    /// The request itself has been counted already.
    CreditsOnly,
}

/// A meter as it stood at one moment.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    counts: Counts,
    generation: u32,
}

/// A charge that was tried.
pub struct Debit {
    pub charge: Charge,
    /// Includes this charge, if it was taken.
    pub reading: Reading,
    at: Timestamp,
    receipt: Option<Receipt>,
}

impl Meter {
    pub fn of_key(key: &Key) -> Self {
        let rules = key.kind.rules();
        Self {
            key: ItemKey::root(Table::Counters, format!("METER#{}", key.lineage)),
            generation: (rules.meter != Metering::RateOnly).then_some(key.generation),
            oldest_generation: key.oldest_generation,
            // A token leaves the life of its maker's meter alone.
            kept_for: rules.kept_for.filter(|_| rules.meter != Metering::Makers),
        }
    }

    pub fn of_address(address: Address) -> Self {
        Self::lapsing(&address.bucket())
    }

    pub fn of_provider(name: &str) -> Self {
        Self::lapsing(&format!("provider/{name}"))
    }

    fn lapsing(name: &str) -> Self {
        Self {
            key: ItemKey::root(Table::Counters, format!("METER#{name}")),
            generation: None,
            oldest_generation: 0,
            kept_for: Some(HOUR),
        }
    }

    pub fn item_key(&self) -> ItemKey {
        self.key.clone()
    }

    pub fn reading_in(&self, items: &Items) -> Result<Reading> {
        Ok(self.reading(Counts::of(items.raw(&self.key))?))
    }

    /// For one meter among many: if it does not parse, that is logged.
    pub fn reading_or_skip(&self, items: &Items) -> Option<Reading> {
        let unread = |error: &Error| tracing::error!(cause = error.cause, "a meter cannot be read");
        self.reading_in(items).inspect_err(unread).ok()
    }

    /// A slow request may still be counting in the minute before, or spending from the period before.
    fn outdated(&self, name: &str, counts: &Counts, now: Timestamp) -> bool {
        let settled_period = |(other, _): (&str, i64)| {
            other.starts_with("s@")
                && spending_order(other) > spending_order(name)
                && ended_before(other, 's', MILLISECOND, now - MINUTE)
        };
        ended_before(name, 'w', MINUTE, now - MINUTE)
            || ended_before(name, 'h', HOUR, now - DAY + HOUR)
            || name
                .strip_prefix('u')
                .and_then(|rest| rest.parse::<u32>().ok())
                .is_some_and(|of| of < self.oldest_generation)
            || (name.starts_with("s@") && counts.iter().any(settled_period))
    }

    fn reading(&self, counts: Counts) -> Reading {
        Reading { counts, generation: self.generation.unwrap_or(0) }
    }
}

impl Charge {
    fn counters(&self, now: Timestamp) -> Vec<(String, i64, Option<i64>)> {
        let usage = self.meter.generation.map(|generation| (hourly(generation, now), 1, None));
        match self.takes {
            Takes::UsageOnly => return usage.into_iter().collect(),
            Takes::CreditsOnly => return self.spending().into_iter().collect(),
            Takes::Everything => {}
        }
        let mut counters = vec![(window("", now), 1, Some(self.per_minute.into()))];
        counters.extend(
            self.feature
                .iter()
                .map(|(feature, limit)| (window(feature, now), 1, Some((*limit).into()))),
        );
        counters.extend(usage);
        counters.extend(self.spending());
        counters
    }

    /// Whether the credits that `reading` shows are too few for it.
    pub fn lacks_credits(&self, reading: &Reading) -> bool {
        let left = |budget: Budget| budget.amount.saturating_sub(reading.spent(&budget));
        self.budget.is_some_and(|budget| u64::from(self.cost) > left(budget))
    }

    fn spending(&self) -> Option<(String, i64, Option<i64>)> {
        let budget = self.budget.filter(|_| self.cost > 0 && self.takes != Takes::UsageOnly)?;
        Some((spent(&budget), self.cost.into(), Some(budget.amount.try_into().unwrap_or(i64::MAX))))
    }
}

impl Reading {
    /// Requests admitted in the minute that holds `at`: all of them for `""`, or one limited feature's.
    pub fn in_minute(&self, feature: &str, at: Timestamp) -> u64 {
        self.counts.count(&window(feature, at))
    }

    pub fn in_hour(&self, at: Timestamp) -> u64 {
        self.counts.count(&hourly(self.generation, at))
    }

    pub fn spent(&self, budget: &Budget) -> u64 {
        self.counts.count(&spent(budget))
    }

    pub fn last_used_at(&self) -> Option<Timestamp> {
        self.counts.get(&last_use(self.generation)).map(Timestamp::from_millis)
    }
}

impl Debit {
    /// Whether the charge fitted its limits. If not, nothing was spent.
    pub fn is_taken(&self) -> bool {
        self.receipt.is_some()
    }
}

impl Store {
    pub async fn reading(&self, meter: &Meter) -> Result<Reading> {
        meter.reading_in(&self.read(vec![meter.item_key()]).await?)
    }

    /// Takes the whole charge or none of it, in one write.
    pub async fn debit(&self, charge: Charge, now: Timestamp) -> Result<Debit> {
        let mut write = Write::update(charge.meter.item_key());
        if let Some(generation) = charge.meter.generation
            && charge.takes != Takes::CreditsOnly
        {
            write = write.set(&last_use(generation), number(now.millis()));
        }
        if let Some(span) = charge.meter.kept_for {
            write = write.set(TTL, number((now + span).seconds()));
        }
        let tally = Tally { write, counters: charge.counters(now) };
        let tallied =
            self.tally(tally, now, |name, counts| charge.meter.outdated(name, counts, now)).await?;
        Ok(Debit {
            reading: charge.meter.reading(tallied.counts),
            charge,
            at: now,
            receipt: tallied.receipt,
        })
    }

    /// Gives back the credits alone: the request stays counted.
    pub async fn refund_credits(&self, debit: &Debit) -> Result<()> {
        let (Some(receipt), Some((name, cost, _))) = (&debit.receipt, debit.charge.spending())
        else {
            return Ok(());
        };
        self.update(receipt.undo().increase(&name, -cost)).await.map(drop)
    }

    /// Gives back all that a debit took.
    pub async fn refund(&self, debit: &Debit) -> Result<()> {
        let Some(receipt) = &debit.receipt else { return Ok(()) };
        let counters = debit.charge.counters(debit.at);
        let undo = || {
            counters.iter().fold(receipt.undo(), |write: Write, (name, amount, _)| {
                write.increase(name, -amount)
            })
        };
        if let Some(name) = debit.charge.meter.generation.map(last_use) {
            // The time of last use goes back too, unless another request has moved it on.
            let restore = undo().when(Condition::Equals(&name, number(debit.at.millis())));
            let restore = match debit.reading.last_used_at() {
                Some(before) => restore.set(&name, number(before.millis())),
                None => restore.remove(&name),
            };
            if self.update(restore).await?.applied {
                return Ok(());
            }
        }
        self.update(undo()).await.map(drop)
    }
}

/// By grant, and only then by refill: an early debit may be for a later refill of a grant that has been replaced.
fn spending_order(name: &str) -> Vec<(usize, &str)> {
    name.split('@').map(|hex| (hex.len(), hex)).collect()
}

fn window(feature: &str, at: Timestamp) -> String {
    periodic(&format!("w{feature}"), MINUTE, at)
}

fn hourly(generation: u32, at: Timestamp) -> String {
    periodic(&format!("h{generation}"), HOUR, at)
}

fn spent(budget: &Budget) -> String {
    let grant = periodic("s", MILLISECOND, budget.granted_at);
    if budget.since == budget.granted_at {
        grant
    } else {
        periodic(&grant, MILLISECOND, budget.since)
    }
}

fn last_use(generation: u32) -> String {
    format!("u{generation}")
}
