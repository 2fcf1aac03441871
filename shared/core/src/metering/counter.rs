//! The numbers in a meter: how each name is spelt, how it is parsed, and when it can be removed.
//!
//! A name holds its period, as a hexadecimal count of minutes, hours or days, so nothing is ever reset.

use std::borrow::Cow;
use std::fmt;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::reading::Counts;
use crate::metering::allowance::{Allowance, AllowanceKind, LimitName, Unit};
use crate::metering::period::Per;
use crate::tenants::packs::PackId;
use crate::time::{DAY, HOUR, MINUTE, SECOND, Timestamp};

/// How long a second's counter outlasts it: longer than the gate's deadline, and short enough that eight such limits
/// fit in one write unit.
pub(super) const SECONDS_KEPT: Duration = SECOND.saturating_mul(3);
/// How long a day's totals outlast it. Nothing is added to a day once it has closed, which is well before this.
const TOTALS_KEPT: Duration = HOUR.saturating_mul(3);

const PACK_ID_END: usize = 8;

/// For each kind of shared period that ends: its letter, the unit of its start, and how long after that unit's end the
/// counter stays. Slow requests count in a period that has just ended, and the last day, week and month can be asked
/// for. Two months can take 118 days, if the billing day changes.
const PERIODS: [(Per, char, Duration, Duration); 6] = [
    (Per::Second, 'S', SECOND, SECONDS_KEPT),
    (Per::Minute, 'N', MINUTE, MINUTE),
    (Per::Hour, 'H', HOUR, MINUTE),
    (Per::Day, 'D', DAY, DAY),
    (Per::Week, 'W', DAY, DAY.saturating_mul(14)),
    (Per::Month, 'M', DAY, DAY.saturating_mul(120)),
];

