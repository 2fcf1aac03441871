//! Where a caller stands against its limits, and how that is told to it.

use keyward_core::error::{Code, Error};
use keyward_core::time::{MINUTE, Timestamp};
use keyward_store::meters::{Charge, Reading};
use serde_json::json;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Quota {
    pub limit: u64,
    pub remaining: u64,
    pub resets_at: Timestamp,
    pub seconds_left: u64,
}

impl Quota {
    /// Of the caller's limit and its feature's, the one with less left.
    pub(crate) fn of(charge: &Charge, reading: &Reading, now: Timestamp) -> Self {
        let resets_at = now.floor(MINUTE) + MINUTE;
        let under = |feature: &str, limit: u32| Self {
            limit: limit.into(),
            remaining: u64::from(limit).saturating_sub(reading.in_minute(feature, now)),
            resets_at,
            seconds_left: now.seconds_until(resets_at),
        };
        let overall = under("", charge.per_minute);
        let feature = charge.feature.as_ref().map(|(feature, limit)| under(feature, *limit));
        feature.filter(|feature| feature.remaining < overall.remaining).unwrap_or(overall)
    }

    pub fn headers(&self) -> [(&'static str, String); 5] {
        let Self { limit, remaining, resets_at, seconds_left } = self;
        [
            ("x-ratelimit-limit", limit.to_string()),
            ("x-ratelimit-remaining", remaining.to_string()),
            ("x-ratelimit-reset", resets_at.seconds().to_string()),
            ("ratelimit-policy", format!("\"default\";q={limit};w=60")),
            ("ratelimit", format!("\"default\";r={remaining};t={seconds_left}")),
        ]
    }
}

/// Why a charge did not fit. Credits come first, as theirs is the longer wait.
pub(crate) fn shortfall(charge: &Charge, reading: &Reading, now: Timestamp) -> Error {
    let Some(budget) = charge.budget.filter(|_| charge.lacks_credits(reading)) else {
        let Quota { limit, seconds_left, .. } = Quota::of(charge, reading, now);
        let message = format!(
            "The limit of {limit} requests a minute is reached. Try again in {seconds_left} s."
        );
        return Error::limited(
            Code::RateLimitExceeded,
            message,
            limit,
            MINUTE.as_secs(),
            seconds_left,
        );
    };
    match budget.refills_at {
        Some(refill) => {
            let wait = now.seconds_until(refill);
            let message =
                format!("This key has too few credits left. They are refilled in {wait} s.");
            Error::limited(
                Code::CreditsExhausted,
                message,
                budget.amount,
                budget.since.seconds_until(refill),
                wait,
            )
        }
        None => Error::new(
            Code::CreditsExhausted,
            "This key has too few credits left. Ask the operator for more.",
        )
        .with_details(json!({ "limit": budget.amount })),
    }
}
