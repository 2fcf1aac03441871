//! Credits. A key's item holds what was granted and its meter holds what was spent in each period,
//! so neither a top-up nor a refill has to write to the meter.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::text::Invalid;
use crate::time::{DAY, Timestamp};

/// The largest whole number that every JSON reader holds exactly.
const MAX_AMOUNT: u64 = (1 << 53) - 1;

/// A balance of requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Credits {
    pub remaining: CreditAmount,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refill: Option<Refill>,
}

/// Sets `remaining` to `amount` at each UTC boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Refill {
    pub amount: CreditAmount,
    pub interval: Interval,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Interval {
    Daily,
    Monthly,
}

/// A number of credits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "i64")]
#[schema(example = 1000)]
pub struct CreditAmount(u64);

/// Credits as an admin last set them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CreditGrant {
    pub credits: Credits,
    /// Differs from that of any earlier grant to the key, since it names the first period.
    pub at: Timestamp,
}

/// What may be spent from `since` until the next refill.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    pub granted_at: Timestamp,
    pub since: Timestamp,
    pub amount: u64,
    pub refills_at: Option<Timestamp>,
}

impl Credits {
    /// Whether `other` allows no more than this does, now or after a refill.
    pub fn covers(&self, other: &Self) -> bool {
        let refill_covered = |theirs: Refill| {
            self.refill.is_some_and(|ours| {
                theirs.amount.0 <= ours.amount.0
                    && (ours.interval == Interval::Daily || theirs.interval == Interval::Monthly)
            })
        };
        other.remaining.0 <= self.remaining.0 && other.refill.is_none_or(refill_covered)
    }
}

impl CreditGrant {
    pub fn budget(&self, now: Timestamp) -> Budget {
        let first = Budget {
            granted_at: self.at,
            since: self.at,
            amount: self.credits.remaining.0,
            refills_at: None,
        };
        let Some(refill) = self.credits.refill else { return first };
        let (start, end) = refill.interval.around(now.max(self.at));
        match start > self.at {
            true => {
                Budget { since: start, amount: refill.amount.0, refills_at: Some(end), ..first }
            }
            false => Budget { refills_at: Some(end), ..first },
        }
    }

    /// The balance at `now`, given what the current period has spent.
    pub fn balance(&self, now: Timestamp, spent: u64) -> Credits {
        Credits {
            remaining: CreditAmount(self.budget(now).amount.saturating_sub(spent)),
            ..self.credits
        }
    }
}

impl Interval {
    fn around(self, now: Timestamp) -> (Timestamp, Timestamp) {
        let today = now.floor(DAY);
        if self == Self::Daily {
            return (today, today + DAY);
        }
        let date = TimeZone::UTC.to_datetime(
            jiff::Timestamp::from_millisecond(now.millis()).unwrap_or(jiff::Timestamp::MAX),
        );
        let first = today - DAY * u32::from(date.day().unsigned_abs() - 1);
        (first, first + DAY * u32::from(date.days_in_month().unsigned_abs()))
    }
}

impl CreditAmount {
    pub fn get(self) -> u64 {
        self.0
    }
}

impl TryFrom<i64> for CreditAmount {
    type Error = Invalid;

    fn try_from(amount: i64) -> Result<Self, Invalid> {
        match u64::try_from(amount) {
            Ok(amount @ ..=MAX_AMOUNT) => Ok(Self(amount)),
            _ => Err(Invalid(format!("must be 0 to {MAX_AMOUNT}"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Timestamp {
        Timestamp::from_millis(text.parse::<jiff::Timestamp>().unwrap().as_millisecond())
    }

    #[test]
    fn a_monthly_refill_falls_on_the_first_in_utc() {
        let refill = Some(Refill { amount: CreditAmount(9), interval: Interval::Monthly });
        let grant = CreditGrant {
            credits: Credits { remaining: CreditAmount(2), refill },
            at: at("2028-02-01T00:00:00Z"),
        };
        let march = at("2028-03-01T00:00:00Z");
        assert_eq!(
            grant.budget(at("2028-02-29T23:59:59.999Z")),
            Budget { granted_at: grant.at, since: grant.at, amount: 2, refills_at: Some(march) }
        );
        assert_eq!(
            grant.budget(march),
            Budget {
                granted_at: grant.at,
                since: march,
                amount: 9,
                refills_at: Some(at("2028-04-01T00:00:00Z"))
            }
        );
    }
}
