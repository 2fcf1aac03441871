//! Work that is left to do. The table is the record of it; a queue message only points here.

use std::time::Duration;

use keyward_core::error::{Error, Result};
use keyward_core::fields::as_json_text;
use keyward_core::id::TenantId;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::endpoint::EndpointId;
use keyward_core::webhooks::{Delivery, EventId, Recipient};
use serde::{Deserialize, Serialize};

use super::{Reminder, delivery_key, event_key, partition_of};
use crate::db::index::BY_DUE;
use crate::db::item::{ItemKey, Record, decode_or_skip, in_time_order, number, text, text_in};
use crate::db::range::{Range, Walk};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Store, Table, Transaction};

/// The attribute that holds an item's [`Task`], as JSON.
pub const TASK: &str = "task";
/// The stream's filter passes only items whose `SIGNAL` is one of `SIGNALS`.
pub const SIGNAL: &str = "signal";
/// These and `LISTS` are each for the tasks that 0.1.0 knows, and for the others, at which it would stop.
pub const SIGNALS: [&str; 2] = ["new", "new2"];
const LISTS: [&str; 2] = ["DUE", "DUE2"];
const SWEEP_AT: &str = "sweepAt";
/// How long the stream and the queues get before the sweep steps in.
const OVERDUE: Duration = Duration::from_secs(120);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Task {
    FanOut {
        tenant: TenantId,
        event: EventId,
    },
    Deliver(DeliveryTask),
    Erase {
        #[serde(rename = "line")]
        recipient: Recipient,
        at: Timestamp,
    },
    Replay {
        endpoint: EndpointId,
    },
    Remind(Reminder),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DeliveryTask {
    /// Whose share of the workers it takes.
    pub tenant: TenantId,
    #[serde(rename = "line")]
    pub recipient: Recipient,
    pub event: EventId,
    pub priority: bool,
}

/// What is expected to bring a worker to a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wake {
    /// This very write, through the stream.
    Stream,
    /// A message that is already in a queue.
    Message,
    Sweep,
}

/// What the index holds of a task.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Due {
    #[serde(with = "as_json_text")]
    pub task: Task,
    /// Until then, something else is expected to see to it.
    pub sweep_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
struct Erasure {
    #[serde(rename = "line")]
    recipient: Recipient,
    at: Timestamp,
}

impl Record for Erasure {
    fn item_key(&self) -> ItemKey {
        Task::Erase { recipient: self.recipient.clone(), at: self.at }.item_key()
    }
}

impl Task {
    /// Its list and its signal.
    fn marks(&self) -> (&'static str, &'static str) {
        match self {
            Self::FanOut { .. }
            | Self::Deliver(DeliveryTask { recipient: Recipient::Lineage(_), .. })
            | Self::Erase { recipient: Recipient::Lineage(_), .. } => (LISTS[0], SIGNALS[0]),
            _ => (LISTS[1], SIGNALS[1]),
        }
    }

    pub(super) fn item_key(&self) -> ItemKey {
        match self {
            Self::Remind(reminder) => reminder.item_key(),
            Self::Replay { endpoint } => {
                ItemKey::new(ItemKind::Replay, partition_of(endpoint), "REPLAY".to_owned())
            }
            Self::FanOut { tenant, event } => event_key(tenant, event),
            Self::Deliver(task) => delivery_key(&task.recipient, &task.event),
            Self::Erase { recipient, at } => ItemKey::new(
                ItemKind::OldSecret,
                partition_of(recipient),
                format!("ERASE#{}", at.millis()),
            ),
        }
    }
}

impl DeliveryTask {
    pub fn of(delivery: &Delivery) -> Self {
        Self {
            tenant: if delivery.is_operators {
                TenantId::admin()
            } else {
                delivery.tenant_id.clone()
            },
            recipient: delivery.recipient.clone(),
            event: delivery.event_id.clone(),
            priority: delivery.priority,
        }
    }
}

impl Store {
    /// Walks that together yield every [`Due`] task at `now`, each oldest first.
    pub fn due(&self, now: Timestamp) -> Vec<Walk> {
        self.walk(due_by(now).lowest_first()).by_shard()
    }

    /// Those that have fallen due since a time, oldest first. It does not read an older backlog.
    pub async fn due_since(&self, since: Timestamp, now: Timestamp) -> Result<Vec<Task>> {
        let (mut walk, mut tasks) = (self.walk(due_by(now)).fetching(8), Vec::new());
        let earliest = in_time_order(since, "");
        while let Some(item) = walk.next_item().await?
            && text_in(&item, BY_DUE.sort) >= Some(&earliest)
        {
            tasks.extend(decode_or_skip(item, now).map(|due: Due| due.task));
        }
        tasks.reverse();
        Ok(tasks)
    }

    /// Keeps later sweeps from queueing a task again until `until`.
    pub async fn postpone_sweep(&self, due: &Due, until: Timestamp) -> Result<()> {
        let unchanged = Condition::Equals(SWEEP_AT, number(due.sweep_at.millis()));
        self.update(
            Write::update(due.task.item_key())
                .set(SWEEP_AT, number(until.millis()))
                .remove(SIGNAL)
                .when(unchanged),
        )
        .await
        .map(drop)
    }

    /// Leaves a task that cannot be done out of every sweep until `until`. It is not lost: a later version may read it.
    pub async fn set_aside(&self, task: &Task, until: Timestamp) -> Result<()> {
        let write = Write::update(task.item_key())
            .set(SWEEP_AT, number(until.millis()))
            .set(BY_DUE.sort, text(&in_time_order(until, "")))
            .remove(SIGNAL)
            .when(Condition::Has(TASK));
        self.update(write).await.map(drop)
    }

    /// For a fan-out or an erasure. A delivery is finished by saving it.
    pub async fn finish_task(&self, task: &Task) -> Result<()> {
        if let Task::Erase { .. } = task {
            return self.commit(Write::delete(task.item_key()).into()).await.map(drop);
        }
        let done = Write::update(task.item_key()).when(Condition::Exists);
        self.update(
            [TASK, SIGNAL, SWEEP_AT, BY_DUE.partition, BY_DUE.sort]
                .into_iter()
                .fold(done, Write::remove),
        )
        .await
        .map(drop)
    }
}

impl Transaction {
    pub fn schedule_erasure(&mut self, recipient: &Recipient, at: Timestamp) -> Result<()> {
        let write = Write::put(&Erasure { recipient: recipient.clone(), at })?;
        self.push(schedule(
            write,
            &Task::Erase { recipient: recipient.clone(), at },
            at,
            Wake::Sweep,
        )?);
        Ok(())
    }
}

fn due_by(now: Timestamp) -> Range {
    Range::of_lists(Table::Webhooks, &BY_DUE, &LISTS).beyond(Some(in_time_order(now, "~")))
}

/// Adds a task to the item that `put` writes.
pub(super) fn schedule(put: Write, task: &Task, due: Timestamp, wake: Wake) -> Result<Write> {
    let json = serde_json::to_string(task).map_err(Error::internal)?;
    let (list, signal) = task.marks();
    let (list, shard) = BY_DUE.entry(list, &json);
    let sweep_at = if wake == Wake::Sweep { due } else { due + OVERDUE };
    let put = put
        .with(TASK, text(&json))
        .with(SWEEP_AT, number(sweep_at.millis()))
        .with(list, text(&shard))
        .with(BY_DUE.sort, text(&in_time_order(due, "")));
    Ok(if wake == Wake::Stream { put.with(SIGNAL, text(signal)) } else { put })
}
