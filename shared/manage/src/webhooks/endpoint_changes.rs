//! Saving a change to an endpoint, and disabling one on Keyward's own account.

use keyward_core::error::Result;
use keyward_core::webhooks::endpoint::{DisabledReason, Endpoint, EndpointId};
use keyward_core::webhooks::{Audience, ENDPOINT_DISABLED};
use serde_json::json;

use crate::Work;

/// Stages an endpoint that its failures have just disabled. The audit entry keeps a restore from enabling it.
pub fn save_disabled(work: &mut Work, endpoint: &mut Endpoint) -> Result<()> {
    announce_disabled(work, endpoint)?;
    save(work, endpoint, ENDPOINT_DISABLED)
}

/// Stages the event for an endpoint that Keyward has just disabled by itself.
fn announce_disabled(work: &mut Work, endpoint: &Endpoint) -> Result<()> {
    let data = json!({
        "id": endpoint.id,
        "tenantId": (!endpoint.is_operators()).then_some(&endpoint.tenant_id),
        "url": endpoint.url,
        "reason": endpoint.health.disabled.map(|(reason, _)| reason),
    });
    work.publish(&endpoint.tenant_id, ENDPOINT_DISABLED, &data, Audience::managers()).map(drop)
}

/// Disables an endpoint that a cascade has reached. This commits by itself, and yields to no pause.
pub(crate) async fn disable_for_cascade(work: &Work, id: &EndpointId) -> Result<()> {
    let mut attempts = work.attempts();
    loop {
        let mut work = attempts.next().await?;
        let Some(mut endpoint) = work.store().any_endpoint(id).await? else { return Ok(()) };
        match endpoint.health.disabled.replace((DisabledReason::Cascade, work.now)) {
            Some((DisabledReason::Cascade, _)) => return Ok(()),
            Some(_) => {}
            None => announce_disabled(&mut work, &endpoint)?,
        }
        save(&mut work, &mut endpoint, ENDPOINT_DISABLED)?;
        if work.commit().await? {
            return Ok(());
        }
    }
}

pub(super) fn save(work: &mut Work, endpoint: &mut Endpoint, change: &str) -> Result<()> {
    work.transaction.save(endpoint)?;
    note(work, endpoint, change)
}

pub(super) fn note(work: &mut Work, endpoint: &Endpoint, change: &str) -> Result<()> {
    work.note_about(change, Some(&endpoint.tenant_id), endpoint.id.to_string())
}
