//! Cascades: revoking all that a key made, and stopping the webhooks that those set up, at any depth and width, in bounded memory.
//!
//! The work list is the root's own links. A round takes the first few, revokes their keys, copies those
//! keys' links to the end of the list, and removes the ones it has finished. The cascade is complete when
//! the list is empty, but for the links that it spares. All of its state is in the table, so a run can stop anywhere, and any number of
//! runs can go on side by side.
//!
//! A key is revoked and its fences are closed before its links are read, so no child can be missed.

mod children;
mod pauses;
mod survey;
mod tally;
mod worker;

use std::collections::BTreeMap;

use futures_util::future::try_join_all;
use keyward_core::credentials::key::{Key, KeyItem, Registration};
use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_store::Transaction;
use keyward_store::credentials::cascades::{Cascade, Spared};
use keyward_store::credentials::links::{Child, Link, Progress, StoredLink};
use keyward_store::db::item::Record;

use self::children::{Children, credentials};
use self::pauses::Pauses;
pub(crate) use self::survey::{Fate, Survey};
pub use self::tally::Tally;
pub use self::worker::{finish_all, permissions};
use crate::Work;
use crate::credentials::keys;
use crate::webhooks::endpoint_changes;

/// Links in one round. Revoking a key takes three of a transaction's hundred writes.
pub(crate) const BATCH: usize = 25;
/// Links that a round looks through for its batch, where most may be too old for it.
const SIFTED: usize = 250;
/// How many of one key's links a round copies.
const COPIES: usize = 90;
/// The revision of a key that was written once and then revoked. Such a key cannot be part of a loop.
const UNTOUCHED: u64 = 1;

/// Stages the record that lets the worker finish a cascade from one registration of the key `id`.
/// `root` is `None` if the key is not stored.
pub(crate) fn begin(
    work: &mut Work,
    id: &KeyId,
    root: Option<&Registration>,
    spared: Spared,
) -> Result<Cascade> {
    let cascade = Cascade {
        root: root.map_or(id, |root| &root.link_id).clone(),
        key_id: id.clone(),
        tenant_id: root.map(|root| root.tenant_id.clone()),
        spared,
        passed: None,
        started_at: work.now,
        actor: work.actor.name(),
        person: work.person(),
        ip: work.origin.address.map(|address| address.to_string()),
        route: work.origin.route.clone(),
        request_id: work.origin.request_id.clone(),
        stamp: work.store().stamp(),
    };
    work.transaction.put(&cascade)?;
    Ok(cascade)
}

/// Works until the cascade is complete.
pub(crate) async fn run(work: &Work, cascade: &Cascade) -> Result<()> {
    let (store, mut pauses) = (work.store(), Pauses::new(cascade));
    store.close_fences(&cascade.key_id).await?;
    let mut so_far = cascade.clone();
    loop {
        let links = next_links(work, &mut so_far).await?;
        if links.is_empty() {
            break;
        }
        round(work.fresh(), cascade, &links, &mut pauses).await?;
    }
    pauses.lift(store).await;
    let mut end = Transaction::default();
    end.end_cascade(cascade);
    store.commit(end).await.map(drop)
}

/// The next links to work on. One that is spared stays in the list, for a later cascade that does not spare it.
async fn next_links(work: &Work, cascade: &mut Cascade) -> Result<Vec<StoredLink>> {
    let (store, sifts) = (work.store(), cascade.spared.before.is_some());
    loop {
        let size = if sifts { SIFTED } else { BATCH };
        let mut links = store.links(&cascade.root, cascade.passed.clone(), size).await?;
        if links.is_empty() {
            return Ok(links);
        }
        let undated = links.iter().map(|it| &it.link).filter(|link| sifts && link.at.is_none());
        let children = Children::read(work, &undated.collect::<Vec<_>>()).await?;
        let is_spared = |stored: &StoredLink| children.is_spared(&stored.link, &cascade.spared);
        let passed =
            links.iter().take_while(|it| is_spared(it)).last().map(|it| it.position.clone());
        links.retain(|stored| !is_spared(stored));
        if passed.is_some() {
            cascade.passed = passed;
            if sifts {
                // The worker gives each cascade a few seconds at a time, which may not reach past all that it spares.
                let mut note = Transaction::default();
                note.record_passed(cascade)?;
                store.commit(note).await?;
            }
        }
        if !links.is_empty() {
            links.truncate(BATCH);
            return Ok(links);
        }
    }
}

