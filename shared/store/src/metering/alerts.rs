//! Which of a tenant's alerts its meter has reached, and which have gone out: `ALERT#<tenant>`, `<counter>#<max>#<percent>`
//! or `prepaid#<newest pack>`.

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::metering::allowance::{Allowance, Level};
use keyward_core::metering::{Counter, Reading, Takes, checksum};
use keyward_core::tenants::packs::PackId;
use keyward_core::time::{DAY, Timestamp};

use crate::db::attributes::{PARTITION_KEY, TTL, VERSION};
use crate::db::item::{FORMAT, ItemKey, number};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::metering::{self, Debit};
use crate::{Store, Transaction};

/// One alert of one limit.
#[derive(Clone, Debug)]
pub struct Alert {
    pub allowance: Allowance,
    pub threshold: Threshold,
    /// When it was first seen to be reached.
    pub level: Level,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Threshold {
    /// This percentage of `max` is used. It is sent once for each period and each `max`.
    Percent(u16),
    /// The packs hold less than this. It is sent once for each newest pack.
    PacksBelow(u64, PackId),
}

impl Threshold {
    pub fn all_of(allowance: &Allowance) -> impl Iterator<Item = Self> {
        let low = allowance.prepaid.as_ref().and_then(|it| it.low_mark.clone());
        let percents = allowance.alerts.iter().copied().map(Self::Percent);
        percents.chain(low.map(|(mark, newest)| Self::PacksBelow(mark, newest)))
    }

    pub fn is_reached(&self, allowance: &Allowance, reading: &Reading) -> bool {
        match self {
            Self::Percent(percent) => reading.has_reached(allowance, *percent),
            Self::PacksBelow(mark, _) => reading.level(allowance).in_packs < *mark,
        }
    }
}

impl Alert {
    pub fn item_key(&self, tenant: &TenantId) -> ItemKey {
        let name = match &self.threshold {
            Threshold::Percent(percent) => {
                format!("{}#{}#{percent}", Counter::of(&self.allowance), self.allowance.max)
            }
            Threshold::PacksBelow(_, newest) => format!("prepaid#{newest}"),
        };
        ItemKey::new(ItemKind::Alert, format!("ALERT#{tenant}"), name)
    }
}

impl Store {
    /// A refusal counts as reaching 100%, so the first at each `max` is written to the meter. If that fails, the next one is.
    ///
    /// `refused` are debits of one meter.
    pub(crate) async fn note_exhaustion(&self, refused: Vec<&Debit>, now: Timestamp) {
        let Some(charge) = refused.first().map(|debit| &debit.charge) else { return };
        let refuses = |it: &Allowance, debit: &Debit| {
            debit.charge.taking(Takes::Everything).exceeds(it, debit.level(it))
                && !debit.reading.has_refused(it)
        };
        let is_new = |it: &&Allowance| {
            !it.alerts.is_empty() && refused.iter().any(|debit| refuses(it, debit))
        };
        let new: Vec<_> = charge.allowances.iter().filter(is_new).collect();
        if new.is_empty() {
            return;
        }
        let write =
            Write::update(metering::item_key(&charge.meter)).set_once(VERSION, number(FORMAT));
        let write = write.watched(&charge.allowances, now);
        let write = new.iter().fold(write, |write, it| {
            write.set(&Counter::last_refusal_by(it).to_string(), number(it.max))
        });
        if let Err(error) = self.update(write).await {
            tracing::warn!(%error, "an alert waits for the next refusal");
        }
    }

    pub async fn unsent(&self, tenant: &TenantId, mut alerts: Vec<Alert>) -> Result<Vec<Alert>> {
        let sent = self.read(alerts.iter().map(|alert| alert.item_key(tenant)).collect()).await?;
        alerts.retain(|alert| sent.raw(&alert.item_key(tenant)).is_none());
        Ok(alerts)
    }
}

impl Transaction {
    /// It commits only if the alert has not gone out already.
    pub fn mark_sent(&mut self, tenant: &TenantId, alert: &Alert) {
        let mut write = Write::update(alert.item_key(tenant)).set(VERSION, number(FORMAT));
        if let (Threshold::Percent(_), Some(end)) =
            (&alert.threshold, alert.allowance.period.resets_at())
        {
            write = write.set(TTL, number((end + DAY * 7).seconds()));
        }
        self.push(write.when(Condition::Lacks(PARTITION_KEY)));
    }
}

impl Write {
    /// Has the usage worker look at the meter that this write goes to, if any of its allowances has an alert.
    pub(crate) fn watched(self, allowances: &[Allowance], now: Timestamp) -> Self {
        if !allowances.iter().any(Allowance::is_watched) {
            return self;
        }
        let write = self.set(&Counter::AlertsAt.to_string(), number(now.millis()));
        write.set(&Counter::AlertsUnder.to_string(), number(checksum(allowances)))
    }
}
