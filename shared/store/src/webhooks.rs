//! The outbox.
//!
//! | `pk` | `sk` | Item |
//! |---|---|---|
//! | `EVENT#<tenant>#<id>` | `-` | An event |
//! | `TENANT#<id>` | `HOOK#<key>` | A key that has, or had, a `webhookUrl` |
//! | `LINE#<recipient>` | `DELIVERY#<event>` | A delivery, to a rotation chain or to an endpoint |
//! | `LINE#<first key>` | `ATTEMPT#<time>#<id>` | One attempt at it, listed by time |
//! | `LINE#<endpoint>` | `ATTEMPT#<event>#<time>#<id>` | The same, listed under its delivery |
//! | `LINE#<recipient>` | `ERASE#<time>` | A secret to erase |
//!
//! An item with work left to do carries a [`Task`], and is in the `byDue` index until that is done.

mod endpoints;
mod reminders;
mod replays;
mod slots;
pub mod sockets;
mod tasks;

use keyward_core::credentials::key::Key;
use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::Timestamp;
use keyward_core::webhooks::{Delivery, Event, EventId, EventType, RETENTION, Recipient};
use serde::{Deserialize, Serialize};

pub(crate) use self::endpoints::all as all_endpoints;
pub use self::endpoints::{Roster, endpoint_key};
pub use self::reminders::{Expiring, Reminder};
pub use self::replays::Replay;
pub use self::slots::{SLOTS, Slot};
pub use self::tasks::{DeliveryTask, Due, SIGNAL, SIGNALS, TASK, Task, Wake};
use crate::db::attributes::REVISION;
use crate::db::item::{ANY_TIME, ItemKey, Record, in_time_order};
use crate::db::range::{Page, PageRequest, Range};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Action, Permission, Store, Table, Transaction};

const HOOK: &str = "HOOK#";
const DELIVERY: &str = "DELIVERY#";
const ATTEMPT: &str = "ATTEMPT#";

pub const READ: Permission = Permission::new(Table::Webhooks, Action::Get);
pub const LIST: Permission = Permission::new(Table::Webhooks, Action::Query);
pub const PUBLISH: Permission = Permission::new(Table::Webhooks, Action::Put);

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Subscription {
    pub tenant_id: TenantId,
    pub key_id: KeyId,
    /// The key's, when it was last subscribed.
    pub revision: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AttemptLog {
    pub id: String,
    /// That of its event. 0.2.0 did not record it.
    pub tenant_id: Option<TenantId>,
    #[serde(rename = "line")]
    pub recipient: Recipient,
    pub event_id: EventId,
    pub event_type: EventType,
    pub attempt: u32,
    pub at: Timestamp,
    pub url: Option<String>,
    pub status: Option<u16>,
    pub duration_ms: u64,
    pub error: Option<String>,
    pub response: Option<String>,
}

impl Record for Event {
    fn item_key(&self) -> ItemKey {
        event_key(&self.tenant_id, &self.id)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.created_at + RETENTION)
    }
}

impl Record for Subscription {
    fn item_key(&self) -> ItemKey {
        ItemKey::new(ItemKind::Hook, of_tenant(&self.tenant_id), format!("{HOOK}{}", self.key_id))
    }
}

impl Record for Delivery {
    fn item_key(&self) -> ItemKey {
        delivery_key(&self.recipient, &self.event_id)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.created_at + RETENTION)
    }
}

impl Record for AttemptLog {
    fn item_key(&self) -> ItemKey {
        let event = matches!(self.recipient, Recipient::Endpoint(_)).then_some(&self.event_id);
        attempts(&self.recipient, event).item(ItemKind::Attempt, in_time_order(self.at, &self.id))
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.at + RETENTION)
    }
}

impl Store {
    pub async fn event(
        &self,
        tenant: &TenantId,
        id: &EventId,
        now: Timestamp,
    ) -> Result<Option<Event>> {
        self.get(event_key(tenant, id), now).await
    }

