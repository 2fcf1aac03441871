//! What an attempt does to its endpoint: it may be failing, be disabled, or move to the newest pepper.

use keyward_core::error::Result;
use keyward_core::secrets::pepper::Ring;
use keyward_core::webhooks::Outcome;
use keyward_core::webhooks::endpoint::Endpoint;
use keyward_manage::webhooks::endpoint_changes;

use super::Worker;

impl Worker {
    /// `seen` is the endpoint as it was before the attempt.
    pub(super) async fn record_health(
        &self,
        seen: &Endpoint,
        outcome: &Outcome,
        ring: &Ring,
    ) -> Result<()> {
        let pattern = self.work();
        let (mut attempts, mut known) = (pattern.attempts(), Some(seen.clone()));
        while let Some(mut endpoint) = known.filter(|it| it.health.starts == seen.health.starts) {
            let (mut work, before) = (attempts.next().await?, endpoint.health.clone());
            endpoint.health.record(outcome, work.now);
            let peppers = || endpoint.secrets.peppers();
            let moves =
                peppers().any(|it| it < ring.newest()) && peppers().all(|it| ring.holds(it));
            if moves {
                endpoint.secrets =
                    endpoint.secrets.resealed(&endpoint.id, ring, &work.services.random)?;
            } else if endpoint.health == before {
                break;
            }
            match endpoint.health.disabled == before.disabled {
                true => work.transaction.save(&mut endpoint)?,
                false => endpoint_changes::save_disabled(&mut work, &mut endpoint)?,
            }
            if work.commit().await? {
                break;
            }
            known = work.store().any_endpoint(&seen.id).await?;
        }
        Ok(())
    }
}
