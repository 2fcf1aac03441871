//! All of one request's debits, on any number of meters, until they are kept or given back.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::future::join_all;
use keyward_core::error::{Error, Result};
use keyward_core::metering::{Charge, Takes};
use keyward_core::time::{Clock, Timestamp};

use super::debit::{DECISION_TIME, Debit, Entry};
use super::debt::{Debt, Paid};
use crate::{Items, Store};

/// Milliseconds between looks at a full meter that holds a tentative debit. They add up to [`DECISION_TIME`].
const WAITS: [u64; 4] = [15, 30, 60, 145];

/// Debits that are given back unless [`Hold::keep`] is called.
///
/// A hold knows each write before it is sent. So any of its futures may be dropped at any point, by a deadline, a
/// hang-up or a panic: dropping the hold then gives back whatever has landed, and stops whatever has not.
#[must_use = "dropping a hold gives its debits back"]
pub struct Hold {
    store: Store,
    clock: Clock,
    /// When the request was made, which decides the periods that it counts in.
    at: Timestamp,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each write that may have landed, and has not been given back.
    held: Vec<Debt>,
    /// Those that are being given back now.
    owed: Vec<Debt>,
    /// Whether one was not given back for sure, and has become a debt of the process.
    has_failed: bool,
    /// What was tried or compared ahead of [`Hold::take`].
    early: Vec<Result<Debit>>,
}

impl Hold {
    pub fn new(store: &Store, clock: &Clock, at: Timestamp) -> Self {
        Self { store: store.clone(), clock: clock.clone(), at, state: Mutex::default() }
    }

