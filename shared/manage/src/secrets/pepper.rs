//! Rotating and retiring peppers.
//!
//! A change is saved only if the ring is still the one that it read, so two can run at once. The newest pepper is never
//! retired, so no number is used twice.

mod carry;
mod fit;
pub mod scheduled;
mod status;

use std::time::Duration;

use keyward_core::error::{Error, Result};
use keyward_core::secrets::pepper::Ring;
use keyward_core::time::{MINUTE, Timestamp};
use keyward_store::secrets::CACHE_LIFE;
use keyward_store::secrets::ring_mark::MISMATCH;
use keyward_store::secrets::vault::{Current, Vault};

pub use self::carry::{Imported, export, import};
pub use self::fit::{FIND_WITNESSES, mark_tables};
pub use self::status::{Pepper, Status, status};
use crate::Work;

const ROTATED: &str = "pepper.rotated";
const ADOPTED: &str = "pepper.adopted";
const RETIRED: &str = "pepper.retired";

/// A new pepper comes into use within this time of being made, or never.
const PROMOTION_TIME: Duration = MINUTE.saturating_mul(2);
/// How long after a pepper is made something may still be written under the one before: the time
/// to promote it, a cache's life and the longest request, with the rest for clocks that differ.
pub const SETTLING_TIME: Duration = MINUTE.saturating_mul(5);
const _: () =
    assert!(PROMOTION_TIME.as_secs() + CACHE_LIFE.as_secs() + 30 < SETTLING_TIME.as_secs());

/// Adds a pepper, and gives its number. It commits by itself.
pub async fn rotate(work: &Work, vault: &Vault) -> Result<u32> {
    let mut attempts = work.attempts();
    loop {
        let attempt = attempts.next().await?;
        let current = fitting(work, vault).await?;
        let ring = current.ring.rotated(work.services.clock.now(), &work.services.random)?;
        if vault.replace(&current, &ring).await? {
            let number = ring.newest();
            audit(attempt, ROTATED, format!("Pepper {number} is in use")).await?;
            return Ok(number);
        }
    }
}

/// Removes a pepper for good, unless anything needs it or still could. It commits by itself.
pub async fn retire(work: &Work, vault: &Vault, number: u32) -> Result<()> {
    let mut attempts = work.attempts();
    loop {
        let attempt = attempts.next().await?;
        let current = fitting(work, vault).await?;
        let ring = current.ring.without(number)?;
        // Time first: only a scan that starts after the last possible write can prove anything.
        check_settled(&current.ring, number, attempt.now)?;
        let peppers = status::count(&attempt, &current.ring).await?;
        if let Some(used) =
            peppers.iter().find(|used| used.number == number && used.keys + used.endpoints > 0)
        {
            return Err(in_use(used));
        }
        if vault.replace(&current, &ring).await? {
            return audit(attempt, RETIRED, format!("Pepper {number} is retired")).await;
        }
    }
}

/// Makes the ring in use the tables' own. No key that was issued under another works again, until that one is adopted in turn.
pub async fn adopt(work: &Work, vault: &Vault) -> Result<()> {
    work.store().adopt_ring(&vault.current().await?.ring).await?;
    audit(work.fresh(), ADOPTED, "The tables have taken this pepper".to_owned()).await
}

/// The ring in use, unless the tables belong to another.
async fn fitting(work: &Work, vault: &Vault) -> Result<Current> {
    let current = vault.current().await?;
    match work.store().allows_ring(&current.ring).await? {
        true => Ok(current),
        false => Err(Error::conflict(format!("Nothing was changed: {MISMATCH}."))),
    }
}

/// From when nothing new can be put under this pepper.
fn settled_at(ring: &Ring, number: u32) -> Option<Timestamp> {
    ring.superseded_at(number).map(|at| at + SETTLING_TIME)
}

fn check_settled(ring: &Ring, number: u32, now: Timestamp) -> Result<()> {
    match settled_at(ring, number).map(|at| now.seconds_until(at)) {
        Some(0) => Ok(()),
        Some(wait) => Err(Error::conflict(format!(
            "A warm function may still issue keys under pepper {number}. Try again in {wait} seconds."
        ))),
        None => Err(Error::conflict(format!(
            "The ring does not say when pepper {number} was replaced. Run `keyward pepper rotate` first."
        ))),
    }
}

fn in_use(pepper: &Pepper) -> Error {
    let Pepper { number, keys, endpoints, examples, .. } = pepper;
    let mut named = examples.join(", ");
    if keys + endpoints > examples.len() {
        named += &format!(" and {} more", keys + endpoints - examples.len());
    }
    let advice = match endpoints {
        0 => "",
        _ => {
            " An endpoint moves with its next delivery: send it one with `keyward webhooks test`, or remove it."
        }
    };
    Error::conflict(format!(
        "Pepper {number} is still needed by {named}. A key moves to the newest pepper when it is next used. \
         Wait for that, or end it with `keyward keys revoke` or `keyward keys rotate`; an expired key counts until it is revoked.{advice}"
    ))
}

/// No transaction spans a secret and a table, so a failure here has to say that the change stands.
async fn audit(mut work: Work, kind: &str, done: String) -> Result<()> {
    work.note(kind, None, None)?;
    commit_entry(work).await.map_err(|mut error| {
        error.message = format!("{done}, but the audit entry could not be written.");
        error
    })
}

async fn commit_entry(mut work: Work) -> Result<()> {
    let written = work.commit().await?;
    written.then_some(()).ok_or_else(|| Error::unavailable("an audit entry met another write"))
}
