//! Which faults a run has. Each seed leaves about half of them out, because one fault often hides another: a death,
//! for example, excuses a debit that a stall alone would not.

use keyward_core::random::Random;

use super::one_of;

/// The most that a process's clock is ahead or behind, in milliseconds.
pub const MOST_SKEW: i64 = 400;

/// Each fraction is the chance that a call to the store meets that fault. The default is a store that answers at once.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Weather {
    /// The most milliseconds that a call takes each way.
    pub latency: u32,
    /// Milliseconds that every call takes besides.
    pub delay: u32,
    /// The most milliseconds for which a transaction holds its items.
    pub hold: u32,
    /// The share of DynamoDB's limits on one item that other traffic uses up.
    pub crowding: f64,
    pub throttles: f64,
    pub conflicts: f64,
    /// The call never arrives.
    pub lost_calls: f64,
    pub lost_replies: f64,
    /// The call arrives up to 5 seconds late, when its sender may have given up on it.
    pub late_calls: f64,
    /// For 1 to 4 seconds the store keeps every write waiting, and half of the time every read too.
    pub stalls: f64,
    /// For up to 4 seconds every write is applied and loses its reply.
    pub outages: f64,
    /// Unprocessed keys, short pages, and old answers to reads that are not consistent.
    pub poor_reads: f64,
    /// The process dies as it sends the call.
    pub deaths: f64,
    /// The process stops for up to 40 seconds as it sends the call.
    pub freezes: f64,
    /// A read panics.
    pub panics: f64,
    /// The chance that a client hangs up soon after it has asked.
    pub hang_ups: f64,
    /// A process runs only while it has a request.
    pub on_lambda: bool,
    /// In milliseconds.
    pub skew: i64,
}

impl Weather {
    /// One seed in four has no fault at all: there, clients only race.
    pub fn choose(seed: u64, dice: &Random) -> Self {
        let fair = Self { latency: one_of(dice, &[3, 10]), hold: 10, ..Self::default() };
        if seed.is_multiple_of(4) {
            return fair;
        }
        let maybe = |chance: f64| one_of(dice, &[0.0, 0.0, chance, 3.0 * chance]);
        let seldom = |chance: f64| one_of(dice, &[0.0, 0.0, chance]);
        Self {
            crowding: one_of(dice, &[0.0, 0.0, 0.97]),
            throttles: maybe(0.02),
            conflicts: maybe(0.02),
            lost_calls: maybe(0.015),
            lost_replies: maybe(0.02),
            late_calls: maybe(0.01),
            stalls: maybe(0.002),
            outages: seldom(0.002),
            poor_reads: maybe(0.1),
            deaths: seldom(0.006),
            freezes: seldom(0.003),
            panics: seldom(0.01),
            hang_ups: maybe(0.04),
            on_lambda: dice.fraction() < 0.3,
            skew: one_of(dice, &[0, MOST_SKEW]),
            ..fair
        }
    }

    pub fn has_no_fault(&self) -> bool {
        *self
            == Self { latency: self.latency, delay: self.delay, hold: self.hold, ..Self::default() }
    }

    /// Whether a process can be kept from its store for as long as a debt can be paid.
    pub fn may_leave_debts(&self) -> bool {
        self.deaths > 0.0 || self.freezes > 0.0 || self.on_lambda
    }
}
