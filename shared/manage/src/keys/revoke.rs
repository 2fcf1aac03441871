//! Revocation, of one key or of all that it minted.

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::key::{Key, State};
use keyward_core::kind::Kind;
use keyward_store::minted::Minted;
use serde::Serialize;
use utoipa::ToSchema;

use super::{checks, find};
use crate::Work;
use crate::journal::KeyChange;

const AT_ONCE: usize = 8;

#[derive(Debug, Serialize, ToSchema)]
pub struct Deleted {
    pub deleted: bool,
}

/// Revoking a revoked key succeeds and changes nothing.
pub fn revoke(work: &mut Work, key: &Key) -> Result<Deleted> {
    checks::stored(key)?;
    if key.state != State::Revoked {
        work.transaction.revoke_key(key, work.now)?;
        work.note_key(KeyChange::Revoked, key)?;
    }
    Ok(Deleted { deleted: true })
}

pub async fn revoke_caller(work: &mut Work) -> Result<Deleted> {
    let key = find(work, work.caller()?.key_id()).await?;
    revoke(work, &key)
}

/// Revokes `key`, what it minted, what those minted, and their successors, each in a transaction of its own.
///
/// A parent goes first, and minting checks that the parent is unchanged, so no child slips out. A link
/// goes last, so a run that is cut short can be repeated and goes on where it stopped.
pub async fn revoke_with_descendants(work: &Work, key: &Key) -> Result<Deleted> {
    revoke_sparing(work, key, &[]).await
}

/// The same, but the cascade stops short of `spared` and of what they minted.
pub async fn revoke_sparing(work: &Work, key: &Key, spared: &[KeyId]) -> Result<Deleted> {
    checks::stored(key)?;
    revoke_now(work, &key.id).await?;
    revoke_children(work, &key.id, spared, AT_ONCE).await?;
    Ok(Deleted { deleted: true })
}

/// Marks a removed master key's session keys as revoked, for listings and the audit log. The gate refuses them already.
pub async fn revoke_sessions(work: &Work, master: &Key) -> Result<Deleted> {
    let links: Vec<Minted> = work.store().minted_by(&master.id).all(work.now).await?;
    let children = work
        .store()
        .keys_by_id(&links.into_iter().map(|link| link.child).collect::<Vec<_>>())
        .await?;
    for child in children
        .iter()
        .filter(|child| matches!(child.kind, Kind::Session { .. }) && child.is_usable(work.now))
    {
        revoke_now(work, &child.id).await?;
    }
    Ok(Deleted { deleted: true })
}

/// Gives the key as it is once revoked, when it can gain no successor.
async fn revoke_now(work: &Work, id: &KeyId) -> Result<Key> {
    let mut attempts = work.attempts();
    loop {
        let mut work = attempts.next().await?;
        let key = find(&work, id).await?;
        revoke(&mut work, &key)?;
        if work.commit().await? {
            return find(&work, id).await;
        }
    }
}

fn revoke_children<'a>(
    work: &'a Work,
    parent: &'a KeyId,
    spared: &'a [KeyId],
    at_once: usize,
) -> BoxFuture<'a, Result<()>> {
    let links = stream::try_unfold(work.store().minted_by(parent), async |mut links| {
        Ok(links.next::<Minted>(work.now).await?.map(|link| (link, links)))
    });
    Box::pin(
        links.boxed().try_for_each_concurrent(at_once, move |link| revoke_line(work, link, spared)),
    )
}

async fn revoke_line(work: &Work, link: Minted, spared: &[KeyId]) -> Result<()> {
    // A master key can be added again by one that it added, so links may lead back to an ancestor.
    let spared = [spared, std::slice::from_ref(&link.parent)].concat();
    let mut next = Some(link.child.clone()).filter(|child| !spared.contains(child));
    while let Some(id) = next {
        next = revoke_now(work, &id).await?.successor;
        revoke_children(work, &id, &spared, 1).await?;
    }
    let mut done = work.fresh();
    done.transaction.unlink(&link);
    done.commit().await.map(drop)
}
