//! What one request takes from one meter.

use std::sync::Arc;

use super::counter::{Addition, Counter, SECONDS_KEPT, signed};
use super::daily::Account;
use super::meter::Meter;
use super::note::{Details, Taken};
use super::prepaid::{Drawn, LATEST_DEBIT, Prepaid, Split};
use super::reading::Reading;
use crate::id::{KeyId, TenantId};
use crate::metering::allowance::{Allowance, AllowanceKind, Level, Unit};
use crate::metering::period::Per;
use crate::time::Timestamp;
use crate::usage::Figures;
use crate::usage::day::Day;
use crate::usage::label::Label;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Charge {
    pub meter: Meter,
    pub owner: MeterOwner,
    /// Every limit of the meter, whether or not it applies to this request.
    pub allowances: Vec<Allowance>,
    /// The feature that the request asks for.
    pub feature: Option<String>,
    /// In credits.
    pub cost: u32,
    pub takes: Takes,
    /// What packs pay of the cost. It is nothing until the charge meets its meter.
    pub split: Split,
    /// `None` for a caller with no key.
    pub payer: Option<Payer>,
    /// The history that the request goes into. Only a billed request has one, and only on its key's meter.
    pub account: Option<Account>,
    /// Only a billed request has this, on each of its meters.
    pub billed: Option<Billed>,
}

/// Whose meter a charge is on. A request's charges are taken in this order, so that one which a narrow limit refuses
/// never holds a place under a wider one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MeterOwner {
    Token,
    /// A key, or a caller that has none.
    Caller,
    Tenant,
}

/// The request that a charge is for, as its notes give it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Billed {
    pub tenant: TenantId,
    /// The key whose history the request goes into.
    pub key: KeyId,
    pub label: Arc<Label>,
    pub is_estimate: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payer {
    pub key: KeyId,
    pub tenant: TenantId,
}

/// Which parts of a charge a debit takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takes {
    Everything,
    /// A place in the history, and nothing from any limit.
    UsageOnly,
    /// All but credits and shared limits, which are left for later.
    Rates,
    /// The same, and nothing is left for later: the request is free.
    RatesAlone,
    /// Credits and shared limits alone. The request itself has been counted already.
    Spending,
}

impl Charge {
    pub fn taking(&self, takes: Takes) -> Self {
        Self { takes, ..self.clone() }
    }

    pub fn applies(&self, allowance: &Allowance) -> bool {
        allowance.feature.is_none() || allowance.feature == self.feature
    }

    /// How much this charge takes from `allowance`.
    pub fn amount(&self, allowance: &Allowance) -> u64 {
        match allowance.unit {
            _ if !self.takes.includes(allowance) || !self.applies(allowance) => 0,
            Unit::Requests => 1,
            Unit::Credits => self.cost.into(),
        }
    }

    /// The allowances that this charge takes anything from.
    pub fn drawn(&self) -> impl Iterator<Item = &Allowance> {
        self.allowances.iter().filter(|allowance| self.amount(allowance) > 0)
    }

    /// What the request costs in the history.
    pub fn credits(&self) -> u32 {
        if matches!(self.takes, Takes::UsageOnly | Takes::RatesAlone) { 0 } else { self.cost }
    }

    /// Whether this charge takes credits, or from a shared limit.
    pub fn spends(&self) -> bool {
        self.drawn().any(Allowance::is_spending)
    }

    /// Whether `allowance` refuses this charge at this level.
    pub fn exceeds(&self, allowance: &Allowance, level: Level) -> bool {
        !allowance.soft && self.amount(allowance) > allowance.left(level)
    }

    pub fn fits(&self, reading: &Reading) -> bool {
        !self.allowances.iter().any(|allowance| self.exceeds(allowance, reading.level(allowance)))
    }

    /// The prepaid limit that this charge takes anything from, with its packs.
    pub fn prepaid(&self) -> Option<(&Allowance, &Prepaid)> {
        self.drawn().find_map(|it| Some((it, it.prepaid.as_deref()?)))
    }

    /// How its cost is split on a meter whose counters are given by `count`.
    pub fn split_on(&self, count: impl Fn(&str) -> i64) -> Split {
        let Some((limit, prepaid)) = self.prepaid() else { return Split::default() };
        let used = count(&Counter::of(limit).to_string()).try_into().unwrap_or(0);
        prepaid.split(self.cost.into(), limit.max.saturating_sub(used), count)
    }

    /// What packs pay, if it is under a prepaid limit.
    pub fn drawn_from_packs(&self) -> Option<Drawn> {
        self.prepaid().map(|(limit, it)| it.drawn(Counter::of(limit).to_string(), &self.split))
    }

