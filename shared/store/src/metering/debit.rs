//! One charge, and what became of it at its meter.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use keyward_core::error::Result;
use keyward_core::metering::allowance::Allowance;
use keyward_core::metering::note::{DebitId, Details, Event, Note, Refundable};
use keyward_core::metering::{Billed, Charge, Counter, Reading, Takes, checksum};
use keyward_core::time::Timestamp;

use super::footprint::{Footprint, Landing};
use super::item_key;
use super::note::noted;
use crate::db::attributes::TTL;
use crate::db::item::number;
use crate::db::write::Write;
use crate::{Items, Store};

/// A tentative debit that has stood for this long is taken to be final.
pub(super) const DECISION_TIME: Duration = Duration::from_millis(250);

/// A charge that was tried, or only compared with its meter. Only a [`Hold`](super::Hold) can try one.
#[derive(Clone)]
pub struct Debit {
    pub charge: Arc<Charge>,
    /// The meter, including this charge if it was taken.
    pub reading: Reading,
    pub(super) at: Timestamp,
    pub(super) state: State,
}

#[derive(Clone)]
pub(super) enum State {
    NotTaken,
    /// The charge adds nothing to its meter, so it was taken without a write.
    Free,
    Taken(Arc<Entry>),
}

/// The write of one debit. It is known before the write is sent, so that the write can be undone whatever its fate.
pub(super) struct Entry {
    pub charge: Arc<Charge>,
    /// When the request was made.
    pub at: Timestamp,
    /// When the write is sent, which is what its footprint ages from. After a slow upload that is much later.
    pub sent_at: Timestamp,
    pub footprint: Footprint,
    /// The key's time of last use before this write, once the store has said.
    pub used_before: OnceLock<Option<Timestamp>>,
    /// The part that has been given back, or is owed. A debit can be given back only once.
    pub returned: OnceLock<Takes>,
}

impl Debit {
    /// Compares a charge with its meter, which has been read into `items`.
    pub fn compared(charge: Arc<Charge>, items: &Items, at: Timestamp) -> Result<Self> {
        Ok(Self { reading: items.reading(&charge.meter)?, charge, at, state: State::NotTaken })
    }

    pub fn is_taken(&self) -> bool {
        !matches!(self.state, State::NotTaken)
    }

    /// Whether the meter had no room for the charge. Then nothing was spent.
    pub fn is_short(&self) -> bool {
        !self.is_taken() && !self.charge.fits(&self.reading)
    }

    /// What the meter held after this debit, less what the debit has given back since.
    pub fn used(&self, allowance: &Allowance) -> u64 {
        let is_returned = self.returned().is_some_and(|part| part.includes(allowance));
        let returned = if is_returned { self.charge.amount(allowance) } else { 0 };
        self.reading.spent(allowance).saturating_sub(returned)
    }

    /// What a refund would return of this debit now. `None` if that is nothing.
    pub fn refundable(&self) -> Option<Refundable> {
        self.entry().filter(|_| self.stands())?.refundable()
    }

    /// Whether the charge was taken, and none of it has been given back.
    pub(super) fn stands(&self) -> bool {
        self.is_taken() && self.returned().is_none()
    }

    pub(super) fn entry(&self) -> Option<&Arc<Entry>> {
        if let State::Taken(entry) = &self.state { Some(entry) } else { None }
    }

    fn returned(&self) -> Option<Takes> {
        self.entry()?.returned.get().copied()
    }
}

impl Entry {
    pub fn new(
        store: &Store,
        charge: Arc<Charge>,
        [at, sent_at]: [Timestamp; 2],
        is_tentative: bool,
    ) -> Arc<Self> {
        let footprint = Footprint::new(store, item_key(&charge.meter), sent_at, is_tentative);
        let (used_before, returned) = Default::default();
        Arc::new(Self { charge, at, sent_at, footprint, used_before, returned })
    }

    pub fn refundable(&self) -> Option<Refundable> {
        let (Billed { tenant, key, label, .. }, at) = (self.charge.billed.clone()?, self.at);
        let (request, footprint) = (label.id.clone(), self.footprint.name.clone());
        Some(Refundable(DebitId { at, request, footprint, tenant, key }, self.charge.refundable()?))
    }

    fn note(&self) -> Option<Note> {
        let Refundable(id, taken) = self.refundable()?;
        let delay = self.sent_at.millis() - self.at.millis();
        let details = Details { delay, ..self.charge.details() };
        Some(Note(id, Event::Debited(taken.into(), details.into())))
    }

    /// Adds the end of the meter's life to `write`, if it has one.
    pub fn with_ttl(&self, write: Write) -> Write {
        match self.charge.meter.kept_for {
            Some(span) => write.set(TTL, number((self.at + span).seconds())),
            None => write,
        }
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        // A request that saw this debit before it was given back must look at the meter again.
        if self.returned.get().is_none() {
            self.footprint.note_kept();
        }
    }
}

impl Store {
    /// Reads the charges' meters in one call, and takes nothing.
    pub async fn compare(&self, charges: Vec<Arc<Charge>>, at: Timestamp) -> Result<Vec<Debit>> {
        let items =
            self.read(charges.iter().map(|charge| item_key(&charge.meter)).collect()).await?;
        charges.into_iter().map(|charge| Debit::compared(charge, &items, at)).collect()
    }

    /// Whether the debit's meter held no tentative debit, which could yet make room by being given back.
    pub fn is_decided(&self, debit: &Debit) -> bool {
        self.undecided(debit.reading.counts(), debit.at - DECISION_TIME).is_empty()
    }

    /// Takes the whole charge or none of it, in one write.
    pub(super) async fn debit(&self, entry: Arc<Entry>) -> Result<Debit> {
        let (charge, at) = (entry.charge.clone(), entry.at);
        let (meter, additions) = (&charge.meter, charge.additions(at));
        if additions.is_empty() {
            entry.footprint.note(Landing::Missed);
            return Ok(Debit {
                reading: self.reading(meter).await?,
                charge,
                at,
                state: State::Free,
            });
        }
        let write = noted(Write::update(item_key(meter)), meter, entry.note())?;
        let mut write = entry.with_ttl(write).watched(&charge.allowances, at);
        if let Some(last_use) = charge.last_use() {
            write = write.set(&last_use.to_string(), number(at.millis()));
        }
        let is_outdated = |name: &str, counts: &_| meter.is_outdated(name, counts, at);
        let counts = self.increment((write, &entry.footprint), additions, at, is_outdated).await?;
        let reading = meter.reading(counts);
        _ = entry.used_before.set(reading.last_used_at());
        let state = match entry.footprint.landing() {
            Landing::Counted { .. } => State::Taken(entry),
            _ => State::NotTaken,
        };
        Ok(Debit { charge, reading, at, state })
    }
}

impl Write {
    /// Has the usage worker look at the meter that this write goes to, if any of its allowances has an alert.
    pub(crate) fn watched(self, allowances: &[Allowance], now: Timestamp) -> Self {
        if allowances.iter().all(|allowance| allowance.alerts.is_empty()) {
            return self;
        }
        let write = self.set(&Counter::AlertsAt.to_string(), number(now.millis()));
        write.set(&Counter::AlertsUnder.to_string(), number(checksum(allowances)))
    }
}
