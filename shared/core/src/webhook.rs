//! Events, their deliveries, and when a delivery is tried again.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::id::{KeyId, TenantId};
use crate::key::Key;
use crate::random::Random;
use crate::text::quoted;
use crate::time::{DAY, HOUR, Timestamp};
use crate::{checked_string, id_type};

pub const RETENTION: Duration = DAY.saturating_mul(30);
pub const MAX_REDELIVERIES: u32 = 5;
/// Seconds to wait after each failure in turn. The failure after the last wait is final.
const WAITS: [u64; 9] = [5, 30, 120, 480, 1_800, 7_200, 21_600, 28_800, 28_800];
const MOST_JITTER: f64 = 0.2;
const GONE: u16 = 410;

id_type!(
    /// An event's id. It is the same in every attempt, so receivers can drop repeats by it.
    #[schema(example = "evt_01a31b6f2c40Vd8Kq2LmX7cR")]
    EventId,
    "evt_"
);

checked_string!(
    /// What happened, such as `order.shipped`.
    #[schema(example = "order.shipped", pattern = "^[A-Za-z0-9_.:-]{1,100}$")]
    EventType,
    |text| match (1..=100).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"_.:-".contains(&b)) {
        true => Ok(()),
        false => Err(format!("{} is not 1 to 100 letters, digits and _ . : -", quoted(text))),
    }
);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Event {
    pub id: EventId,
    pub tenant_id: TenantId,
    #[serde(rename = "type")]
    pub kind: EventType,
    pub created_at: Timestamp,
    /// The JSON that is sent, byte for byte.
    pub body: String,
    pub audience: Audience,
}

/// Which of a tenant's keys an event is for. A filter that is not set lets all through.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Audience {
    /// One line of rotations, by its first key.
    pub line: Option<KeyId>,
    pub scope: Option<String>,
    pub subaccount: Option<u32>,
}

/// One event on its way to one line of keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Delivery {
    pub event_id: EventId,
    pub tenant_id: TenantId,
    pub line: KeyId,
    /// Where to start looking for the newest key of the line.
    pub key_id: KeyId,
    #[serde(rename = "type")]
    pub kind: EventType,
    pub created_at: Timestamp,
    pub priority: bool,
    pub status: DeliveryStatus,
    pub attempts: u32,
    /// Failures since it was last queued by hand or by its event.
    pub failures: u32,
    pub redeliveries: u32,
    /// When it is next tried. While an attempt runs, when that attempt is given up for dead.
    pub due_at: Option<Timestamp>,
    pub last_attempt_at: Option<Timestamp>,
    pub last_status: Option<u16>,
    pub revision: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum DeliveryStatus {
    Pending,
    Retrying,
    Delivered,
    Failed,
}

/// How one attempt went.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub status: Option<u16>,
    pub error: Option<String>,
    pub reply: Option<String>,
    pub retry_after: Option<Duration>,
    /// Trying again cannot help.
    pub hopeless: bool,
}

impl Audience {
    /// Keys that have `scope`.
    pub fn holding(scope: &str) -> Self {
        Self { scope: Some(scope.to_owned()), ..Self::default() }
    }

    pub fn within(self, subaccount: u32) -> Self {
        Self { subaccount: Some(subaccount), ..self }
    }

    pub fn includes(&self, key: &Key) -> bool {
        self.line.as_ref().is_none_or(|line| *line == key.lineage)
            && self.scope.as_ref().is_none_or(|scope| key.has_scope(scope))
            && self.subaccount.is_none_or(|subaccount| key.policy.reaches(subaccount))
    }
}

impl Delivery {
    pub fn new(event: &Event, key: &Key, now: Timestamp) -> Self {
        Self {
            event_id: event.id.clone(),
            tenant_id: event.tenant_id.clone(),
            line: key.lineage.clone(),
            key_id: key.id.clone(),
            kind: event.kind.clone(),
            created_at: event.created_at,
            priority: key.policy.tier.tier().is_ok_and(|tier| tier.has_feature("priority")),
            status: DeliveryStatus::Pending,
            attempts: 0,
            failures: 0,
            redeliveries: 0,
            due_at: Some(now),
            last_attempt_at: None,
            last_status: None,
            revision: 0,
        }
    }

    /// Takes in an attempt that ended at `now`.
    pub fn record(&mut self, outcome: &Outcome, now: Timestamp, random: &Random) {
        self.attempts += 1;
        (self.last_attempt_at, self.last_status) = (Some(now), outcome.status);
        if outcome.succeeded() {
            (self.status, self.due_at) = (DeliveryStatus::Delivered, None);
            return;
        }
        let wait = WAITS
            .get(self.failures as usize)
            .filter(|_| !outcome.hopeless && outcome.status != Some(GONE));
        let wait = wait.map(|seconds| {
            Duration::from_secs(*seconds).mul_f64(1.0 + MOST_JITTER * random.fraction())
        });
        self.failures += 1;
        self.due_at =
            wait.map(|wait| now + wait.max(outcome.retry_after.unwrap_or_default().min(HOUR)));
        self.status =
            if wait.is_some() { DeliveryStatus::Retrying } else { DeliveryStatus::Failed };
    }

    /// Starts the schedule afresh.
    pub fn requeue(&mut self, now: Timestamp) {
        (self.status, self.due_at, self.failures) = (DeliveryStatus::Pending, Some(now), 0);
        self.redeliveries += 1;
    }
}

impl Outcome {
    pub fn failed(error: impl Into<String>) -> Self {
        Self { error: Some(error.into()), ..Self::default() }
    }

    pub fn hopeless(error: &str) -> Self {
        Self { hopeless: true, ..Self::failed(error) }
    }

    pub fn succeeded(&self) -> bool {
        matches!(self.status, Some(200..300))
    }
}

#[cfg(test)]
mod tests;