/// A write that loses a race is not tried again here: its link stays in the list for the next round.
async fn round(
    mut work: Work,
    cascade: &Cascade,
    links: &[StoredLink],
    pauses: &mut Pauses<'_>,
) -> Result<()> {
    try_join_all(links.iter().map(|stored| stop_webhooks(&work, &stored.link))).await?;
    let plain: Vec<_> = links.iter().map(|stored| &stored.link).collect();
    let before = credentials(&work, &plain).await?;
    let mut revoked_here = BTreeMap::new();
    for (id, item) in before.iter().filter(|(_, it)| !it.outline().is_fully_revoked()) {
        let key = item.outline();
        let depth = links.iter().filter(|it| it.link.child == *id).map(|it| it.link.depth).max();
        pauses.consider(&work, key, depth.unwrap_or(0)).await;
        keys::end::stage(&mut work, item, false)?;
        revoked_here.insert(id, key.revision + 1);
    }
    // Straight to the store, since a cascade yields to no pause.
    if !work.services.store.commit(std::mem::take(&mut work.transaction)).await? {
        return Ok(());
    }
    // Read again, since a key may have gained a successor just before it was revoked.
    let after = credentials(&work, &plain).await?;
    let steps = links.iter().map(|stored| {
        let key = after.get(&stored.link.child).map(KeyItem::outline);
        let fenced = key.is_some_and(|it| revoked_here.get(it.link_id()) == Some(&it.revision));
        descend(&work, stored, key, fenced, &cascade.root)
    });
    let mut finished = Transaction::default();
    try_join_all(steps).await?.into_iter().flatten().for_each(|leaf| finished.unlink(leaf));
    work.store().commit(finished).await.map(drop)
}

async fn stop_webhooks(work: &Work, link: &Link) -> Result<()> {
    match link.leads_to() {
        Child::Credential(_) => Ok(()),
        Child::Endpoint(id) => endpoint_changes::disable_for_cascade(work, &id).await,
        Child::WebhookUrl(id) => {
            keys::webhook_url::clear_for_cascade(work, &id, link.setter.as_ref()).await
        }
    }
}

/// Copies a page of the child's links to the list. Gives the link back if it only has to be removed.
///
/// `key` is `None` if the child has been forgotten, or its public key registered anew. What it made may live on.
async fn descend<'l>(
    work: &Work,
    stored: &'l StoredLink,
    key: Option<&Key>,
    fenced: bool,
    root: &KeyId,
) -> Result<Option<&'l StoredLink>> {
    let (store, link) = (work.store(), &stored.link);
    if key.is_some_and(|key| !key.is_fully_revoked()) {
        // A master key, added again a moment ago.
        return Ok(None);
    }
    let Some(id) = link.key_id() else { return Ok(Some(stored)) };
    if !fenced {
        store.close_fences(id).await?;
    }
    if link.child == *root {
        return Ok(Some(stored));
    }
    let revision = key.map_or(0, |key| key.revision);
    let resumed = link.progress.clone().filter(|progress| progress.revision == revision);
    let page = store.links(&link.child, resumed.map(|it| it.after), COPIES).await?;
    let more = page.last().filter(|_| page.len() == COPIES).map(|last| last.position.clone());
    let successor = key.and_then(|key| key.successor.clone()).filter(|_| more.is_none());
    let copies: BTreeMap<_, _> = (page.into_iter().map(|it| it.link))
        .filter(|it| it.gone_at.is_none_or(|end| work.now < end))
        .chain(successor.map(|id| Link::to_successor(root.clone(), id)))
        .map(|it| it.copied_after(link))
        .map(|copy| (copy.item_key().sort, copy))
        .collect();
    // Master keys can add each other again, so links can run in a loop.
    let may_loop = revision != UNTOUCHED;
    if (copies.is_empty() && more.is_none() && link.progress.is_none())
        || (may_loop && store.has_seen(root, &link.child, revision).await?)
    {
        return Ok(Some(stored));
    }
    let mut step = Transaction::default();
    copies.values().try_for_each(|copy| step.link(copy))?;
    match more {
        Some(after) => step.record_progress(stored, Progress { after, revision })?,
        None if may_loop => {
            step.unlink(stored);
            step.mark_seen(root, &link.child, revision)?;
        }
        None => step.unlink(stored),
    }
    store.commit(step).await.map(|_| None)
}
