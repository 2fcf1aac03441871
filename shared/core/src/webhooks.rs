//! Events, their deliveries, and when a delivery is tried again.

mod audience;
pub mod endpoint;
pub(crate) mod event_type;
pub mod outbound;
pub(crate) mod outcome;
pub mod signature;

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

pub use self::audience::Audience;
use crate::credentials::key::Key;
use crate::credentials::scope::WEBHOOKS_MANAGE;
use crate::error::{Error, Result};
use crate::id::{KeyId, TenantId};
use crate::id_type;
use crate::random::Random;
use crate::tenants::tier::TierRef;
use crate::time::{DAY, HOUR, Timestamp};
use crate::webhooks::endpoint::{Endpoint, EndpointId};
pub use crate::webhooks::event_type::EventType;
pub use crate::webhooks::outcome::Outcome;

pub const RETENTION: Duration = DAY.saturating_mul(30);
pub const ENDPOINT_DISABLED: &str = "endpoint.disabled";
pub const STATEMENT_FINAL: &str = "statement.final";
pub const TENANT_ERASED: &str = "tenant.erased";
pub const MAX_REDELIVERIES: u32 = 5;
/// Seconds to wait after each failure in turn. The failure after the last wait is final.
const WAITS: [u64; 9] = [5, 30, 120, 480, 1_800, 7_200, 21_600, 28_800, 28_800];
const MOST_JITTER: f64 = 0.2;

id_type!(
    /// An event's id. It is the same in every attempt, so receivers can drop repeats by it.
    #[schema(example = "evt_01a31b6f2c40Vd8Kq2LmX7cR")]
    EventId,
    "evt_"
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

/// Where deliveries go: to a rotation chain, named by its first key, or to an endpoint.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Recipient {
    Lineage(KeyId),
    Endpoint(EndpointId),
}

/// One event on its way to one recipient.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Delivery {
    pub event_id: EventId,
    pub tenant_id: TenantId,
    #[serde(rename = "line")]
    pub recipient: Recipient,
    /// Where to start looking for the newest key of a rotation chain.
    pub key_id: Option<KeyId>,
    /// It goes to the operator, and so takes none of its tenant's share of the workers.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_operators: bool,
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
    /// When it failed for good, or was skipped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missed_at: Option<Timestamp>,
    pub revision: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum DeliveryStatus {
    Pending,
    Retrying,
    Delivered,
    Failed,
    /// Its endpoint was disabled, or no longer takes its type.
    Skipped,
}

impl fmt::Display for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lineage(id) => id.fmt(f),
            Self::Endpoint(id) => id.fmt(f),
        }
    }
}

impl Event {
    /// The operator hears about every tenant, so its copy says which.
    pub fn body_for(&self, is_operators: bool) -> String {
        match self.body.strip_prefix('{').filter(|_| is_operators) {
            Some(members) => format!(r#"{{"tenantId":"{}",{members}"#, self.tenant_id),
            None => self.body.clone(),
        }
    }

    /// The body for a key's `webhookUrl`. An endpoint's URL may hold a token, so it is only for a key that can list endpoints.
    pub fn body_for_key(&self, key: &Key) -> Result<String> {
        let names_a_url =
            self.kind.as_str() == ENDPOINT_DISABLED && self.audience.includes_operator();
        if !names_a_url || key.webhook_has_scope(WEBHOOKS_MANAGE) {
            return Ok(self.body.clone());
        }
        let mut body: Value = serde_json::from_str(&self.body).map_err(Error::damaged)?;
        body.pointer_mut("/data/url").map(Value::take);
        Ok(body.to_string())
    }

    /// Whether the operator is still sent it once its tenant is erased.
    pub fn outlives_its_tenant(&self) -> bool {
        self.audience.includes_operator() && outlives_its_tenant(&self.kind)
    }

    /// Whether the endpoint asks for events of this type. A test is sent whatever it asks for.
    pub fn is_wanted_by(&self, endpoint: &Endpoint) -> bool {
        self.audience.is_a_test() || endpoint.takes(&self.kind)
    }
}

impl Delivery {
    pub fn to_key(event: &Event, key: &Key, now: Timestamp) -> Self {
        let recipient = Recipient::Lineage(key.lineage.clone());
        Self { key_id: Some(key.id.clone()), ..Self::new(event, recipient, &key.policy.tier, now) }
    }

    /// `tier` is that of the endpoint's owner.
    pub fn to_endpoint(event: &Event, endpoint: &Endpoint, tier: &TierRef, now: Timestamp) -> Self {
        let mut delivery = Self::new(event, Recipient::Endpoint(endpoint.id.clone()), tier, now);
        delivery.is_operators = endpoint.is_operators();
        if endpoint.health.disabled.is_some() {
            delivery.skip(event.created_at);
        }
        delivery
    }

    fn new(event: &Event, recipient: Recipient, tier: &TierRef, now: Timestamp) -> Self {
        Self {
            event_id: event.id.clone(),
            tenant_id: event.tenant_id.clone(),
            recipient,
            key_id: None,
            is_operators: false,
            kind: event.kind.clone(),
            created_at: event.created_at,
            priority: tier.tier().is_ok_and(|tier| tier.has_feature("priority")),
            status: DeliveryStatus::Pending,
            attempts: 0,
            failures: 0,
            redeliveries: 0,
            due_at: Some(now),
            last_attempt_at: None,
            last_status: None,
            missed_at: None,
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
        let wait =
            WAITS.get(self.failures as usize).filter(|_| !outcome.hopeless && !outcome.is_gone());
        let wait = wait.map(|seconds| {
            Duration::from_secs(*seconds).mul_f64(1.0 + MOST_JITTER * random.fraction())
        });
        self.failures += 1;
        self.due_at =
            wait.map(|wait| now + wait.max(outcome.retry_after.unwrap_or_default().min(HOUR)));
        self.status =
            if wait.is_some() { DeliveryStatus::Retrying } else { DeliveryStatus::Failed };
        self.missed_at = wait.is_none().then_some(now);
    }

    /// As [`Event::outlives_its_tenant`].
    pub fn outlives_its_tenant(&self) -> bool {
        self.is_operators && outlives_its_tenant(&self.kind)
    }

    pub fn skip(&mut self, now: Timestamp) {
        (self.status, self.due_at, self.missed_at) = (DeliveryStatus::Skipped, None, Some(now));
    }

    /// Starts the schedule afresh.
    pub fn requeue(&mut self, now: Timestamp) {
        (self.status, self.due_at, self.failures) = (DeliveryStatus::Pending, Some(now), 0);
        (self.redeliveries, self.missed_at) = (self.redeliveries.saturating_add(1), None);
    }
}

/// The last bill, and the news that the erasure is complete.
fn outlives_its_tenant(kind: &EventType) -> bool {
    [STATEMENT_FINAL, TENANT_ERASED].contains(&kind.as_str())
}

#[cfg(test)]
mod tests;
