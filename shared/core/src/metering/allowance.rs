//! A counter with a period and a maximum. A key's rate limit, its credits and its tenant's limits are each one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::checked_string;
use crate::metering::credits::{CreditAmount, MAX_AMOUNT};
use crate::metering::period::{Billing, Per, Period};
use crate::metering::prepaid::Prepaid;
use crate::text::check_slug;
use crate::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allowance {
    pub of: AllowanceKind,
    pub period: Period,
    pub unit: Unit,
    pub max: u64,
    /// It counts only requests that ask for this feature.
    pub feature: Option<String>,
    /// It counts, and never refuses.
    pub soft: bool,
    /// The percentages of `max` at which its tenant is told.
    pub alerts: Vec<u16>,
    /// The packs that pay for what does not fit in it.
    pub prepaid: Option<Arc<Prepaid>>,
}

/// How far an allowance has been used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Level {
    /// What the allowance itself has paid for.
    pub used: u64,
    /// The credits that are left in its packs.
    pub in_packs: u64,
}

/// What an allowance comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AllowanceKind {
    /// The rate limit of a key, or of a caller with none.
    Rate,
    /// A key's credits, as granted at this time.
    Credits(Timestamp),
    /// The credits that one token may spend.
    TokenCredits,
    /// A limit that all of a tenant's credentials share.
    Shared(LimitName, Per),
}

/// What a limit counts: `requests`, or `credits`, which is each request's `cost`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    #[default]
    Requests,
    Credits,
}

checked_string!(
    /// The name of one of a tier's limits.
    #[schema(example = "monthly")]
    LimitName,
    check_slug
);

/// Where a tenant stands against one limit.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct LimitUse {
    pub name: LimitName,
    pub per: Per,
    pub unit: Unit,
    /// The tenant's own if it has one, or else the tier's, plus grants.
    pub max: u64,
    /// It can be above `max`, as on a soft limit. What packs paid for is not in it.
    pub used: u64,
    /// It includes `prepaid`.
    pub remaining: u64,
    /// Only on a prepaid limit: the credits that are left in the tenant's packs.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub prepaid: Option<u64>,
    /// `null` for `total`.
    #[schema(required)]
    pub resets_at: Option<Timestamp>,
}

impl Allowance {
    pub fn rate(per_minute: u32, feature: Option<String>, now: Timestamp) -> Self {
        Self {
            of: AllowanceKind::Rate,
            period: Per::Minute.period(now, &Billing::default()),
            unit: Unit::Requests,
            max: per_minute.into(),
            feature,
            soft: false,
            alerts: Vec::new(),
            prepaid: None,
        }
    }

    pub fn of_token(credits: CreditAmount, now: Timestamp) -> Self {
        Self {
            of: AllowanceKind::TokenCredits,
            period: Per::Total.period(now, &Billing::default()),
            unit: Unit::Credits,
            max: credits.get(),
            ..Self::rate(0, None, now)
        }
    }

    /// All but the key's own rate limit. A replay takes nothing from such a one.
    pub fn is_spending(&self) -> bool {
        self.of != AllowanceKind::Rate
    }

    /// Whether the usage worker must look at its meter, to send alerts.
    pub fn is_watched(&self) -> bool {
        !self.alerts.is_empty() || self.prepaid.as_ref().is_some_and(|it| it.low_mark.is_some())
    }

    /// What can still be spent at this level, packs included.
    pub fn left(&self, level: Level) -> u64 {
        (self.max.saturating_sub(level.used) + level.in_packs).min(MAX_AMOUNT)
    }

    /// What could be spent if nothing had been, packs included.
    pub fn capacity(&self) -> u64 {
        self.max + self.prepaid.iter().flat_map(|it| &it.packs).map(|it| it.credits).sum::<u64>()
    }

    /// `None` unless it is a shared limit.
    pub fn in_use(&self, level: Level) -> Option<LimitUse> {
        let AllowanceKind::Shared(name, per) = self.of.clone() else { return None };
        let Self { unit, max, period, .. } = *self;
        let (remaining, resets_at) = (self.left(level), period.resets_at());
        let prepaid = self.prepaid.as_ref().map(|_| level.in_packs);
        Some(LimitUse { name, per, unit, max, used: level.used, remaining, prepaid, resets_at })
    }
}
