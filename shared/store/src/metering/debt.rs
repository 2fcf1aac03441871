//! Giving a debit back, whether it is known to have landed or is still on its way.
//!
//! Each write here requires the debit's footprint, so any of them can be repeated. A debit that the store does not take
//! back at once is logged as a debt, and the process goes on trying.

use std::sync::Arc;
use std::time::Duration;

use keyward_core::error::{Error, Result};
use keyward_core::metering::note::{Event, Note};
use keyward_core::metering::{Counts, Takes};
use keyward_core::time::{Clock, HOUR, SECOND};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::entry::{Claim, Entry, Share};
use super::footprint::{Landing, SURE_LIFE};
use super::note::noted;
use crate::Store;
use crate::db::attributes::VERSION;
use crate::db::item::{FORMAT, number};
use crate::db::write::{Condition, Write};

/// How many debts a process pays at once. A store that is slow because it is overloaded must not get a flood of retries.
pub(crate) const PAYERS: usize = 16;
/// The most that one try takes, whatever time-outs the store was given.
const TRY_TIME: Duration = Duration::from_secs(5);
/// A process that was frozen for longer than a footprint's life still tries once, since the footprint of a quiet meter
/// stays. After this long the debit's counters may be gone.
const LAST_TRY: Duration = HOUR;
/// Keeps the condition of a write well within DynamoDB's 4 KB expression.
const SHARES_PER_WRITE: usize = 40;

/// Shares of one write that are to be given back.
#[derive(Clone)]
pub(super) struct Debt {
    pub entry: Arc<Entry>,
    pub shares: Vec<Arc<Share>>,
    /// Everything, or only [`Takes::Spending`].
    pub part: Takes,
    /// Keys' times of last use, each with the value to put back.
    pub last_uses: Vec<(String, Option<i64>)>,
}

/// Logs one line about each share of a debt: whose it is, how much, and whether the store ever confirmed the debit.
macro_rules! log {
    ($level:ident, $debt:expr, $message:literal) => {
        for share in &$debt.shares {
            let Claim { charge, at, .. } = &*share.claim;
            tracing::$level!(
                debt = share.name,
                tenantId = charge.payer.as_ref().map(|payer| payer.tenant.as_str()),
                keyId = charge.payer.as_ref().map(|payer| payer.key.as_str()),
                meter = charge.meter.name,
                chargeId = charge.billed.as_ref().map(|it| it.label.charge_id().as_str()),
                cost = charge.credits(),
                confirmed = $debt.entry.footprint.landing() != Landing::Unknown,
                debitedAt = at.millis(),
                $message
            )
        }
    };
}

impl Debt {
    /// Tries once. After a success the shares are not counted and never will be, or else they have been logged as lost.
    pub async fn pay(&self, store: &Store, clock: &Clock) -> Result<Paid> {
        let footprint = &self.entry.footprint;
        if self.undo(store).await? {
            return Ok(Paid::Surely);
        }
        if footprint.landing() == Landing::Unknown {
            let forestall =
                self.entry.with_ttl(footprint.forestall().set_once(VERSION, number(FORMAT)));
            if footprint.is_in(&store.update(forestall).await?.before) {
                // The debit landed between the two writes.
                self.undo(store).await?;
            }
        }
        // A missing footprint means that the debit never landed or has been undone, unless it has aged out.
        if clock.now() < self.entry.sent_at + SURE_LIFE {
            return Ok(Paid::Surely);
        }
        self.give_up();
        Ok(Paid::Perhaps)
    }

    /// Logs the debt now, and pays it in the background. On Lambda that runs beside the function's next requests.
    pub fn pay_later(self, store: &Store, clock: &Clock) {
        log!(warn, self, "a debit was not given back in time, and is owed");
        let (handle, clock) = (store.clone(), clock.clone());
        store.spawn(Box::pin(async move { self.keep_trying(&handle, &clock).await }));
    }

    async fn keep_trying(&self, store: &Store, clock: &Clock) {
        let (end, sent_at) = (Instant::now() + SURE_LIFE, self.entry.sent_at);
        let mut wait = SECOND / 10;
        while let Ok(turn) = timeout_at(end, store.shared.payers.acquire()).await
            && clock.now() < sent_at + LAST_TRY
        {
            let is_last = Instant::now() >= end || clock.now() >= sent_at + SURE_LIFE;
            match timeout(TRY_TIME, self.pay(store, clock)).await {
                Ok(Ok(Paid::Surely)) => return log!(info, self, "a debt was paid"),
                Ok(Ok(Paid::Perhaps)) => return,
                _ if is_last => break,
                _ => drop(turn),
            }
            sleep(wait.mul_f64(store.random().fraction())).await;
            wait = (wait * 2).min(SECOND * 2);
        }
        self.give_up();
    }

    fn give_up(&self) {
        log!(error, self, "a debt was given up, and the debit may stay billed");
    }

    /// Takes back each share that is still counted. Gives `false` if the meter has no trace of the write.
    async fn undo(&self, store: &Store) -> Result<bool> {
        let footprint = &self.entry.footprint;
        let (mut left, mut last_uses) = (self.shares.clone(), &self.last_uses[..]);
        let mut is_whole = left.len() == self.entry.size;
        while !left.is_empty() {
            let count = if is_whole { left.len() } else { left.len().min(SHARES_PER_WRITE) };
            let restored = if count == left.len() { last_uses } else { &[] };
            let undone = store.update(self.reversal(&left[..count], is_whole, restored)?).await?;
            if undone.applied {
                left.drain(..count);
            } else if !footprint.is_in(&undone.before) {
                return Ok(undone.before.contains_key(&footprint.name));
            } else if is_whole && footprint.is_split_in(&undone.before) {
                is_whole = false;
            } else if left.extract_if(.., |it| undone.before.contains_key(&it.name)).count() == 0 {
                // Another request has moved a time of last use on.
                if std::mem::take(&mut last_uses).is_empty() {
                    return Err(Error::internal("a counted debit cannot be undone"));
                }
            }
        }
        Ok(true)
    }

    fn reversal(
        &self,
        shares: &[Arc<Share>],
        is_whole: bool,
        last_uses: &[(String, Option<i64>)],
    ) -> Result<Write> {
        let Entry { meter, footprint, at, .. } = &*self.entry;
        let write = match is_whole {
            true => footprint.undo(),
            false => footprint.undo_shares(shares.iter().map(|share| share.name.as_str())),
        };
        let voids = shares.iter().filter_map(|it| Some(Note(it.refundable()?.0, Event::Voided)));
        let (mut write, mut sums) = (noted(write, meter, voids)?, Counts::new());
        for addition in shares.iter().flat_map(|it| it.claim.charge.reversal(*at, self.part)) {
            *sums.entry(addition.name).or_default() += addition.amount;
        }
        for (name, before) in last_uses {
            write = write.when(Condition::Equals(name, number(at.millis())));
            write = match before {
                Some(before) => write.set(name, number(before)),
                None => write.remove(name),
            };
        }
        Ok(sums.iter().fold(write, |write, (name, amount)| write.increase(name, *amount)))
    }
}

pub(super) enum Paid {
    Surely,
    /// The footprint is gone, and may have aged out with the debit still counted.
    Perhaps,
}
