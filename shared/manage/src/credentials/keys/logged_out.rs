//! A device that logs out stops working, but its tickets and sockets run on for a while, under its session.

use std::time::Duration;

use keyward_core::credentials::key::{Key, State};
use keyward_core::credentials::kind::Kind;
use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::MINUTE;

use crate::Work;

/// How long after a logout a socket is still sent events.
pub const GRACE: Duration = MINUTE.saturating_mul(15);

/// A device within that time, where neither it nor its session has been revoked.
pub struct LoggedOut {
    pub device: Key,
    /// If not, its session has expired: a ticket still connects, and is sent nothing.
    pub gets_events: bool,
}

pub async fn in_grace(work: &Work, mut devices: Vec<Key>) -> Result<Vec<LoggedOut>> {
    let (store, now) = (work.store(), work.now);
    devices.retain(|device| {
        device.logged_out
            && device.revoked_at.is_some_and(|at| now < at + GRACE)
            && device.policy.expires_at.is_none_or(|end| now < end)
    });
    let maker = |key: &Key| key.created_by.as_ref()?.parse::<KeyId>().ok();
    let sessions = store.keys_by_id(&Vec::from_iter(devices.iter().filter_map(maker))).await?;
    let masters = Vec::from_iter(sessions.iter().filter_map(Key::backer).cloned());
    let masters = store.keys_by_id(&masters).await?;
    let judged = devices.into_iter().filter_map(|device| {
        let session = sessions.iter().find(|it| Some(&it.id) == maker(&device).as_ref())?;
        let master = masters.iter().find(|it| Some(&it.id) == session.backer())?;
        (session.state != State::Revoked && session.is_backed_by(master, now))
            .then(|| LoggedOut { device, gets_events: session.is_usable(now) })
    });
    Ok(judged.collect())
}

/// The tenant's logged-out devices that have a ticket which would connect, or a socket that gets events.
pub async fn still_listening(work: &Work, tenant: &TenantId) -> Result<Vec<Key>> {
    let (store, now) = (work.store(), work.now);
    let devices = store.keys_by_id(&store.recent_logouts(tenant, now).await?).await?;
    if devices.is_empty() {
        return Ok(devices);
    }
    let (connections, mut listening) = (store.connections(tenant, now).await?, Vec::new());
    for LoggedOut { device, gets_events } in in_grace(work, devices).await? {
        if (gets_events && connections.iter().any(|it| it.device == device.id))
            || has_a_ticket(work, &device).await?
        {
            listening.push(device);
        }
    }
    Ok(listening)
}

async fn has_a_ticket(work: &Work, device: &Key) -> Result<bool> {
    let ticket = Kind::Ticket { device: device.id.clone() };
    let last_ends =
        device.revoked_at.zip(ticket.rules().lifetime.fixed()).map(|(at, life)| at + life);
    if last_ends.is_none_or(|end| end <= work.now) {
        return Ok(false);
    }
    let made =
        work.store().ledger(&device.tenant_id, Some((device.id.as_str(), ticket.noun()))).await?;
    Ok(work.store().keys_by_id(&made.keys).await?.iter().any(|it| it.is_usable(work.now)))
}
