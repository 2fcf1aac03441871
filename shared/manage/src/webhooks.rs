//! Publishing events, and managing a key's webhook secret.

pub mod endpoint_changes;
pub mod endpoints;

use std::time::Duration;

use keyward_core::credentials::key::Key;
use keyward_core::credentials::reach::Reach;
use keyward_core::error::{Code, Error, InField, Result};
use keyward_core::id::TenantId;
use keyward_core::secrets::secret::WebhookSecret;
use keyward_core::secrets::webhook_secrets::{MAX_OVERLAP, WebhookSecrets};
use keyward_core::time::Timestamp;
use keyward_core::webhooks::{Audience, Event, EventId, EventType, Recipient};
use keyward_store::webhooks::AttemptLog;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::credentials::keys;
use crate::{Actor, Work};

#[derive(Clone, Copy, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SecretRotation {
    /// How long the old secret goes on working: 7 days unless given, and at most. 0 ends every earlier secret now.
    #[schema(minimum = 0, maximum = 604_800, example = 604_800)]
    pub overlap_seconds: Option<i64>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct RotatedSecret {
    /// `null` in an idempotent replay.
    #[schema(value_type = Option<String>, required)]
    pub secret: String,
    pub rotated_at: Timestamp,
    pub previous_retained_until: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PublishedEvent {
    pub id: EventId,
    #[serde(rename = "type")]
    pub kind: EventType,
    pub created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct WebhookLog {
    pub id: String,
    pub event_id: EventId,
    pub event_type: EventType,
    /// Counts from 1, across redeliveries.
    pub attempt: u32,
    pub at: Timestamp,
    pub url: Option<String>,
    /// The receiver's HTTP status; `null` if it gave none.
    pub status: Option<u16>,
    pub duration_ms: u64,
    /// `null` on success.
    pub error: Option<String>,
    /// The first 1,024 bytes of the reply.
    pub response: Option<String>,
}

impl From<AttemptLog> for WebhookLog {
    fn from(log: AttemptLog) -> Self {
        Self {
            id: log.id,
            event_id: log.event_id,
            event_type: log.event_type,
            attempt: log.attempt,
            at: log.at,
            url: log.url,
            status: log.status,
            duration_ms: log.duration_ms,
            error: log.error,
            response: log.response,
        }
    }
}

impl From<Event> for PublishedEvent {
    fn from(event: Event) -> Self {
        Self { id: event.id, kind: event.kind, created_at: event.created_at }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Body<'a, T> {
    id: &'a EventId,
    #[serde(rename = "type")]
    kind: &'a EventType,
    created_at: Timestamp,
    data: &'a T,
}

impl SecretRotation {
    pub(crate) fn overlap(self) -> Result<Duration> {
        crate::span("overlapSeconds", self.overlap_seconds, MAX_OVERLAP, MAX_OVERLAP)
    }
}

impl Work {
    /// Stages an event, so that it commits with its cause or not at all.
    pub fn publish(
        &mut self,
        tenant: &TenantId,
        kind: &str,
        data: &impl Serialize,
        audience: Audience,
    ) -> Result<Event> {
        let (id, kind) =
            (EventId::at(self.now, &self.services.random), kind.parse().in_field("type")?);
        let body =
            serde_json::to_string(&Body { id: &id, kind: &kind, created_at: self.now, data })
                .map_err(Error::internal)?;
        let event =
            Event { id, tenant_id: tenant.clone(), kind, created_at: self.now, body, audience };
        self.transaction.publish(&event)?;
        Ok(event)
    }
}

/// Every key of the rotation chain that still works gets the new secret, since they share one webhook.
pub async fn rotate_secret(
    work: &mut Work,
    key: Key,
    rotation: SecretRotation,
) -> Result<RotatedSecret> {
    let overlap = rotation.overlap()?;
    work.may_touch(&key)?;
    keys::checks::stored(&key)?;
    keys::checks::api_key(&key)?;
    keys::checks::not_erased(work, &key).await?;
    keys::checks::alive(&key, work.now)?;
    let mates = keys::mates(work, &key).await?;
    mates.iter().try_for_each(|mate| work.may_touch(mate))?;
    successors_within_reach(work, &key, &mates)?;
    let (mut secrets, recipient) =
        (key.webhook_secrets.clone(), Recipient::Lineage(key.lineage.clone()));
    let rotated = replace_secret(work, &mut secrets, &recipient, overlap).await?;
    work.note("key.webhook_secret_rotated", Some(&key.tenant_id), Some(&key.id))?;
    for mut member in mates.into_iter().chain([key]) {
        member.webhook_secrets = secrets.clone();
        work.transaction.replace_key(&mut member)?;
    }
    Ok(rotated)
}

/// Puts a new secret in front of `secrets`, and stages the erasure of the old one.
pub(crate) async fn replace_secret(
    work: &mut Work,
    secrets: &mut WebhookSecrets,
    owner: &Recipient,
    overlap: Duration,
) -> Result<RotatedSecret> {
    let (keyring, random) = (work.keyring_to_open(secrets).await?, &work.services.random);
    let (secret, ends) = (WebhookSecret::generate(random), work.now + overlap);
    let new = WebhookSecrets::first(&secret, owner, &keyring.ring, random)?;
    *secrets = secrets.replaced_by(new, overlap, work.now)?;
    work.transaction.schedule_erasure(owner, ends)?;
    Ok(RotatedSecret {
        secret: secret.expose().to_owned(),
        rotated_at: work.now,
        previous_retained_until: ends,
    })
}

/// Whoever holds a key that is being replaced must not learn its successor's new secret.
fn successors_within_reach(work: &Work, key: &Key, mates: &[Key]) -> Result<()> {
    let Actor::Caller(caller) = &work.actor else { return Ok(()) };
    let (tenant, caller) = (caller.tenant(), caller.key());
    let newest = mates.iter().map(|mate| mate.generation).fold(key.generation, u32::max);
    if caller.lineage == key.lineage && caller.generation < newest {
        let message =
            "This key has been rotated. Use the key that replaced it to rotate the webhook secret.";
        return Err(Error::new(Code::ReachExceeded, message));
    }
    let mut successors =
        mates.iter().filter(|mate| !caller.is_admin() && mate.generation > key.generation);
    successors.try_for_each(|it| {
        Reach::of(caller, &work.services.settings)?.covers(&it.clone().under(tenant).policy)
    })
}