    pub async fn subscriptions(&self, tenant: &TenantId) -> Result<Vec<Subscription>> {
        self.walk(Range::of_table(Table::Webhooks, of_tenant(tenant), HOOK)).all(ANY_TIME).await
    }

    pub async fn delivery(
        &self,
        to: &Recipient,
        event: &EventId,
        now: Timestamp,
    ) -> Result<Option<Delivery>> {
        self.get(delivery_key(to, event), now).await
    }

    pub async fn list_deliveries(
        &self,
        to: &Recipient,
        request: &PageRequest,
        now: Timestamp,
        keep: impl Fn(&Delivery) -> bool,
    ) -> Result<Page<Delivery>> {
        self.page(deliveries(to), request, now, keep).await
    }

    /// A rotation chain's, or an endpoint's for one `event`.
    pub async fn list_attempts(
        &self,
        to: &Recipient,
        event: Option<&EventId>,
        request: &PageRequest,
        now: Timestamp,
        keep: impl Fn(&AttemptLog) -> bool,
    ) -> Result<Page<AttemptLog>> {
        self.page(attempts(to, event), request, now, keep).await
    }
}

impl Transaction {
    pub fn publish(&mut self, event: &Event) -> Result<()> {
        let task = Task::FanOut { tenant: event.tenant_id.clone(), event: event.id.clone() };
        self.push(tasks::schedule(Write::put(event)?, &task, event.created_at, Wake::Stream)?);
        Ok(())
    }

    pub fn subscribe(&mut self, key: &Key) -> Result<()> {
        self.push(Write::put(&Subscription {
            tenant_id: key.tenant_id.clone(),
            key_id: key.id.clone(),
            revision: Some(key.revision),
        })?);
        Ok(())
    }

    /// Unless the key has been subscribed again since this was read, as it is when an admin extends it.
    pub fn unsubscribe(&mut self, subscription: &Subscription) {
        let unchanged =
            subscription.revision.map_or(Condition::Lacks(REVISION), Condition::Revision);
        self.push(Write::delete(subscription.item_key()).when(unchanged));
    }

    /// Saves a delivery that is new, or unchanged since it was read. `wake` says what will bring a worker to it.
    pub fn save_delivery(&mut self, delivery: &mut Delivery, wake: Wake) -> Result<()> {
        let unchanged = Condition::unchanged(delivery.revision);
        delivery.revision += 1;
        let write = Write::put(delivery)?.when(unchanged);
        self.push(match delivery.due_at {
            Some(due) => {
                tasks::schedule(write, &Task::Deliver(DeliveryTask::of(delivery)), due, wake)?
            }
            None => write,
        });
        Ok(())
    }

    pub fn log_attempt(&mut self, attempt: &AttemptLog) -> Result<()> {
        self.push(Write::put(attempt)?);
        Ok(())
    }
}

/// Where a page of deliveries that ends with this event goes on from.
pub fn position_of(event: &EventId) -> String {
    format!("{DELIVERY}{event}")
}

fn event_key(tenant: &TenantId, id: &EventId) -> ItemKey {
    ItemKey::root(ItemKind::Event, format!("EVENT#{tenant}#{id}"))
}

pub(crate) fn delivery_key(to: &Recipient, event: &EventId) -> ItemKey {
    deliveries(to).item(ItemKind::Delivery, event)
}

fn deliveries(to: &Recipient) -> Range {
    Range::of_table(Table::Webhooks, partition_of(to), DELIVERY)
}

fn attempts(to: &Recipient, event: Option<&EventId>) -> Range {
    let event = event.map(|event| format!("{event}#")).unwrap_or_default();
    Range::of_table(Table::Webhooks, partition_of(to), &format!("{ATTEMPT}{event}"))
}

fn of_tenant(tenant: &TenantId) -> String {
    format!("TENANT#{tenant}")
}

fn partition_of(recipient: &impl std::fmt::Display) -> String {
    format!("LINE#{recipient}")
}
