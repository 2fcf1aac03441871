//! Changing a charge, once: `SETTLEMENT#<id>` decides both its true cost and its refund.
//!
//! A transaction over the meters would conflict with their traffic. So the record fixes the decision first, each meter
//! is corrected by a plain write that leaves a marker, and the record then marks that step done. Any process may do a
//! step again. A marker goes only when none can still be doing its step.
//!
//! To 0.2.0 a refund looks like a settlement at 0.

mod estimate;
mod packs;
mod record;
mod refund;

use std::time::Duration;

use futures_util::future::try_join_all;
use keyward_core::error::{Error, Result};
use keyward_core::metering::prepaid::Drawn;
use keyward_core::metering::{Meter, Reading};
use keyward_core::time::{DAY, MINUTE, Timestamp};
use serde_json::json;

pub use self::estimate::{Counted, Estimate};
pub use self::record::Steps;
use self::record::{COST, DONE, DRAWN, ESTIMATE, REFUND, Record, TRIED_AT, TRIES};
pub use self::refund::Refund;
use super::footprint::{Footprint, companions_of, markers_before};
use crate::db::attributes::{TTL, VERSION};
use crate::db::item::{FORMAT, ItemKey, THIRD_FORMAT, check_version, number, number_in, text};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Store, metering};

pub(crate) const PREFIX: &str = "SETTLEMENT#";
/// Longer than any try can take, with room for clocks that differ.
const TRY_TIME: Duration = MINUTE.saturating_mul(2);
/// How long a record is kept after its last step.
pub(super) const KEPT: Duration = DAY;

/// What a request to settle has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Settlement {
    /// The cost that was asked for, unless another came first.
    At(u32),
    Refunded,
}

impl Store {
    pub async fn settle(
        &self,
        estimate: &Estimate,
        cost: u32,
        now: Timestamp,
    ) -> Result<Settlement> {
        Ok(self.settle_and_split(estimate, cost, now).await?.0)
    }

    /// Also gives what packs have paid of the true cost, under a prepaid limit.
    async fn settle_and_split(
        &self,
        estimate: &Estimate,
        cost: u32,
        now: Timestamp,
    ) -> Result<(Settlement, Option<Drawn>)> {
        let begin = Write::update(item_key(&estimate.id))
            .set_once(VERSION, number(format(estimate.is_prepaid())))
            .set_once(ESTIMATE, text(&json!(estimate).to_string()))
            .set_once(COST, number(cost))
            .set(TRIED_AT, number(now.millis()))
            .increase(TRIES, 1);
        let begun = self.update(begin.when(Condition::Lacks(DONE))).await?;
        let cost = match number_in(&begun.before, COST) {
            None => cost,
            Some(first) => {
                check_version(&begun.before).and(first.try_into().map_err(Error::damaged))?
            }
        };
        let drawn = match begun.applied {
            true => self.correct_cost(estimate, cost, now).await?,
            false => Record::of(&begun.before)?.drawn,
        };
        Ok(match begun.before.contains_key(REFUND) {
            true => (Settlement::Refunded, drawn),
            false => (Settlement::At(cost), drawn),
        })
    }

    /// Corrects each meter, and marks the settlement as done.
    async fn correct_cost(
        &self,
        estimate: &Estimate,
        cost: u32,
        now: Timestamp,
    ) -> Result<Option<Drawn>> {
        let corrections = estimate.corrections(cost).map(|(correction, prepayment)| async move {
            let Some(prepayment) = prepayment else {
                return Ok((self.correct(correction, now).await?, None));
            };
            let (marker, drawn) = self.settle_with_packs(correction, prepayment, now).await?;
            Ok::<_, Error>((marker, Some(drawn)))
        });
        let corrected = try_join_all(corrections.collect::<Vec<_>>()).await?;
        let drawn = corrected.iter().find_map(|(_, drawn)| drawn.clone());
        let mut done = mark_done(&estimate.id, [DONE], now);
        if let Some(drawn) = &drawn {
            done = done.set_once(DRAWN, text(&json!(drawn).to_string()));
        }
        if number_in(&self.update(done).await?.before, TRIES) == Some(1) {
            corrected.into_iter().filter_map(|(marker, _)| marker).for_each(Footprint::release);
        }
        Ok(drawn)
    }

    /// Does each step of a settlement or a refund that was begun and is not done.
    pub async fn finish_settlement(&self, id: &str, now: Timestamp) -> Result<()> {
        let key = item_key(id);
        let items = self.read(vec![key.clone()]).await?;
        let Some(record) = items.raw(&key).map(Record::of).transpose()? else { return Ok(()) };
        if !record.unreturned.is_empty() {
            self.return_debits(id, &record.unreturned, now).await
        } else if !record.is_settled {
            self.settle(&record.estimate, record.cost, now).await.map(drop)
        } else {
            Ok(())
        }
    }

    /// Removes the markers in `reading` that their writers left behind.
    pub async fn drop_markers(
        &self,
        meter: &Meter,
        reading: &Reading,
        now: Timestamp,
    ) -> Result<()> {
        let markers: Vec<_> = markers_before(reading.counts(), now - TRY_TIME).collect();
        let records = self.read(markers.iter().map(|(_, id)| item_key(id)).collect()).await?;
        let mut spent = Vec::new();
        for (marker, id) in markers {
            let record = records.raw(&item_key(id)).map(Record::of).transpose()?;
            let is_over = |it: Record| {
                it.is_settled && it.unreturned.is_empty() && it.tried_at < now - TRY_TIME
            };
            if record.is_none_or(is_over) {
                let start = companions_of(marker);
                spent.extend(reading.counts().keys().filter(|it| it.starts_with(&start)).cloned());
                spent.push(marker.to_owned());
            }
        }
        if spent.is_empty() {
            Ok(())
        } else {
            self.remove_attributes(&metering::item_key(meter), &spent).await
        }
    }
}

/// 0.2.0 would charge a prepaid limit for what its packs paid, so it must not finish such a record.
fn format(is_prepaid: bool) -> i64 {
    if is_prepaid { THIRD_FORMAT } else { FORMAT }
}

fn mark_done(id: &str, steps: impl IntoIterator<Item: AsRef<str>>, now: Timestamp) -> Write {
    let write = Write::update(item_key(id)).set(TTL, number((now + KEPT).seconds()));
    steps.into_iter().fold(write, |write, step| write.set(step.as_ref(), number(now.millis())))
}

fn item_key(id: &str) -> ItemKey {
    ItemKey::root(ItemKind::Settlement, format!("{PREFIX}{id}"))
}