    /// Whether a counter that this charge draws on, for a request made `at` this time, may have been removed by `now`. A
    /// debit would then have found it empty.
    pub fn has_lapsed(&self, at: Timestamp, now: Timestamp) -> bool {
        let mut seconds =
            self.drawn().filter(|it| matches!(it.of, AllowanceKind::Shared(_, Per::Second)));
        seconds.any(|it| it.period.end + SECONDS_KEPT <= now)
            || (self.split.total() > 0 && at + LATEST_DEBIT <= now)
    }

    /// The counter in which this charge records the time of its key's use.
    pub fn last_use(&self) -> Option<Counter<'static>> {
        self.generation().map(|generation| Counter::LastUse { generation })
    }

    /// The history that this part of the charge goes into.
    pub fn account(&self) -> Option<&Account> {
        self.account.as_ref().filter(|_| self.takes != Takes::Spending)
    }

    /// What a refund of this charge's debit would return. `None` if that is nothing.
    pub fn refundable(&self) -> Option<Taken> {
        let billed = self.billed.as_ref()?;
        let counters = |unit| {
            let drawn = self.drawn().filter(|it| it.unit == unit).map(Counter::of);
            drawn.filter(Counter::is_refundable).map(|it| it.to_string()).collect::<Vec<_>>()
        };
        let (in_credits, in_requests) = (counters(Unit::Credits), counters(Unit::Requests));
        let history = self.account().map(Account::history);
        (history.is_some() || !in_credits.is_empty() || !in_requests.is_empty()).then(|| Taken {
            meter: (self.meter.name != billed.key.as_str()).then(|| self.meter.name.clone()),
            credits: self.credits(),
            in_credits,
            in_requests,
            history,
            has_alerts: self.has_alerts(),
            drawn: self.drawn_from_packs().filter(|it| !it.packs.is_empty()),
        })
    }

    /// What the note of this charge's debit says of the request.
    pub fn details(&self) -> Details {
        let Some(Billed { label, is_estimate, .. }) = &self.billed else {
            return Details::default();
        };
        let bare = Details { given_id: label.given_id.clone(), ..Details::default() };
        if self.account().is_none() {
            return bare;
        }
        Details {
            route: label.route.clone(),
            feature: self.feature.clone(),
            tag: label.tag.clone(),
            ip: label.ip.map(|ip| ip.to_string()),
            is_estimate: *is_estimate,
            ..bare
        }
    }

    pub fn has_alerts(&self) -> bool {
        self.allowances.iter().any(Allowance::is_watched)
    }

    /// What a debit adds to the meter for a request made `at` this time.
    pub fn additions(&self, at: Timestamp) -> Vec<Addition> {
        [self.to_limits(at), self.to_history(at, self.figures())].concat()
    }

    /// What takes that debit back: all of it, or with [`Takes::Spending`] all that a customer pays for.
    pub fn reversal(&self, at: Timestamp, part: Takes) -> Vec<Addition> {
        let taken = match part {
            Takes::Spending if self.spends() => self.taking(part).to_limits(at),
            Takes::Spending => Vec::new(),
            _ => self.to_limits(at),
        };
        let taken = taken.into_iter().filter(|it| it.amount != 0);
        let reversed = taken.map(|it| Addition::unbounded(it.name, -it.amount));
        reversed.chain(self.to_history(at, -self.figures())).collect()
    }

    fn generation(&self) -> Option<u32> {
        self.meter.generation.filter(|_| self.takes != Takes::Spending)
    }

    fn figures(&self) -> Figures {
        Figures { requests: 1, credits: self.credits().into() }
    }

    fn to_history(&self, at: Timestamp, change: Figures) -> Vec<Addition> {
        self.account().map(|account| account.additions(Day::of(at), change)).unwrap_or_default()
    }

    fn to_limits(&self, at: Timestamp) -> Vec<Addition> {
        let mut additions = Vec::new();
        for it in self.drawn() {
            let (name, amount) = (Counter::of(it).to_string(), self.amount(it));
            match &it.prepaid {
                Some(prepaid) => {
                    additions.extend(prepaid.additions(
                        (name, it.max),
                        (amount, &self.split),
                        false,
                    ));
                }
                None => {
                    let most = (!it.soft).then(|| signed(it.max));
                    additions.push(Addition { name, amount: signed(amount), most, least: None });
                }
            }
        }
        let hourly = self.generation().map(|it| Addition::unbounded(Counter::hourly(it, at), 1));
        additions.extend(hourly);
        additions
    }
}

impl Takes {
    pub fn includes(self, allowance: &Allowance) -> bool {
        match self {
            Self::Everything => true,
            Self::UsageOnly => false,
            Self::Rates | Self::RatesAlone => !allowance.is_spending(),
            Self::Spending => allowance.is_spending(),
        }
    }
}