    /// Holds `part` of some debits that were kept earlier: everything, or only [`Takes::Spending`].
    pub fn over<'a>(self, debits: impl IntoIterator<Item = &'a Debit>, part: Takes) -> Self {
        let entries = debits.into_iter().filter_map(Debit::entry);
        self.state().held.extend(entries.map(|entry| Debt { entry: entry.clone(), part }));
        self
    }

    /// Tries a charge that the request will probably have. It `is_tentative` if something else may yet refuse it.
    pub async fn try_early(&self, charge: Arc<Charge>, is_tentative: bool) {
        let debit = self.debit(charge, is_tentative).await;
        self.state().early.push(debit);
    }

    /// Compares such a charge with its meter in `items`. If it does not fit, [`Hold::take`] needs no write to say so.
    pub fn compare_early(&self, charge: Arc<Charge>, items: &Items) {
        self.state().early.push(Debit::compared(charge, items, self.at));
    }

    /// Takes every charge or none, and gives one debit for each, in order. If any was not taken, the others have been
    /// given back.
    ///
    /// They are taken in turn. With the key's first, a key that is over its own limit never holds a place that its
    /// tenant's other keys need.
    pub async fn take(&self, charges: &[Arc<Charge>]) -> Result<Vec<Debit>> {
        let early = std::mem::take(&mut self.state().early);
        let mut debits = early.into_iter().collect::<Result<Vec<_>>>()?;
        debits.retain(|debit| charges.contains(&debit.charge));
        _ = self.give_back_where(|charge| !charges.contains(charge)).await;

        let all_taken = self.take_in_turn(charges, &mut debits).await?;
        if charges.iter().any(|charge| charge.has_lapsed(self.clock.now())) {
            return Err(Error::unavailable("a debit came too late for its second"));
        }
        if !all_taken {
            _ = self.give_back().await;
            // The answer must name every limit that stands in the way.
            let untried =
                charges.iter().filter(|it| debits.iter().all(|debit| debit.charge != **it));
            debits.extend(self.store.compare(untried.cloned().collect(), self.at).await?);
        }
        debits.sort_by_key(|debit| charges.iter().position(|charge| *charge == debit.charge));
        Ok(debits)
    }

    /// Makes the debits final.
    pub fn keep(self) {
        self.state().held.clear();
    }

    /// Gives every debit back. An error means that one has been logged as a debt, and will be tried again.
    pub async fn give_back(&self) -> Result<()> {
        self.give_back_where(|_| true).await
    }

    /// Whether a debit that was to be given back may still be counted.
    pub fn is_in_debt(&self) -> bool {
        let state = self.state();
        state.has_failed || !state.owed.is_empty()
    }

    /// Whether every charge was taken. `debits` starts with those that were tried early.
    async fn take_in_turn(&self, charges: &[Arc<Charge>], debits: &mut Vec<Debit>) -> Result<bool> {
        if debits.iter().any(|debit| debit.is_short() && self.store.is_decided(debit)) {
            return Ok(false);
        }
        for (at, charge) in charges.iter().enumerate() {
            let later = charges.get(at + 1..).unwrap_or_default();
            let is_tentative = !later.is_empty();
            let early = debits.extract_if(.., |debit| debit.charge == *charge).next();
            let mut debit = match early.filter(|debit| debit.is_taken() || debit.is_short()) {
                Some(debit) => debit,
                None => self.debit(charge.clone(), is_tentative).await?,
            };
            if !debit.is_taken() {
                debits.retain(|debit| !later.contains(&debit.charge));
                _ = self.give_back_where(|charge| later.contains(charge)).await;
                debit = self.wait_for_room(debit, is_tentative).await?;
            }
            let is_taken = debit.is_taken();
            debits.push(debit);
            if !is_taken {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Tries a refused debit again, for as long as other requests may be about to give back what fills its meter.
    async fn wait_for_room(&self, mut debit: Debit, is_tentative: bool) -> Result<Debit> {
        let (store, mut since) = (&self.store, self.at - DECISION_TIME);
        let awaited = store.undecided(debit.reading.counts(), since);
        for wait in WAITS.map(Duration::from_millis) {
            if debit.is_taken() || store.undecided(debit.reading.counts(), since).is_empty() {
                return Ok(debit);
            }
            tokio::time::sleep(wait).await;
            since = since + wait;
            debit.reading = store.reading(&debit.charge.meter).await?;
            if !debit.is_short() {
                debit = self.debit(debit.charge, is_tentative).await?;
            }
        }
        awaited.into_iter().for_each(|footprint| store.shared.decided.put(footprint, ()));
        Ok(debit)
    }

    async fn debit(&self, charge: Arc<Charge>, is_tentative: bool) -> Result<Debit> {
        let entry = Entry::new(&self.store, charge, [self.at, self.clock.now()], is_tentative);
        self.state().held.push(Debt { entry: entry.clone(), part: Takes::Everything });
        self.store.debit(entry).await
    }

    async fn give_back_where(&self, picks: impl Fn(&Arc<Charge>) -> bool) -> Result<()> {
        let debts = self.state().owe(picks);
        let payments = debts.into_iter().map(async |debt| {
            let paid = debt.pay(&self.store, &self.clock).await;
            self.state().owed.retain(|it| !Arc::ptr_eq(&it.entry, &debt.entry));
            self.state().has_failed |= !matches!(paid, Ok(Paid::Surely));
            paid.map(drop).inspect_err(|_| debt.pay_later(&self.store, &self.clock))
        });
        join_all(payments.collect::<Vec<_>>()).await.into_iter().collect()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// Marks the held debits that `picks` as owed, and gives all that is owed. A debit that another hold is already
    /// giving back is left to it.
    fn owe(&mut self, picks: impl Fn(&Arc<Charge>) -> bool) -> Vec<Debt> {
        let picked = self.held.extract_if(.., |debt| picks(&debt.entry.charge));
        self.owed
            .extend(picked.filter(|it| it.is_owed() && it.entry.returned.set(it.part).is_ok()));
        self.owed.clone()
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let debts = self.state().owe(|_| true);
        debts.into_iter().for_each(|debt| debt.pay_later(&self.store, &self.clock));
    }
}
