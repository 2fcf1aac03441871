//! The four steps of a Secrets Manager rotation. Each starts from what the secret holds now, so any
//! of them can be repeated, and can run while the command line changes the ring.
//!
//! `createSecret` stores the ring and one new pepper as `AWSPENDING`, the next two steps check that, and `finishSecret`
//! makes it current. A rotation that is overtaken or too slow is abandoned, and its `AWSPENDING` is removed so that the
//! next one can start.

use keyward_core::audit::AuditEntry;
use keyward_core::error::{Error, Result};
use keyward_core::secrets::pepper::Ring;
use keyward_store::secrets::vault::{Current, PepperSecret, Version};
use serde::Deserialize;

use super::{PROMOTION_TIME, ROTATED, commit_entry};
use crate::Work;

/// The event that Secrets Manager sends.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Request {
    pub step: Step,
    pub secret_id: String,
    /// The id of the version that this rotation makes.
    pub client_request_token: String,
    pub rotation_token: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Step {
    #[serde(rename = "createSecret")]
    Create,
    /// No other system has to learn of a pepper, so this step only checks.
    #[serde(rename = "setSecret")]
    Set,
    #[serde(rename = "testSecret")]
    Test,
    #[serde(rename = "finishSecret")]
    Finish,
}

pub async fn run(work: Work, secret: &PepperSecret, request: &Request) -> Result<()> {
    if request.secret_id != secret.id() {
        return Err(Error::invalid("SecretId", "is not this stack's pepper secret"));
    }
    let (step, token) = (request.step, request.client_request_token.as_str());
    let current = secret.current().await?;
    let Some(Version { ring, is_pending }) = secret.version(token).await? else {
        return match step {
            Step::Create => {
                let ring = current.ring.rotated(work.now, &work.services.random)?;
                secret.put_pending(token, &ring, request.rotation_token.as_deref()).await
            }
            // Turning the schedule on runs this step alone. That the current ring was read is the test.
            Step::Test => Ok(()),
            Step::Set | Step::Finish => {
                Err(Error::conflict("This rotation has no ring yet: createSecret comes first."))
            }
        };
    };
    let abandon = async |why: &str| {
        // A version's value cannot change, so no retry could succeed, and the label would block the next rotation.
        if is_pending {
            secret.clear_pending(token).await?;
        }
        Err(Error::conflict(format!("This rotation is abandoned, and the ring is intact: {why}.")))
    };
    let Ok(ring) = ring else { return abandon("its version is not a pepper ring").await };

    let in_use = current.ring.shares(&ring, ring.newest());
    if !in_use && let Some(why) = objection(&work, &current, &ring, is_pending) {
        return abandon(why).await;
    }
    if step != Step::Finish {
        return Ok(());
    }
    if !in_use && !secret.promote(&current, token).await? {
        return abandon(OVERTAKEN).await;
    }
    audit(work, &ring, token).await?;
    if is_pending { secret.clear_pending(token).await } else { Ok(()) }
}

const OVERTAKEN: &str = "the ring has changed since it began";

/// Why `ring` must not become current.
fn objection(work: &Work, current: &Current, ring: &Ring, pending: bool) -> Option<&'static str> {
    let now = work.services.clock.now();
    if !ring.follows(&current.ring) {
        Some(OVERTAKEN)
    } else if !pending {
        Some("its version is no longer AWSPENDING")
    } else if ring.created_at(ring.newest()).is_none_or(|made| made + PROMOTION_TIME < now) {
        // Retirement counts from a pepper's creation, so that has to be close to its first use.
        Some("it began too long ago")
    } else {
        None
    }
}

/// Every field follows from the version, so a repeat writes the same entry.
async fn audit(mut work: Work, ring: &Ring, token: &str) -> Result<()> {
    let at = ring.created_at(ring.newest()).unwrap_or(work.now);
    let mut entry = AuditEntry::new(ROTATED, &work.origin, at, &work.services.random);
    let digest = u128::from_be_bytes(ring.tag(ROTATED, token.as_bytes()));
    entry.id = format!("aud_{digest:032x}").parse().map_err(Error::internal)?;
    entry.request_id = Some(token.to_owned());
    work.audit(entry)?;
    commit_entry(work).await
}
