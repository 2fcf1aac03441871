//! Giving a debit back, whether it is known to have landed or is still on its way.
//!
//! Each write here requires the debit's footprint, so any of them can be repeated. A debit that the store does not take
//! back at once is logged as a debt, and the process goes on trying.

use std::sync::Arc;
use std::time::Duration;

use keyward_core::error::Result;
use keyward_core::metering::Takes;
use keyward_core::metering::note::{Event, Note};
use keyward_core::time::{Clock, HOUR, SECOND};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::debit::Entry;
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

/// Part of a debit that is to be given back.
#[derive(Clone)]
pub(super) struct Debt {
    pub entry: Arc<Entry>,
    /// Everything, or only [`Takes::Spending`].
    pub part: Takes,
}

/// Logs one line about a debt: whose it is, how much, and whether the store ever confirmed the debit.
macro_rules! log {
    ($level:ident, $debt:expr, $message:literal) => {{
        let Entry { charge, footprint, at, .. } = &*$debt.entry;
        tracing::$level!(
            debt = footprint.name,
            tenantId = charge.payer.as_ref().map(|payer| payer.tenant.as_str()),
            keyId = charge.payer.as_ref().map(|payer| payer.key.as_str()),
            meter = charge.meter.name,
            chargeId = charge.billed.as_ref().map(|it| it.label.charge_id().as_str()),
            cost = charge.credits(),
            confirmed = footprint.landing() != Landing::Unknown,
            debitedAt = at.millis(),
            $message
        )
    }};
}

impl Debt {
    /// Whether there is anything to give back.
    pub fn is_owed(&self) -> bool {
        self.entry.footprint.landing() != Landing::Missed
            && !self.entry.charge.reversal(self.entry.at, self.part).is_empty()
    }

    /// Tries once. After a success the debit is not counted and never will be, or else it has been logged as lost.
    pub async fn pay(&self, store: &Store, clock: &Clock) -> Result<Paid> {
        let footprint = &self.entry.footprint;
        if let Some(restoring) = self.undo_with_last_use()?
            && store.update(restoring).await?.applied
        {
            return Ok(Paid::Surely);
        }
        let undone = store.update(self.undo()?).await?;
        if undone.applied || undone.before.contains_key(&footprint.name) {
            return Ok(Paid::Surely);
        }
        if footprint.landing() == Landing::Unknown {
            let forestall =
                self.entry.with_ttl(footprint.forestall().set_once(VERSION, number(FORMAT)));
            if footprint.is_in(&store.update(forestall).await?.before) {
                // The debit landed between the two writes.
                store.update(self.undo()?).await?;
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
        (store.shared.host.spawn)(Box::pin(async move { self.keep_trying(&handle, &clock).await }));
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

    fn undo(&self) -> Result<Write> {
        let Entry { charge, footprint, at, .. } = &*self.entry;
        let reversal = charge.reversal(*at, self.part).into_iter();
        let void = self.entry.refundable().map(|debit| Note(debit.0, Event::Voided));
        let write = noted(footprint.undo(), &charge.meter, void)?;
        Ok(reversal.fold(write, |write, it| write.increase(&it.name, it.amount)))
    }

    /// The same write, which also puts the key's time of last use back. It fails if another request has moved that on.
    fn undo_with_last_use(&self) -> Result<Option<Write>> {
        let Entry { charge, at, used_before, .. } = &*self.entry;
        let last_use = charge.last_use().filter(|_| self.part == Takes::Everything);
        let Some((name, before)) = last_use.map(|it| it.to_string()).zip(used_before.get()) else {
            return Ok(None);
        };
        let write = self.undo()?.when(Condition::Equals(&name, number(at.millis())));
        Ok(Some(match before {
            Some(before) => write.set(&name, number(before.millis())),
            None => write.remove(&name),
        }))
    }
}

pub(super) enum Paid {
    Surely,
    /// The footprint is gone, and may have aged out with the debit still counted.
    Perhaps,
}
