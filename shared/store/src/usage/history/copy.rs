//! Copying a meter's totals into the history. Totals and not differences, so a repeat or an old copy changes nothing.

use keyward_core::error::{Error, Result};
use keyward_core::metering::DayTotals;
use keyward_core::time::{Clock, Timestamp};
use keyward_core::usage::Breakdown;
use keyward_core::usage::day::Day;

use super::{COPIED, LATE, MOVED, NUMBER, attribute, breakdown, gone_at, partition, shard_of};
use crate::db::attributes::{GONE_AT, TTL, VERSION};
use crate::db::item::{
    AttributeValue, FORMAT, Item, ItemKey, check_version, number, number_in, text,
};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Store, Transaction};

const RACE_ATTEMPTS: u32 = 10;

impl Store {
    /// The clock is read just before each write, since that decides whether the day is still open.
    pub async fn copy_usage(&self, totals: &DayTotals, clock: &Clock) -> Result<()> {
        if totals.day >= Day::first_open(clock.now()) && self.copy_in_time(totals).await? {
            return Ok(());
        }
        for attempt in 0..RACE_ATTEMPTS {
            if gone_at(totals.day) <= clock.now() || self.book_late(totals, clock.now()).await? {
                return Ok(());
            }
            self.back_off(attempt).await;
        }
        Err(Error::unavailable("late usage lost every race"))
    }

    /// `false` if another worker has closed the day, and has not seen these totals.
    async fn copy_in_time(&self, totals: &DayTotals) -> Result<bool> {
        let [copied, moved, counted] = [COPIED, MOVED, NUMBER].map(|it| attribute(it, totals.day));
        let write = start(totals, totals.day)
            .set(&copied, stored(&totals.used)?)
            .set(&counted, number(totals.number))
            .when(Condition::AtMost(&counted, totals.number - 1))
            .when(Condition::Lacks(&moved));
        let updated = self.update(write).await?;
        Ok(updated.applied || number_in(&updated.before, &counted) >= Some(totals.number))
    }

    /// Books what a closed day has gained or lost on the first open one. `false` if it lost a race.
    async fn book_late(&self, totals: &DayTotals, now: Timestamp) -> Result<bool> {
        let (closed, open) = (totals.day, Day::first_open(now).max(totals.day.next()));
        let keys = [closed, open].map(|day| item_key(totals, day));
        let (items, empty) = (self.read(keys.to_vec()).await?, Item::new());
        keys.iter().filter_map(|key| items.raw(key)).try_for_each(check_version)?;
        let [source, target] = keys.each_ref().map(|key| items.raw(key).unwrap_or(&empty));
        let [copied, moved, counted] = [COPIED, MOVED, NUMBER].map(|it| attribute(it, closed));
        if number_in(source, &counted) >= Some(totals.number) {
            return Ok(true);
        }
        let late = attribute(LATE, open);
        let mut booked = breakdown(target, &late)?.unwrap_or_default();
        booked.add(&totals.used);
        booked.subtract(
            &breakdown(source, &moved)?.or(breakdown(source, &copied)?).unwrap_or_default(),
        );

        let mut transaction = Transaction::default();
        let mut write = start(totals, closed)
            .set(&moved, stored(&totals.used)?)
            .set(&counted, number(totals.number))
            .when(unchanged(source, &counted));
        if closed.calendar_month() != open.calendar_month() {
            transaction.push(std::mem::replace(&mut write, start(totals, open)));
        }
        transaction.push(write.set(&late, stored(&booked)?).when(unchanged(target, &late)));
        self.commit(transaction).await
    }
}

fn item_key(DayTotals { tenant, owner, .. }: &DayTotals, day: Day) -> ItemKey {
    ItemKey::new(ItemKind::History, partition(day, shard_of(tenant)), owner.clone())
}

/// A write to the key's item for the month of `day`, which may not exist yet.
fn start(totals: &DayTotals, day: Day) -> Write {
    Write::update(item_key(totals, day))
        .set(VERSION, number(FORMAT))
        .set(GONE_AT, number(gone_at(day).millis()))
        .set(TTL, number(gone_at(day).seconds()))
        .when(Condition::AtMost(VERSION, FORMAT))
}

fn unchanged<'a>(item: &Item, name: &'a str) -> Condition<'a> {
    item.get(name).map_or(Condition::Lacks(name), |value| Condition::Equals(name, value.clone()))
}

fn stored(used: &Breakdown) -> Result<AttributeValue> {
    serde_json::to_string(used).map(|json| text(&json)).map_err(Error::internal)
}
