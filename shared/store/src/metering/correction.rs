//! The write that changes a request's figures on one meter, after it was admitted.

use keyward_core::error::Result;
use keyward_core::metering::note::Note;
use keyward_core::metering::{Account, Addition, Counter, Counts, Meter};
use keyward_core::time::Timestamp;
use keyward_core::usage::Figures;
use keyward_core::usage::day::Day;

use super::footprint::Footprint;
use super::item_key;
use super::note::noted;
use crate::Store;
use crate::db::item::number;
use crate::db::write::Write;

/// What a settlement or a refund does to one meter.
pub(super) struct Correction<'a> {
    pub meter: &'a str,
    /// The name of the marker that makes it apply once.
    pub marker: String,
    pub change: Figures,
    /// The counters that take the change in credits, and those that take the change in requests.
    pub counters: [&'a [String]; 2],
    pub account: Option<Account>,
    pub has_alerts: bool,
    pub admitted_at: Timestamp,
    pub note: Option<Note>,
}

impl Store {
    /// Makes the change, past any maximum, unless the meter holds its marker. Gives the marker, if it needed one.
    pub(super) async fn correct(
        &self,
        correction: Correction<'_>,
        now: Timestamp,
    ) -> Result<Option<Footprint>> {
        let Correction { meter, marker, change, counters, account, .. } = correction;
        let (meter, mut additions) = (Meter::named(meter), Vec::new());
        for (names, amount) in counters.into_iter().zip([change.credits, change.requests]) {
            let kept = names.iter().filter(|name| !meter.is_outdated(name, &Counts::new(), now));
            additions.extend(kept.map(|name| Addition::unbounded(name, amount)));
        }
        let day = Day::of(correction.admitted_at).max(Day::first_open(now));
        additions.extend(account.iter().flat_map(|account| account.additions(day, change)));
        if change == Figures::default() || additions.is_empty() {
            return Ok(None);
        }
        let mut write = noted(Write::update(item_key(&meter)), &meter, correction.note)?;
        if correction.has_alerts {
            write = write.set(&Counter::AlertsAt.to_string(), number(now.millis()));
        }
        let marker = Footprint::marker(self, item_key(&meter), marker, now);
        let is_outdated = |name: &str, counts: &Counts| meter.is_outdated(name, counts, now);
        self.increment((write, &marker), additions, now, is_outdated).await?;
        Ok(Some(marker))
    }
}
