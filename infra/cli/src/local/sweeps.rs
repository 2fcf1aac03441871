//! Timers in place of the schedules that start the cascade, schedule and erasure workers.

use keyward_auth::Services;
use keyward_core::time::SECOND;
use keyward_manage::credentials::cascade;
use keyward_manage::credentials::revocation::REQUEST_TIME;
use keyward_manage::tenants::{erasure, schedule};

/// Takes up at once what an earlier process left, and leaves a newer cascade to its request while that can run.
pub async fn cascades(services: Services) {
    let process_started_at = services.clock.now();
    loop {
        let started_by = process_started_at.max(services.clock.now() - REQUEST_TIME);
        if let Err(error) = cascade::finish_all(&services, started_by).await {
            tracing::error!(%error, "cascades will be tried again");
        }
        tokio::time::sleep(SECOND).await;
    }
}

pub async fn schedules(services: Services) {
    loop {
        if let Err(error) = schedule::worker::run_due(&services).await {
            tracing::error!(%error, "tenants' schedules will be tried again");
        }
        tokio::time::sleep(SECOND).await;
    }
}

pub async fn erasures(services: Services) {
    loop {
        if let Err(error) = erasure::run_due(&services).await {
            tracing::error!(%error, "erasures will be tried again");
        }
        tokio::time::sleep(SECOND).await;
    }
}