/// The name of one number in a meter.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Counter<'a> {
    /// `w<feature>@<minute>`: requests admitted in a minute. The feature is empty for the overall rate limit.
    Rate { feature: &'a str, minute: i64 },
    /// `s@<given>[@<refill>]`: credits spent since they were given, or since that refill. Both are in milliseconds.
    Credits { given_at: i64, refill: Option<i64> },
    /// `h<generation>@<hour>`: requests by one key of a rotation chain.
    Hourly { generation: u32, hour: i64 },
    /// `u<generation>`: when that key was last used.
    LastUse { generation: u32 },
    /// `<per><limit>[!]@<start>`, or `T<limit>[!]` for a total: the use of a shared limit. `limit` is a digest of its
    /// name and unit. With `!`, it holds the `max` at which that limit last refused a request.
    Shared { per: Per, limit: Cow<'a, str>, is_refusal: bool, start: i64 },
    /// `<letter><generation>=<subject>@<day>`: one of a key's totals for a day. A static key has no generation.
    Daily { total: Total, generation: Option<u32>, subject: &'a str, day: i64 },
    /// `p<the last 8 characters of its id>`: what a pack has paid.
    Pack { id_end: &'a str },
    /// `a`: when a tenant that has alerts was last debited or refused.
    AlertsAt,
    /// `b`: a checksum of its maximums at that time.
    AlertsUnder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Total {
    /// `n`: how many writes have changed the day's totals, so that the newer of two copies is known. Its subject is
    /// `<tenant>#<key>`.
    Writes,
    /// `r`. Its subject is a feature, or empty.
    Requests,
    /// `c`. Its subject is a feature, or empty.
    Credits,
}

/// An amount to add to one attribute.
#[derive(Clone, Debug)]
pub struct Addition {
    pub name: String,
    pub amount: i64,
    /// The most that the attribute may reach.
    pub most: Option<i64>,
    /// The least that the attribute must reach. It is above `amount`.
    pub least: Option<i64>,
}

impl Addition {
    pub fn unbounded(name: impl ToString, amount: i64) -> Self {
        Self { name: name.to_string(), amount, most: None, least: None }
    }

    /// Whether it may be made to an attribute that holds `count`.
    pub fn fits(&self, count: i64) -> bool {
        self.has_room(count) && self.least.is_none_or(|least| count >= least - self.amount)
    }

    pub fn has_room(&self, count: i64) -> bool {
        self.most.is_none_or(|most| count <= most - self.amount)
    }

    /// Makes it in `counts`, this many times.
    pub fn add_to(&self, counts: &mut Counts, times: i64) {
        match counts.get_mut(&self.name) {
            Some(count) => *count = count.saturating_add(self.amount * times),
            None => _ = counts.insert(self.name.clone(), self.amount * times),
        }
    }
}

impl<'a> Counter<'a> {
    /// The counter that holds what has been used of `allowance`.
    pub fn of(allowance: &'a Allowance) -> Self {
        Self::about(allowance, false)
    }

    /// The counter that holds the `max` at which a shared limit last refused a request.
    pub fn last_refusal_by(allowance: &'a Allowance) -> Self {
        Self::about(allowance, true)
    }

    /// The counter of a shared limit, in the period that began at `start`.
    pub fn of_limit((name, per, unit): &(LimitName, Per, Unit), start: Timestamp) -> Self {
        Self::shared(*per, digest(name, *unit), start, false)
    }

    pub fn of_pack(id: &'a PackId) -> Self {
        let id = id.as_str();
        Self::Pack { id_end: &id[id.len().saturating_sub(PACK_ID_END)..] }
    }

    /// The counter of all that packs have paid in the billing month that began at `start`.
    pub fn prepaid_in_month(start: Timestamp) -> Self {
        Self::shared(Per::Month, "p".to_owned(), start, false)
    }

    pub fn hourly(generation: u32, at: Timestamp) -> Self {
        Self::Hourly { generation, hour: period_number(HOUR, at) }
    }

    /// `None` for any other attribute, including one that a later release wrote.
    pub fn parse(name: &'a str) -> Option<Self> {
        let hex = |text| i64::from_str_radix(text, 16).ok();
        let (letter, rest) = name.split_at_checked(1)?;
        let periodic =
            || rest.rsplit_once('@').and_then(|(what, period)| Some((what, hex(period)?)));
        let shared = |per, limit: &'a str, start| {
            let bare = limit.strip_suffix('!');
            Self::Shared {
                per,
                limit: bare.unwrap_or(limit).into(),
                is_refusal: bare.is_some(),
                start,
            }
        };
        let daily = |total| {
            let (what, day) = periodic()?;
            let (generation, subject) = what.split_once('=')?;
            let generation =
                if generation.is_empty() { None } else { Some(generation.parse().ok()?) };
            Some(Self::Daily { total, generation, subject, day })
        };
        match letter {
            "w" => periodic().map(|(feature, minute)| Self::Rate { feature, minute }),
            "s" => match periodic()? {
                ("", given_at) => Some(Self::Credits { given_at, refill: None }),
                (given, refill) => Some(Self::Credits {
                    given_at: hex(given.strip_prefix('@')?)?,
                    refill: Some(refill),
                }),
            },
            "h" => periodic()
                .and_then(|(it, hour)| Some(Self::Hourly { generation: it.parse().ok()?, hour })),
            "u" => Some(Self::LastUse { generation: rest.parse().ok()? }),
            "n" => daily(Total::Writes),
            "r" => daily(Total::Requests),
            "c" => daily(Total::Credits),
            "p" if rest.len() == PACK_ID_END => Some(Self::Pack { id_end: rest }),
            "a" if rest.is_empty() => Some(Self::AlertsAt),
            "b" if rest.is_empty() => Some(Self::AlertsUnder),
            "T" => Some(shared(Per::Total, rest, 0)),
            _ => {
                let (per, ..) = PERIODS.into_iter().find(|it| letter.starts_with(it.1))?;
                periodic().map(|(limit, start)| shared(per, limit, start))
            }
        }
    }

    /// Whether a refund gives back to it. A refunded request stays counted against limits shorter than a day, so that
    /// failing is no way to flood.
    pub fn is_refundable(&self) -> bool {
        matches!(self, Self::Credits { .. })
            || matches!(self, Self::Shared { per, .. } if *per >= Per::Day)
    }

    /// Whether no writer can need it any more. `others` are the rest of its meter's counters.
    ///
    /// This depends on no tenant and no tier, so a function that remembers an old one removes nothing that counts.
    pub fn is_outdated<'o>(
        &self,
        now: Timestamp,
        oldest_generation: u32,
        mut others: impl Iterator<Item = Counter<'o>>,
    ) -> bool {
        let ended = |number: i64, unit, kept| number < period_number(unit, now - kept);
        match *self {
            Self::Rate { minute, .. } => ended(minute, MINUTE, MINUTE),
            Self::Hourly { hour, .. } => ended(hour, HOUR, DAY - HOUR),
            Self::LastUse { generation } => generation < oldest_generation,
            Self::Daily { day, .. } => ended(day, DAY, TOTALS_KEPT),
            Self::Shared { per, start, .. } => period_of(per).is_some_and(|(_, _, unit, kept)| ended(start, unit, kept)),
            // They are ordered by when the credits were given, and only then by refill: an early debit may be for a
            // later refill of credits that have since been replaced.
            Self::Credits { given_at, refill } => others.any(|other| {
                matches!(other, Counter::Credits { given_at: later, refill: its_refill }
                    if (later, its_refill) > (given_at, refill) && its_refill.unwrap_or(later) < (now - MINUTE).millis())
            }),
            Self::Pack { .. } | Self::AlertsAt | Self::AlertsUnder => false,
        }
    }

    fn about(allowance: &'a Allowance, is_refusal: bool) -> Self {
        let start = allowance.period.start;
        match &allowance.of {
            AllowanceKind::Rate => Self::Rate {
                feature: allowance.feature.as_deref().unwrap_or_default(),
                minute: period_number(MINUTE, start),
            },
            AllowanceKind::Credits(given_at) => Self::Credits {
                given_at: given_at.millis(),
                refill: (start != *given_at).then(|| start.millis()),
            },
            AllowanceKind::TokenCredits => Self::Credits { given_at: 0, refill: None },
            AllowanceKind::Shared(name, per) => {
                Self::shared(*per, digest(name, allowance.unit), start, is_refusal)
            }
        }
    }

    fn shared(per: Per, mut limit: String, start: Timestamp, is_refusal: bool) -> Self {
        let start = period_of(per).map_or(0, |(_, _, unit, _)| {
            // Only a month that was restarted begins within a day.
            if let late @ 1.. = start.millis() - start.floor(unit).millis() {
                limit += &format!(".{late:x}");
            }
            period_number(unit, start)
        });
        Self::Shared { per, limit: limit.into(), is_refusal, start }
    }
}

impl fmt::Display for Counter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rate { feature, minute } => write!(f, "w{feature}@{minute:x}"),
            Self::Credits { given_at, refill: None } => write!(f, "s@{given_at:x}"),
            Self::Credits { given_at, refill: Some(refill) } => {
                write!(f, "s@{given_at:x}@{refill:x}")
            }
            Self::Hourly { generation, hour } => write!(f, "h{generation}@{hour:x}"),
            Self::LastUse { generation } => write!(f, "u{generation}"),
            Self::Shared { per, limit, is_refusal, start } => {
                let mark = if *is_refusal { "!" } else { "" };
                match period_of(*per) {
                    Some((_, letter, ..)) => write!(f, "{letter}{limit}{mark}@{start:x}"),
                    None => write!(f, "T{limit}{mark}"),
                }
            }
            Self::Daily { total, generation, subject, day } => {
                let letter = match total {
                    Total::Writes => 'n',
                    Total::Requests => 'r',
                    Total::Credits => 'c',
                };
                match generation {
                    Some(generation) => write!(f, "{letter}{generation}={subject}@{day:x}"),
                    None => write!(f, "{letter}={subject}@{day:x}"),
                }
            }
            Self::Pack { id_end } => write!(f, "p{id_end}"),
            Self::AlertsAt => f.write_str("a"),
            Self::AlertsUnder => f.write_str("b"),
        }
    }
}

