//! Whether a request's meters have room for an early debit, going by what this process last saw of them.
//!
//! A debit that is given back holds a place for a moment. On a tenant's meter that could refuse another key, so that
//! meter is debited early only while both it and the key's have room to spare.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use keyward_core::cache::Hints;
use keyward_core::metering::allowance::Allowance;
use keyward_core::metering::{Charge, Meter, MeterOwner, Reading};
use keyward_core::time::Timestamp;
use keyward_store::metering::{DECISION_TIME, Debit};

/// A limit is near once fewer than this many requests, and less than a quarter of it, are left.
const NEAR: u64 = 16;
/// A limit is also near if its pace will use it up within this many times [`DECISION_TIME`]. Its last debits are then not
/// tentative, so the refusals that follow have nothing to wait for.
const NEAR_IN_TIME: u64 = 2;
/// For this long after a refusal, a meter counts as near its limit even in a new period.
const CAUTIOUS_FOR: Duration = Duration::from_secs(5);

/// The last readings of tenants' meters, and of those keys' and tokens' meters that are near a limit.
pub struct Readings(Hints<String, Arc<Seen>>);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Room {
    None,
    /// Enough to debit the key's meter early, but not the tenant's.
    Little,
    Plenty,
}

/// Counts a batch of this process as on its way to a meter, until it is dropped.
pub type InFlight = Arc<()>;

#[derive(Clone, Default)]
struct Seen {
    reading: Reading,
    cautious_until: Option<Timestamp>,
    in_flight: InFlight,
    /// A moment, and for each allowance: what had been spent then, and its pace before that, in [`DECISION_TIME`].
    paces: Option<(Timestamp, Vec<(u64, u64)>)>,
}

impl Default for Readings {
    fn default() -> Self {
        Self(Hints::new(2_000))
    }
}

impl Readings {
    /// For each request, the least room among the meters of its charges. `read` gives a meter that has just been read.
    pub fn room_for(
        &self,
        requests: &[Vec<Arc<Charge>>],
        read: impl Fn(&Meter) -> Option<Reading>,
        now: Timestamp,
        in_flight: &mut Vec<InFlight>,
    ) -> Vec<Room> {
        let mut meters = BTreeMap::<_, Vec<_>>::new();
        for charge in requests.iter().flatten() {
            meters.entry(&charge.meter.name).or_default().push(&**charge);
        }
        let meters = meters.into_iter().map(|(name, charges)| {
            if let Some(reading) = read(&charges[0].meter) {
                let is_short = charges.iter().any(|charge| !charge.fits(&reading));
                self.note(&charges, reading, is_short, now);
            }
            let Some(seen) = self.0.get(name) else {
                let is_shared = charges[0].owner == MeterOwner::Tenant;
                return (name, (if is_shared { Room::Little } else { Room::Plenty }, None));
            };
            in_flight.push(seen.in_flight.clone());
            let room = if seen.is_near(&charges, now) { Room::Little } else { Room::Plenty };
            (name, (room, Some(seen)))
        });
        let meters: BTreeMap<_, _> = meters.collect();
        let room = |charge: &Arc<Charge>| match &meters[&charge.meter.name] {
            (Room::Little, Some(seen)) if !charge.fits(&seen.reading) => Room::None,
            (room, _) => *room,
        };
        requests.iter().map(|it| it.iter().map(room).min().unwrap_or(Room::Plenty)).collect()
    }

    pub fn last(&self, meter: &Meter) -> Option<Reading> {
        self.0.get(&meter.name).map(|seen| seen.reading.clone())
    }

    /// Takes each request's debits, in order.
    pub fn note_debits<'a>(&self, requests: impl Iterator<Item = &'a [Debit]>, now: Timestamp) {
        let mut meters = BTreeMap::new();
        for debit in requests.flatten() {
            let meter =
                meters.entry(&debit.charge.meter.name).or_insert((Vec::new(), debit, false));
            meter.0.push(&*debit.charge);
            (meter.1, meter.2) = (debit, meter.2 || debit.is_short());
        }
        for (charges, last, is_short) in meters.into_values() {
            self.note(&charges, last.reading.clone(), is_short, now);
        }
    }

    /// `charges` are a batch's on one meter.
    fn note(&self, charges: &[&Charge], reading: Reading, is_short: bool, now: Timestamp) {
        let Some(charge) = charges.first() else { return };
        let mut seen =
            self.0.take(&charge.meter.name).map(Arc::unwrap_or_clone).unwrap_or_default();
        seen.reading = reading;
        seen.cautious_until = is_short.then(|| now + CAUTIOUS_FOR).or(seen.cautious_until);
        let is_shared = charge.owner == MeterOwner::Tenant;
        if is_shared {
            seen.keep_pace(&charge.allowances, now);
        }
        if is_shared || seen.is_near(charges, now) {
            self.0.put(charge.meter.name.clone(), seen.into());
        }
    }
}

impl Seen {
    /// Whether a limit is near for a batch with these charges.
    fn is_near(&self, charges: &[&Charge], now: Timestamp) -> bool {
        // One of the clones is the remembered one, and another is this batch's.
        let others = Arc::strong_count(&self.in_flight).saturating_sub(2) as u64;
        let mut allowances = Vec::<&Allowance>::new();
        for allowance in charges.iter().flat_map(|it| &it.allowances).filter(|it| !it.soft) {
            allowances.extend((!allowances.contains(&allowance)).then_some(allowance));
        }
        let is_near = |allowance: &Allowance| {
            let amounts = charges.iter().map(|charge| charge.amount(allowance));
            let (total, largest) = (amounts.clone().sum::<u64>(), amounts.max().unwrap_or(0));
            let place = charges[0].allowances.iter().position(|it| it == allowance);
            let pace = self.paces.as_ref().zip(place).and_then(|((_, it), at)| it.get(at));
            let spare =
                (NEAR * largest).max(pace.map_or(0, |it| it.1.saturating_mul(NEAR_IN_TIME)));
            let needed = (others + 1) * total + spare.min(allowance.capacity() / 4);
            total > 0 && needed > allowance.left(self.reading.level(allowance))
        };
        self.cautious_until.is_some_and(|until| now < until) || allowances.into_iter().any(is_near)
    }

    fn keep_pace(&mut self, allowances: &[Allowance], now: Timestamp) {
        let (since, before) = self.paces.take().unwrap_or((now, Vec::new()));
        if !before.is_empty() && now < since + DECISION_TIME {
            return self.paces = Some((since, before));
        }
        let took = now.millis().abs_diff(since.millis()).max(1);
        let paces = allowances.iter().enumerate().map(|(at, allowance)| {
            let tally = allowance.prepaid.as_ref().map_or(0, |it| self.reading.named(&it.tally));
            let spent = self.reading.spent(allowance).saturating_add_signed(tally);
            let grown = before.get(at).map_or(0, |(then, _)| spent.saturating_sub(*then));
            (spent, grown.saturating_mul(DECISION_TIME.as_millis() as u64) / took)
        });
        self.paces = Some((now, paces.collect()));
    }
}
