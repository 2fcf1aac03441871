//! Carrying a ring to another deployment, or back to this one.

use keyward_core::error::{Error, Result};
use keyward_core::secrets::pepper::Ring;
use keyward_store::secrets::vault::Vault;
use serde::Serialize;

use super::{audit, commit_entry, fitting};
use crate::Work;

#[derive(Debug, Serialize)]
pub struct Imported {
    /// Whether the ring took the place of another.
    pub replaced: bool,
    /// The peppers that were not there before.
    pub added: Vec<u32>,
}

/// The ring in use. It is not given unless the audit log has recorded that.
pub async fn export(work: &Work, vault: &Vault) -> Result<Ring> {
    let (ring, mut work) = (fitting(work, vault).await?.ring, work.fresh());
    work.note("pepper.exported", None, None)?;
    commit_entry(work).await.map(|()| ring)
}

/// Adds the peppers of `ring` to the same ring, or puts it in place of another that nothing needs. It commits by itself.
pub async fn import(work: &Work, vault: &Vault, ring: &Ring) -> Result<Imported> {
    let mut attempts = work.attempts();
    loop {
        let (attempt, current) = (attempts.next().await?, vault.current().await?);
        let replaced = current.ring.fingerprint() != ring.fingerprint();
        // Tables that were brought into a new stack refuse its ring, and belong to the imported one already.
        let is_allowed = work.store().ring_mark().await?.map_or(!replaced, |mark| {
            mark.allows(ring) && !(replaced && mark.allows(&current.ring))
        });
        if !is_allowed && work.store().has_sealed_items().await? {
            return Err(Error::conflict(
                "Nothing was changed: keys or webhook endpoints are stored under a ring with another index key, and would all \
                 stop working. Import into a new stack, before anything creates a key there.",
            ));
        }
        let joined = match (!replaced).then(|| current.ring.joined(ring)).transpose() {
            Err(_) if !work.store().has_sealed_items().await? => None,
            joined => joined?,
        };
        let replaced = joined.is_none();
        let added: Vec<_> =
            ring.numbers().filter(|it| replaced || !current.ring.holds(*it)).collect();
        if !added.is_empty() && !vault.replace(&current, joined.as_ref().unwrap_or(ring)).await? {
            continue;
        }
        if !is_allowed {
            work.store().adopt_ring(ring).await?;
        }
        if !added.is_empty() {
            audit(attempt, "pepper.imported", "The ring is imported".to_owned()).await?;
        }
        return Ok(Imported { replaced, added });
    }
}