/// How many whole units lie between 1970 and `at`.
pub fn period_number(unit: Duration, at: Timestamp) -> i64 {
    at.millis() / i64::try_from(unit.as_millis()).unwrap_or(i64::MAX).max(1)
}

/// A count as a counter holds it.
pub(super) fn signed(count: u64) -> i64 {
    count.try_into().unwrap_or(i64::MAX)
}

fn digest(name: &LimitName, unit: Unit) -> String {
    let unit = if unit == Unit::Credits { "credits" } else { "requests" };
    let digest = Sha256::new_with_prefix(name.as_str()).chain_update(" ").chain_update(unit);
    hex::encode(&digest.finalize()[..4])
}

fn period_of(per: Per) -> Option<(Per, char, Duration, Duration)> {
    PERIODS.into_iter().find(|it| it.0 == per)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Names as the releases wrote them, each with the first millisecond at which it can be removed.
    #[test]
    fn each_name_is_read_back_and_expires_on_time() {
        let (minute, hour, day) = (60_000, 3_600_000, 86_400_000);
        let names = [
            ("w@10", Some(18 * minute)),
            ("wa.b:c/d@10", Some(18 * minute)),
            ("h2@10", Some(40 * hour)),
            ("n0=ten_a#key_b@10", Some(17 * day + 3 * hour)),
            ("r=@10", Some(17 * day + 3 * hour)),
            ("c1=batch@10", Some(17 * day + 3 * hour)),
            ("S0123abcd@10", Some(20_000)),
            ("N0123abcd@10", Some(18 * minute)),
            ("H0123abcd!@10", Some(17 * hour + minute)),
            ("D0123abcd@10", Some(18 * day)),
            ("W0123abcd@10", Some(31 * day)),
            ("M0123abcd.3e8!@10", Some(137 * day)),
            ("Mp@10", Some(137 * day)),
            ("pZsHd4kQ9", None),
            ("T0123abcd", None),
            ("T0123abcd!", None),
            ("s@10", None),
            ("s@10@20", None),
            ("u1", None),
            ("a", None),
            ("b", None),
        ];
        for (name, end) in names {
            let counter = Counter::parse(name).unwrap_or_else(|| panic!("{name}"));
            let outdated = |at| counter.is_outdated(Timestamp::from_millis(at), 1, [].into_iter());
            assert_eq!(counter.to_string(), name);
            assert_eq!(
                [end.unwrap_or(i64::MAX) - 1, end.unwrap_or(i64::MAX)].map(outdated),
                [false, end.is_some()],
                "{name}"
            );
        }
    }

    #[test]
    fn spent_credits_go_a_minute_after_later_ones_began_and_a_last_use_with_its_key() {
        let outdated = |name, other, at| {
            let [counter, other] = [name, other].map(|it| Counter::parse(it).unwrap());
            counter.is_outdated(Timestamp::from_millis(at), 1, [other].into_iter())
        };
        assert!(!outdated("s@10", "s@10@20", 60_032) && outdated("s@10", "s@10@20", 60_033));
        assert!(outdated("s@10@ff", "s@11", 61_000) && !outdated("s@11", "s@10@ff", 61_000));
        assert!(outdated("u0", "u1", 0));
    }

    #[test]
    fn other_attributes_are_no_counters() {
        for name in
            ["", "v", "ttl", "pk", "sk", "~abc", "~?abc", "=abc", "ab", "é", "w", "hx@1", "u"]
        {
            assert_eq!(Counter::parse(name), None, "{name}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_name_that_parses_means_the_same_when_it_is_spelt_again(name in "[wshunrcabpTSM][0-9a-f@=!#.é]{0,8}") {
            if let Some(counter) = Counter::parse(&name) {
                let again = counter.to_string();
                prop_assert_eq!(Counter::parse(&again), Some(counter));
            }
        }
    }
}
