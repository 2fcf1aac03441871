//! Where a caller stands against each of its limits, and how that is told to it.

use keyward_core::error::{Code, Error};
use keyward_core::metering::Charge;
use keyward_core::metering::allowance::{Allowance, AllowanceKind, Level, LimitUse, Unit};
use keyward_core::metering::credits::{Credits, GivenCredits};
use keyward_core::time::Timestamp;
use keyward_store::metering::Debit;
use serde_json::json;

use crate::RateStatus;

/// The largest number that a structured header can hold.
const MOST_IN_A_HEADER: u64 = 999_999_999_999_999;

#[derive(Clone, Debug)]
pub struct LimitStatus {
    gauges: Vec<Gauge>,
    now: Timestamp,
}

#[derive(Clone, Debug)]
pub struct Gauge {
    allowance: Allowance,
    level: Level,
    /// What the request takes from it.
    amount: u64,
    applies: bool,
    refuses: bool,
}

impl LimitStatus {
    pub fn new(gauges: Vec<Gauge>, now: Timestamp) -> Self {
        Self { gauges, now }
    }

    /// The status that these debits show. `over_limit` is whether a limit refused the request.
    pub fn of(debits: &[Debit], over_limit: bool, now: Timestamp) -> Self {
        let gauges = debits.iter().flat_map(|debit| {
            let gauge = move |it| Gauge::new(&debit.charge, it, debit.level(it), over_limit);
            debit.charge.allowances.iter().map(gauge)
        });
        Self::new(gauges.collect(), now)
    }

    pub fn rate_status(&self) -> Option<RateStatus> {
        let rates = self.gauges.iter().filter(|gauge| gauge.allowance.of == AllowanceKind::Rate);
        rates.min_by_key(|gauge| gauge.remaining()).map(|gauge| RateStatus {
            limit: gauge.allowance.max,
            remaining: gauge.remaining(),
            resets_at: gauge.allowance.period.end,
            seconds_left: self.now.seconds_until(gauge.allowance.period.end),
        })
    }

    /// Each of the tenant's limits, whether or not they applied to this request.
    pub fn limits(&self) -> Vec<LimitUse> {
        self.gauges.iter().filter_map(|gauge| gauge.allowance.in_use(gauge.level)).collect()
    }

    pub fn balance(&self, given: &GivenCredits) -> Option<Credits> {
        let gauge =
            self.gauges.iter().find(|it| matches!(it.allowance.of, AllowanceKind::Credits(_)))?;
        Some(given.balance(self.now, gauge.level.used))
    }

    pub fn headers(&self) -> Vec<(&'static str, String)> {
        let Some([.., mut policy, mut state]) = self.rate_status().map(|rate| rate.headers())
        else {
            return Vec::new();
        };
        for Gauge { allowance, level, .. } in self.gauges.iter().filter(|gauge| gauge.applies) {
            let Some(limit) = allowance.in_use(*level) else { continue };
            policy.1 += &format!(", \"{}\";q={}", limit.name, limit.max.min(MOST_IN_A_HEADER));
            state.1 += &format!(", \"{}\";r={}", limit.name, limit.remaining.min(MOST_IN_A_HEADER));
            if let Some((length, end)) = allowance.period.seconds().zip(limit.resets_at) {
                policy.1 += &format!(";w={length}");
                state.1 += &format!(";t={}", self.now.seconds_until(end));
            }
            if limit.unit == Unit::Credits {
                policy.1 += ";qu=\"credits\"";
            }
        }
        let mut headers = vec![policy, state];
        if let Some(gauge) = self.headline() {
            headers.push(("x-ratelimit-limit", gauge.allowance.max.to_string()));
            headers.push(("x-ratelimit-remaining", gauge.remaining().to_string()));
            let end = gauge.allowance.period.resets_at();
            headers.extend(end.map(|end| ("x-ratelimit-reset", end.seconds().to_string())));
        }
        headers
    }

