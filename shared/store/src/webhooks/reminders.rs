//! Notice that a key or a tenant is about to end: `REMINDER#<its id>`. `SENT#<end>` beside it keeps that from being given twice.

use std::time::Duration;

use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::{DAY, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Task, Wake, tasks};
use crate::db::item::{ItemKey, Record, number};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Store, Transaction};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reminder {
    pub about: Expiring,
    pub end: Timestamp,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Expiring {
    Key(KeyId),
    Tenant(TenantId),
}

#[derive(Serialize, Deserialize)]
struct Sent(Reminder);

impl Reminder {
    pub(crate) fn sent_key(&self) -> ItemKey {
        self.item_key().beside(ItemKind::SentReminder, format!("SENT#{}", self.end.millis()))
    }

    fn notice(&self) -> Duration {
        match self.about {
            Expiring::Key(_) => DAY * 7,
            Expiring::Tenant(_) => DAY * 3,
        }
    }
}

impl Record for Reminder {
    fn item_key(&self) -> ItemKey {
        let id = match &self.about {
            Expiring::Key(id) => id.as_str(),
            Expiring::Tenant(id) => id.as_str(),
        };
        ItemKey::root(ItemKind::Reminder, format!("REMINDER#{id}"))
    }
}

impl Record for Sent {
    fn item_key(&self) -> ItemKey {
        self.0.sent_key()
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.0.end)
    }
}

impl Store {
    pub async fn was_reminded(&self, reminder: &Reminder, now: Timestamp) -> Result<bool> {
        Ok(self.get::<Sent>(reminder.sent_key(), now).await?.is_some())
    }
}

impl Transaction {
    /// In place of any that is waiting. There is none for no end, or for one that has passed.
    pub fn remind(
        &mut self,
        about: Expiring,
        end: Option<Timestamp>,
        now: Timestamp,
    ) -> Result<()> {
        let Some(end) = end.filter(|end| now < *end) else { return Ok(()) };
        let reminder = Reminder { about, end };
        let (due, write) = (now.max(end - reminder.notice()), Write::put(&reminder)?);
        self.push(tasks::schedule(write, &Task::Remind(reminder), due, Wake::Sweep)?);
        Ok(())
    }

    /// It commits only if the reminder is still waiting, for the same end.
    pub fn end_reminder(&mut self, reminder: &Reminder) {
        let unchanged = Condition::Equals("end", number(reminder.end.millis()));
        self.push(Write::delete(reminder.item_key()).when(unchanged));
    }

    pub fn mark_reminded(&mut self, reminder: &Reminder, now: Timestamp) -> Result<()> {
        self.insert(&Sent(reminder.clone()), now)
    }
}
