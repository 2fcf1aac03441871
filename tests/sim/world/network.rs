//! All that lies between a process and the tables: delays, losses, and what DynamoDB does that no emulator does.

mod link;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use keyward_core::random::Random;
use keyward_core::time::{DAY, MILLISECOND, SECOND};
use keyward_store::Table;
use keyward_store::db::backend::{Outcome, Refusal};
use keyward_store::db::item::{Item, ItemKey};
use tokio::time::{Instant, sleep, sleep_until};

pub use self::link::Link;
use super::tables::Tables;
use super::time::Time;
use super::{Outcomes, Weather, one_of};

/// What DynamoDB allows the items of one partition key in a second, and the bytes in one unit.
const WRITE_UNITS: (f64, usize) = (1_000.0, 1_024);
const READ_UNITS: (f64, usize) = (3_000.0, 4_096);

pub struct Network {
    pub tables: Tables,
    pub time: Time,
    epoch: Instant,
    dice: Random,
    outcomes: Arc<Outcomes>,
    prints: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    weather: Weather,
    trace: Vec<String>,
    /// When the stall of reads, and that of writes, ends.
    stalled_until: [Option<Instant>; 2],
    /// The same for the writes to single items.
    stalled_items: HashMap<ItemKey, Instant>,
    outage_until: Option<Instant>,
    /// When the latest spell of stalls and outages began and ends, and how long the longest was.
    spell: Option<(Instant, Instant)>,
    longest_spell: Duration,
    /// The items that transactions hold, each with the token of its transaction.
    held: BTreeMap<ItemKey, String>,
    /// For each partition key's reads and writes: a second, and the units used in it.
    used: HashMap<(Table, String, bool), (u64, usize)>,
    /// The first answers to reads that were not consistent.
    old_items: HashMap<ItemKey, Option<Item>>,
    old_batches: HashMap<String, (Vec<Item>, Option<Item>)>,
    /// The first call that the engine rejected.
    invalid: Option<String>,
}

/// One call on its way.
struct Call {
    label: String,
    kind: Kind,
    items: Vec<ItemKey>,
}

#[derive(PartialEq)]
enum Kind {
    Read,
    Update,
    /// With its token.
    Transaction(String),
}

impl Network {
    pub fn new(dice: Random, outcomes: Arc<Outcomes>) -> Self {
        let prints = std::env::var_os("KEYWARD_TRACE").is_some();
        Self {
            tables: Tables::new(),
            time: Time::new(),
            epoch: Instant::now(),
            dice,
            outcomes,
            prints,
            state: Mutex::default(),
        }
    }

    pub fn set_weather(&self, weather: Weather) {
        self.state().weather = weather;
    }

    pub fn stall_writes(&self, span: Duration) {
        self.state().stalled_until = [None, Some(Instant::now() + span)];
    }

    pub fn stall_item(&self, item: ItemKey, span: Duration) {
        self.state().stalled_items.insert(item, Instant::now() + span);
    }

    /// The longest time for which the weather's stalls and outages followed each other.
    pub fn longest_spell(&self) -> Duration {
        self.state().longest_spell
    }

    /// Gives the end of a stall or an outage that begins now. A lull that a payer can sleep through ends no spell.
    fn trouble_for(&self, span: Duration) -> Instant {
        let (now, mut state) = (Instant::now(), self.state());
        let ongoing = state.spell.filter(|(_, end)| now < *end + SECOND * 2);
        let (start, end) = ongoing.unwrap_or((now, now));
        let end = end.max(now + span);
        state.spell = Some((start, end));
        state.longest_spell = state.longest_spell.max(end - start);
        now + span
    }

    pub fn clients_patience(&self) -> Duration {
        let Weather { hang_ups, latency, .. } = self.weather();
        let impatient = self.dice.fraction() < hang_ups;
        if impatient {
            self.up_to(one_of(&self.dice, &[4 * latency, 4 * latency, 2_500]))
        } else {
            DAY
        }
    }

    pub fn note(&self, line: impl FnOnce() -> String) {
        let line = format!("{:>9.3} {}", self.epoch.elapsed().as_secs_f64(), line());
        if self.prints {
            println!("{line}");
        }
        self.state().trace.push(line);
    }

    pub fn take_trace(&self) -> Vec<String> {
        let mut state = self.state();
        assert_eq!(state.invalid.take(), None, "the engine rejected a call");
        std::mem::take(&mut state.trace)
    }

    /// Takes a call to the tables and its reply back, whether or not the sender still waits. `None` is silence.
    async fn carry<T>(
        &self,
        call: Call,
        apply: impl FnOnce(&Self) -> Outcome<T>,
    ) -> Option<Outcome<T>> {
        let weather = self.weather();
        let lost =
            || one_of(&self.dice, &[true, false]).then(|| Outcome::Unanswered("reset".to_owned()));
        sleep(MILLISECOND * (weather.delay / 2) + self.up_to(weather.latency)).await;
        if self.strikes("lost call", weather.lost_calls) {
            return lost();
        }
        if self.strikes("late call", weather.late_calls) {
            sleep(self.up_to(one_of(&self.dice, &[300, 2_000, 5_000]))).await;
        }
        self.wait_out_stall(&call, &weather).await;
        let outcome = match self.obstacle(&call, &weather) {
            Some(refusal) => self.land(&call, |_| Outcome::Refused(refusal)),
            None => {
                self.hold(&call, &weather).await;
                self.land(&call, apply)
            }
        };
        if self.strikes("outage", weather.outages) {
            let end = self.trouble_for(self.up_to(4_000));
            self.state().outage_until = Some(end);
        }
        let in_outage = call.kind != Kind::Read && self.state().outage_until > Some(Instant::now());
        sleep(MILLISECOND * weather.delay.div_ceil(2) + self.up_to(weather.latency)).await;
        if in_outage || self.strikes("lost reply", weather.lost_replies) {
            lost()
        } else {
            Some(outcome)
        }
    }