    /// The error for a request that was over a limit.
    pub fn shortfall(&self) -> Error {
        let Some(Gauge { allowance, level, amount, .. }) = self.refusing() else {
            return Error::unavailable("a debit was refused although it fits");
        };
        let Allowance { max, period, .. } = *allowance;
        let wait = self.now.seconds_until(period.end);
        let unit = if allowance.unit == Unit::Credits { "credits" } else { "requests" };
        let (code, message) = match (&allowance.of, period.resets_at()) {
            (AllowanceKind::Rate, _) => (
                Code::RateLimitExceeded,
                format!(
                    "You have reached the limit of {max} requests a minute. Try again in {wait} s."
                ),
            ),
            (AllowanceKind::Credits(_), end) => {
                let advice = match end {
                    Some(end) if *amount > max.max(1) => format!(
                        "This request needs {amount}, and the key's whole budget until {end} is {max}. Unless its refill is larger, ask the API's provider for more."
                    ),
                    Some(end) => format!("They will be refilled at {end}."),
                    None => "Ask the API's provider for more.".to_owned(),
                };
                (Code::CreditsExhausted, format!("This key has too few credits left. {advice}"))
            }
            (AllowanceKind::TokenCredits, _) => (
                Code::CreditsExhausted,
                format!(
                    "This token has {} of its {max} credits left, and this request needs {amount}. Get a new token.",
                    allowance.left(*level)
                ),
            ),
            (AllowanceKind::Shared(name, per), end) => {
                let code =
                    if per.is_quota() { Code::QuotaExceeded } else { Code::RateLimitExceeded };
                let is_prepaid = allowance.prepaid.is_some();
                let advice = match end {
                    Some(end) if is_prepaid && *amount <= max + level.in_packs => {
                        format!("Buy more, or wait until it resets at {end}.")
                    }
                    _ if is_prepaid => format!("This request needs {amount}. Buy more credits."),
                    _ if *amount > max => format!(
                        "This request needs {amount}, so waiting will not help. Ask for a higher limit."
                    ),
                    _ if !per.is_quota() => format!("Try again in {wait} s."),
                    Some(end) => format!("It resets at {end}."),
                    None => "It does not reset. Ask for a top-up.".to_owned(),
                };
                let left = max.saturating_sub(level.used);
                let state = format!("Your plan's limit \"{name}\" has {left} of {max} {unit} left");
                let packs = is_prepaid.then(|| format!(", and your packs have {}", level.in_packs));
                (code, format!("{state}{}. {advice}", packs.unwrap_or_default()))
            }
        };
        let mut error = match period.seconds() {
            Some(length) => Error::limited(code, message, max, length, wait),
            None => Error::new(code, message).with_details(json!({ "limit": max })),
        };
        if let (AllowanceKind::Shared(name, _), Some(details)) = (&allowance.of, &mut error.details)
        {
            details["name"] = name.as_str().into();
        }
        error
    }

    /// The limit that refuses the request for longest. Waiting for that one is enough for all.
    fn refusing(&self) -> Option<&Gauge> {
        let refusing = self.gauges.iter().rev().filter(|gauge| gauge.refuses);
        refusing.max_by_key(|gauge| (gauge.allowance.period.end, gauge.is_credits()))
    }

    /// The limit that the `X-RateLimit-*` headers describe. A key's own credits are no rate limit, and a soft limit asks nobody to stop.
    fn headline(&self) -> Option<&Gauge> {
        let on_requests = self.gauges.iter().filter(|Gauge { allowance, applies, .. }| {
            *applies && allowance.unit == Unit::Requests && !allowance.soft
        });
        let refusing = self.refusing().filter(|gauge| !gauge.is_credits());
        refusing.or_else(|| on_requests.min_by_key(|gauge| gauge.remaining()))
    }
}

impl Gauge {
    /// One limit as one charge meets it. `level` leaves out a request that was `over_limit`.
    pub fn new(charge: &Charge, allowance: &Allowance, level: Level, over_limit: bool) -> Self {
        let (applies, refuses) =
            (charge.applies(allowance), over_limit && charge.exceeds(allowance, level));
        let amount = charge.amount(allowance);
        Self { allowance: allowance.clone(), level, amount, applies, refuses }
    }

    fn remaining(&self) -> u64 {
        self.allowance.left(self.level)
    }

    fn is_credits(&self) -> bool {
        matches!(self.allowance.of, AllowanceKind::Credits(_) | AllowanceKind::TokenCredits)
    }
}
