//! Making attempts: claim a delivery, send it, record how it went.

use std::time::Duration;

use futures_util::future::join_all;
use keyward_auth::metrics::Metric;
use keyward_core::error::Result;
use keyward_core::fields::WebhookUrl;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::signature::{self, standard};
use keyward_core::webhooks::{Delivery, Outcome};
use keyward_manage::Work;
use keyward_store::webhooks::{AttemptLog, DeliveryTask, Task, Wake};

use super::Worker;
use super::target::{self, Target, Unsent};

/// How long an attempt may take, with its store calls, before another worker may make it.
const LEASE: Duration = Duration::from_secs(30);
/// A longer wait is left to the sweep. SQS holds only so many messages in flight, and one dead
/// endpoint must not be able to use them all up.
const LONGEST_MESSAGE_WAIT: Duration = Duration::from_secs(600);

/// What to do with the message that pointed at a delivery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// It is not needed any more.
    Done,
    WaitUntil(Timestamp),
    /// The tenant is using its whole share of the workers.
    Busy,
}

impl Worker {
    /// Attempts one tenant's deliveries from one queue side by side, in one of that tenant's slots.
    /// So however long its endpoint hangs, it holds only a few workers.
    pub async fn deliver(&self, tasks: &[DeliveryTask]) -> Vec<Result<Next>> {
        let (store, now) = (&self.services.store, self.services.clock.now());
        let Some(first) = tasks.first() else { return Vec::new() };
        let slot = match store.take_slot(&first.tenant, first.priority, now, now + LEASE).await {
            Ok(Some(slot)) => slot,
            other => return vec![other.map(|_| Next::Busy); tasks.len()],
        };
        let attempt = async |task: &DeliveryTask| {
            let outcome = self.attempt(task).await;
            self.or_set_aside(&Task::Deliver(task.clone()), outcome, Next::Done).await
        };
        let results = join_all(tasks.iter().map(attempt)).await;
        if let Err(error) = store.release_slot(slot).await {
            tracing::warn!(%error, "a slot stays taken until its lease ends");
        }
        results
    }

    async fn attempt(&self, task: &DeliveryTask) -> Result<Next> {
        let mut work = self.work();
        let Some(mut delivery) =
            work.store().delivery(&task.recipient, &task.event, work.now).await?
        else {
            return Ok(Next::Done);
        };
        if delivery.due_at.is_none_or(|due| due > work.now) {
            return Ok(next(&delivery, work.now));
        }
        delivery.due_at = Some(work.now + LEASE);
        work.transaction.save_delivery(&mut delivery, Wake::Message)?;
        if !work.commit().await? {
            return Ok(Next::WaitUntil(work.now + LEASE));
        }
        let started = tokio::time::Instant::now();
        let (url, outcome) = match target::of(&work, &delivery).await? {
            Ok(target) => (Some(target.url.clone()), self.send(&work, &delivery, target).await?),
            Err(Unsent::Failed(url, outcome)) => (url, outcome),
            Err(Unsent::Skipped) => {
                delivery.skip(work.now);
                work.transaction.save_delivery(&mut delivery, Wake::Sweep)?;
                return work.commit().await.map(|_| Next::Done);
            }
        };
        self.record(delivery, url, outcome, started.elapsed()).await
    }

    async fn send(&self, work: &Work, delivery: &Delivery, target: Target) -> Result<Outcome> {
        let Target { url, secrets, body, endpoint } = target;
        let (keyring, now) = (work.keyring_to_open(&secrets).await?, self.services.clock.now());
        let secrets = secrets.live(&delivery.recipient, &keyring.ring, now)?;
        let mut headers =
            standard::sign(&secrets, delivery.event_id.as_str(), now, body.as_bytes()).to_vec();
        headers.push((
            &self.services.settings.signature_header,
            signature::sign(&secrets, now, body.as_bytes()),
        ));
        let outcome = self.sender.post(&url, headers, body).await;
        if let Some(endpoint) = &endpoint {
            // The attempt must be recorded whatever becomes of this. The next one says the same again.
            _ = self
                .record_health(endpoint, &outcome, &keyring.ring)
                .await
                .inspect_err(super::report);
        }
        Ok(outcome)
    }

    async fn record(
        &self,
        mut delivery: Delivery,
        url: Option<WebhookUrl>,
        outcome: Outcome,
        took: Duration,
    ) -> Result<Next> {
        let mut work = self.work();
        delivery.record(&outcome, work.now, &self.services.random);
        let log = AttemptLog {
            // Led by the attempt's number, which orders attempts that share a millisecond.
            id: format!("att_{:03}{}", delivery.attempts, self.services.random.base62(16)),
            tenant_id: Some(delivery.tenant_id.clone()),
            recipient: delivery.recipient.clone(),
            event_id: delivery.event_id.clone(),
            event_type: delivery.kind.clone(),
            attempt: delivery.attempts,
            at: work.now,
            url: url.map(|url| url.to_string()),
            status: outcome.status,
            duration_ms: took.as_millis().try_into().unwrap_or(u64::MAX),
            error: outcome.error,
            response: outcome.reply,
        };
        tracing::info!(eventId = %log.event_id, keyId = delivery.key_id.as_ref().map(|id| id.as_str()), recipient = %delivery.recipient, attempt = log.attempt, status = log.status, outcome = ?delivery.status, "webhook");
        log.error
            .as_ref()
            .map_or(Metric::WebhooksDelivered, |_| Metric::WebhookAttemptsFailed)
            .count(work.now);
        let next = next(&delivery, work.now);
        work.transaction.save_delivery(
            &mut delivery,
            if next == Next::Done { Wake::Sweep } else { Wake::Message },
        )?;
        work.transaction.log_attempt(&log)?;
        if work.commit().await? {
            return Ok(next);
        }
        // A redelivery or another worker has taken the delivery over. This attempt still happened.
        work.transaction.log_attempt(&log)?;
        work.commit().await.map(|_| Next::Done)
    }
}

fn next(delivery: &Delivery, now: Timestamp) -> Next {
    delivery
        .due_at
        .filter(|due| *due <= now + LONGEST_MESSAGE_WAIT)
        .map_or(Next::Done, Next::WaitUntil)
}
