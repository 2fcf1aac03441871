//! Storing a new credential of any kind, with all that ties it to its maker.

use keyward_core::credentials::key::Key;
use keyward_core::credentials::kind::Backer;
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::KeyId;
use keyward_store::credentials::links::Link;

use crate::audit::journal::KeyChange;
use crate::credentials::caps;
use crate::{Actor, Work};

/// Stages a new key.
pub(crate) async fn insert(work: &mut Work, key: &mut Key, change: KeyChange) -> Result<()> {
    tie_to_maker(work, key).await?;
    work.transaction.insert_key(key)?;
    if key.policy.credits.is_some() {
        work.transaction.mark_credits(key, work.now)?;
    }
    work.note_key(change, key)
}

/// Stages a public key's new registration over its `old` one.
pub(crate) async fn insert_over(work: &mut Work, key: &mut Key, old: &Key) -> Result<()> {
    tie_to_maker(work, key).await?;
    key.revision = old.revision;
    work.transaction.replace_key(key)?;
    work.note_key(KeyChange::Created, key)
}

/// Holds the maker, counts the key against its caps, and writes the links that a cascade finds it by.
async fn tie_to_maker(work: &mut Work, key: &mut Key) -> Result<()> {
    key.created_by = work.actor.name();
    if !matches!(work.actor, Actor::Caller(_)) {
        return Ok(());
    }
    let maker = work.hold_caller().await?;
    if key.backer().is_some() {
        // Otherwise a function whose clock is behind would make one that counts as older than its backer.
        key.created_at = key.created_at.max(maker.created_at);
    }
    caps::count_new(work, &maker, key).await?;
    // A device's tokens end with it and make nothing, so no cascade has to find them.
    if key.kind.rules().backer != Backer::Device {
        for parent in hold_makers(work).await? {
            work.transaction.link(&Link::new(parent, key))?;
        }
    }
    Ok(())
}

/// Those from whom a cascade must reach what the caller is making. Each is held until the commit.
pub(crate) async fn hold_makers(work: &mut Work) -> Result<Vec<KeyId>> {
    if !matches!(work.actor, Actor::Caller(_)) {
        return Ok(Vec::new());
    }
    let maker = work.hold_caller().await?;
    Ok(hold_issuer(work, &maker).await?.into_iter().chain([maker.link_id().clone()]).collect())
}

/// The admin key or the staff session behind a portal. A portal is soon forgotten, so what it makes is linked to that too.
async fn hold_issuer(work: &mut Work, maker: &Key) -> Result<Option<KeyId>> {
    match maker.kind.rules().backer {
        Backer::Admin(id) => {
            work.open_fence(id).await?;
            match work.store().any_key(id).await? {
                Some(issuer) if maker.is_backed_by(&issuer, work.now) => Ok(Some(issuer.id)),
                _ => Err(Error::new(Code::ApiKeyRevoked, "This session ended during the request.")),
            }
        }
        Backer::StaticAdmin(id) => Ok(id.cloned()),
        Backer::Nobody | Backer::Master(_) | Backer::ActingKey(_) | Backer::Device => Ok(None),
    }
}
