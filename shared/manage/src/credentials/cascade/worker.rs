//! Finishing the cascades that their requests did not. A key that removed itself cannot ask again.

use std::time::Duration;

use futures_util::future::join_all;
use keyward_auth::Services;
use keyward_core::audit::Origin;
use keyward_core::error::Result;
use keyward_core::time::Timestamp;
use keyward_store::credentials::cascades::Cascade;
use keyward_store::{Action, Permission, Table};
use tokio::time::timeout;

use crate::permissions::{CASCADE, CASCADE_TO_ENDPOINTS, REVOKE};
use crate::{Actor, Work};

const AT_ONCE: usize = 8;
/// How long a cascade runs before the next ones get a turn.
const TURN: Duration = Duration::from_secs(10);

/// All that the worker does in the store.
pub fn permissions() -> Vec<Permission> {
    let own = [
        Permission::new(Table::Keys, Action::Get),
        Permission::new(Table::Counters, Action::Update),
    ];
    Permission::widest(&[&own, REVOKE, CASCADE, CASCADE_TO_ENDPOINTS].concat())
}

/// Works until every cascade that started by this time is complete. One that fails does not stop the others.
pub async fn finish_all(services: &Services, started_by: Timestamp) -> Result<()> {
    let services =
        Services { store: services.store.limited_to(permissions().into()), ..services.clone() };
    loop {
        let (mut cascades, mut outcome, mut unfinished) =
            (services.store.cascades(), Ok(()), false);
        loop {
            let mut batch = Vec::new();
            while batch.len() < AT_ONCE
                && let Some(cascade) = cascades.next::<Cascade>(started_by).await?
            {
                batch.extend(Some(cascade).filter(|cascade| cascade.started_at <= started_by));
            }
            if batch.is_empty() {
                break;
            }
            for turn in join_all(batch.iter().map(|cascade| turn(&services, cascade))).await {
                unfinished |= turn.is_none();
                outcome = outcome.and(turn.unwrap_or(Ok(())));
            }
        }
        if !unfinished {
            return outcome;
        }
    }
}

/// `None` if its time ran out.
async fn turn(services: &Services, cascade: &Cascade) -> Option<Result<()>> {
    let origin = Origin {
        address: cascade.ip.as_ref().and_then(|ip| ip.parse().ok()),
        route: cascade.route.clone(),
        request_id: cascade.request_id.clone(),
    };
    let actor = cascade.actor.clone().map_or(Actor::Nobody, Actor::WorkerFor);
    let work =
        Work::new(services.clone(), actor).for_request(origin, None).by(cascade.person.clone());
    let outcome = timeout(TURN, super::run(&work, cascade)).await.ok()?;
    Some(outcome.inspect_err(|error| {
        tracing::error!(keyId = %cascade.key_id, cause = error.cause, "a cascade will be tried again");
    }))
}
