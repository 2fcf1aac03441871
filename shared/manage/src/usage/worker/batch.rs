//! What a run of changes from the stream comes down to.

use std::collections::{BTreeMap, BTreeSet};

use keyward_core::cache::Hints;
use keyward_core::error::{Error, Result};
use keyward_core::id::TenantId;
use keyward_core::metering::note::{DebitId, Event, Note};
use keyward_core::metering::{DayTotals, Meter, Reading};
use keyward_core::time::Timestamp;
use keyward_core::usage::day::Day;
use keyward_core::usage::label::ChargeId;
use keyward_store::metering::PackedNote;
use keyward_store::metering::refund_requests::RefundRequest;
use keyward_store::metering::settlements::Steps;
use keyward_store::usage::changes::Change;
use keyward_store::usage::pages::Book;

pub type KeyDay = (String, Day);

#[derive(Default)]
pub struct Batch {
    pub totals: BTreeMap<KeyDay, DayTotals>,
    pub meters: BTreeMap<String, (Meter, Reading)>,
    pub with_alerts: BTreeMap<TenantId, Vec<(Timestamp, Reading)>>,
    pub settlements: BTreeMap<String, Steps>,
    /// The notes to file.
    pub notes: BTreeMap<Book, Vec<Note>>,
    /// The debits among them, each with its charge's id.
    pub debits: Vec<(DebitId, ChargeId)>,
    pub seals: Vec<(Book, DebitId)>,
    pub refund_requests: BTreeSet<RefundRequest>,
    pub note_count: usize,
    /// The meters whose notes have described a request, each with its tenant.
    pub describing: BTreeMap<String, TenantId>,
    /// Each meter's last notes.
    pub last_notes: BTreeMap<String, PackedNote>,
}

impl Batch {
    /// `handled` has the last note of some meters, from earlier batches.
    pub fn add(&mut self, change: Change, handled: &Hints<String, PackedNote>) -> Result<()> {
        match change {
            Change::Meter(meter, reading, note) => {
                let name = meter.name.clone();
                self.add_reading(meter.clone(), reading);
                // A write that has no note leaves the one before it in place.
                let last = || self.last_notes.get(&name).cloned().or_else(|| handled.get(&name));
                if let Some(note) = note.filter(|note| last().as_ref() != Some(note)) {
                    let damaged = |_| Error::damaged(format!("{name} has a damaged note"));
                    let opened = note.open(&meter).map_err(damaged)?;
                    opened.into_iter().for_each(|note| self.add_note(&name, note));
                    self.last_notes.insert(name, note);
                }
            }
            Change::Settlement { id, steps } => self.settlements.entry(id).or_default().add(steps),
            Change::RefundRequest(request) => _ = self.refund_requests.insert(request),
            Change::Other => {}
        }
        Ok(())
    }

    fn add_reading(&mut self, meter: Meter, reading: Reading) {
        for totals in reading.days() {
            let name = (totals.owner.clone(), totals.day);
            if self.totals.get(&name).is_none_or(|known| known.number < totals.number) {
                self.totals.insert(name, totals);
            }
        }
        if let Some((tenant, at)) = meter.name.parse().ok().zip(reading.alerts_at()) {
            self.with_alerts.entry(tenant).or_default().push((at, reading.clone()));
        }
        self.meters.insert(meter.name.to_owned(), (meter, reading));
    }

    fn add_note(&mut self, meter: &str, note: Note) {
        self.note_count += 1;
        let Note(id, event) = &note;
        let book = Book::of(&id.tenant, meter == id.tenant.as_str());
        if note.describes_its_request() && !self.describing.contains_key(meter) {
            self.describing.insert(meter.to_owned(), id.tenant.clone());
        }
        match event {
            Event::Sealed => return self.seals.push((book, note.0)),
            Event::Debited(_, details) => {
                let charge_id = details.given_id.as_ref().unwrap_or(&id.request);
                self.debits.push((id.clone(), charge_id.clone()));
            }
            _ => {}
        }
        self.notes.entry(book).or_default().push(note);
    }
}