    fn land<T>(&self, call: &Call, apply: impl FnOnce(&Self) -> Outcome<T>) -> Outcome<T> {
        let sizes: Vec<_> = call.items.iter().map(|item| self.tables.size(item)).collect();
        let outcome = apply(self);
        if call.kind == Kind::Update && self.weather() != Weather::default() {
            self.charge_growth(&call.items[0], sizes[0]);
        }
        let word = match &outcome {
            Outcome::Refused(Refusal::Condition(_)) => "condition failed".to_owned(),
            Outcome::Refused(Refusal::Lasting(cause)) => {
                self.state().invalid.insert(cause.clone()).clone()
            }
            Outcome::Refused(refusal) => format!("{refusal:?}"),
            _ => "ok".to_owned(),
        };
        self.note(|| format!("{} -> {word}", call.label));
        outcome
    }

    async fn wait_out_stall(&self, call: &Call, weather: &Weather) {
        if self.strikes("stall", weather.stalls) {
            let end = Some(self.trouble_for(MILLISECOND * 1_000 + self.up_to(3_000)));
            let stalls_reads = self.dice.fraction() < 0.5;
            self.state().stalled_until = [end.filter(|_| stalls_reads), end];
        }
        let until = self.state().stalled_until[usize::from(call.kind != Kind::Read)];
        let own =
            call.items.iter().filter_map(|it| self.state().stalled_items.get(it).copied()).max();
        let until = until.max(own.filter(|_| call.kind != Kind::Read));
        if let Some(end) = until.filter(|end| Instant::now() < *end) {
            // The calls that waited go on in any order.
            sleep_until(end + self.up_to(20)).await;
        }
    }

    fn obstacle(&self, call: &Call, weather: &Weather) -> Option<Refusal> {
        let holder = call.items.iter().find_map(|item| self.state().held.get(item).cloned());
        match (&call.kind, holder) {
            (Kind::Read, _) => {}
            (Kind::Transaction(token), Some(holder)) if *token == holder => {
                return Some(Refusal::InProgress);
            }
            (_, Some(_)) => {
                self.outcomes.add("held item", 1);
                return Some(Refusal::Conflict);
            }
            _ if self.strikes("conflict", weather.conflicts) => return Some(Refusal::Conflict),
            _ => {}
        }
        if self.strikes("throttle", weather.throttles) {
            return Some(Refusal::Passing("throttled".to_owned()));
        }
        if call.items.iter().all(|item| self.has_capacity(item, &call.kind, weather)) {
            return None;
        }
        self.outcomes.add("hot item", 1);
        Some(match call.kind {
            Kind::Transaction(_) => Refusal::ItemThrottled,
            _ => Refusal::Passing("the item is over its capacity".to_owned()),
        })
    }

    fn has_capacity(&self, item: &ItemKey, kind: &Kind, weather: &Weather) -> bool {
        let (limit, unit) = if *kind == Kind::Read { READ_UNITS } else { WRITE_UNITS };
        let price = if matches!(kind, Kind::Transaction(_)) { 2 } else { 1 };
        let (units, now) =
            (price * self.tables.size(item).div_ceil(unit), self.epoch.elapsed().as_secs());
        let mut state = self.state();
        let used = state
            .used
            .entry((item.table, item.partition.clone(), *kind == Kind::Read))
            .or_default();
        let total = units + if used.0 == now { used.1 } else { 0 };
        let fits = total as f64 <= limit * (1.0 - weather.crowding);
        if fits {
            *used = (now, total);
            self.outcomes.raise(
                if *kind == Kind::Read { "most read units" } else { "most write units" },
                total,
            );
        }
        fits
    }

    /// A write costs the larger of its item's sizes before and after.
    fn charge_growth(&self, item: &ItemKey, before: usize) {
        let [before, after] = [before, self.tables.size(item)].map(|it| it.div_ceil(WRITE_UNITS.1));
        self.state().used.entry((item.table, item.partition.clone(), false)).or_default().1 +=
            after.saturating_sub(before);
    }

    /// DynamoDB refuses other writes to a transaction's items while it runs.
    async fn hold(&self, call: &Call, weather: &Weather) {
        let Kind::Transaction(token) = &call.kind else { return };
        self.state().held.extend(call.items.iter().map(|item| (item.clone(), token.clone())));
        sleep(MILLISECOND * weather.hold / 2 + self.up_to(weather.hold / 2)).await;
        self.state().held.retain(|_, holder| holder != token);
    }

    fn strikes(&self, fault: &str, chance: f64) -> bool {
        let strikes = chance > 0.0 && self.dice.fraction() < chance;
        if strikes {
            self.outcomes.add(fault, 1);
            self.note(|| fault.to_owned());
        }
        strikes
    }

    fn up_to(&self, millis: u32) -> Duration {
        (MILLISECOND * millis).mul_f64(self.dice.fraction())
    }

    fn weather(&self) -> Weather {
        self.state().weather
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}
