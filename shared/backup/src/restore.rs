//! Writing back what is missing. Each write requires that its item is absent, so a restore is safe beside traffic, and
//! one that has stopped is resumed by running it again.

mod batch;
mod changes;
mod grants;
mod makers;
mod rivals;

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use keyward_core::credentials::key::{Key, State};
use keyward_core::time::Timestamp;
use keyward_manage::Work;
use keyward_manage::secrets::pepper;
use keyward_store::ItemKind;
use keyward_store::db::item::{Item, ItemKey};
use keyward_store::db::write::MOST_WRITES;
use serde::Serialize;

use self::batch::Batch;
pub(crate) use self::changes::ChangeLog;
pub(crate) use self::makers::Makers;
use crate::snapshot::{Phase, Snapshot, read};

/// A transaction takes 100 writes. Any item may need a check of its tenant. One that grants something may need an audit
/// entry too, and checks for cascades from its makers. A batch that does not fit is halved.
const BATCHES: (usize, usize) = (50, 20);

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub dry_run: bool,
    /// Go on although the audit log cannot say what has changed since the snapshot.
    pub accept_lost_changes: bool,
    /// A maker that is revoked in the snapshot too does not count against what it made.
    pub spare_survivors: bool,
}

/// An item that did not simply come back.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub outcome: Outcome,
    /// As in `key`, `tenant` or `meter`.
    pub noun: &'static str,
    pub id: String,
    pub why: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Outcome {
    Disabled,
    Revoked,
    /// Only the mark of an erased tenant came back.
    Erased,
    /// It came back with the later changes made to it.
    Updated,
    /// It came back as it was copied.
    Copied,
    LeftOut,
}

#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Summary {
    /// The items that were written, or would be.
    pub restored: u64,
    pub existing: u64,
    pub left_out: u64,
    /// Why the audit log could not say what has changed, if it could not.
    pub lost_changes: Option<String>,
}

/// What a restore says after each batch.
pub struct Progress<'a> {
    pub done: u64,
    pub total: u64,
    pub findings: &'a [Finding],
}

pub async fn restore(
    work: &Work,
    mut snapshot: Snapshot,
    options: Options,
    mut report: impl FnMut(Progress<'_>),
) -> Result<Summary> {
    note_standing_endpoints(work, &mut snapshot).await?;
    let lost_changes = snapshot.changes.read_log(work, &snapshot.witness).await?;
    if let Some(why) =
        lost_changes.as_ref().filter(|_| !options.accept_lost_changes && !options.dry_run)
    {
        bail!(
            "nothing was changed: {why}. Whatever was revoked, narrowed or erased since {} would come back as it was then. \
             To go on all the same, add --accept-lost-changes",
            snapshot.taken_at
        );
    }
    check_peppers(work, &snapshot).await?;
    if !options.dry_run {
        note_start(work, snapshot.taken_at, lost_changes.is_some()).await?;
    }

    let mut spools = std::mem::take(&mut snapshot.spools);
    let unknown = snapshot.unknown.iter().map(|name| Finding {
        outcome: Outcome::LeftOut,
        noun: "item",
        id: name.clone(),
        why: "this version does not know its kind".to_owned(),
    });
    let unknown: Vec<_> = unknown.collect();
    let mut summary =
        Summary { left_out: unknown.len() as u64, lost_changes, ..Summary::default() };
    let total = summary.left_out + spools.values().map(|it| it.count).sum::<u64>();
    report(Progress { done: summary.left_out, total, findings: &unknown });

    for (phase, spool) in &mut spools {
        // An imported key can be stored twice, and the copy that has ended stops the other. So ended keys go first.
        let passes: &[_] = if *phase == Phase::Keys { &[Some(true), Some(false)] } else { &[None] };
        let is_plain = matches!(phase, Phase::Early | Phase::Meters | Phase::Late);
        for pass in passes {
            let in_pass =
                |item: &Item| pass.is_none_or(|ended| ended == has_ended(item, &snapshot));
            let mut batches = spool.batches()?;
            while let items @ [_, ..] =
                &batches.next(if is_plain { BATCHES.0 } else { BATCHES.1 }, in_pass)?[..]
            {
                let findings = restore_batch(work, &snapshot, options, items, &mut summary).await?;
                let done = summary.restored + summary.existing + summary.left_out;
                report(Progress { done, total, findings: &findings });
            }
        }
    }
    if !options.dry_run {
        pepper::mark_tables(&work.services).await?;
    }
    Ok(summary)
}

async fn restore_batch(
    work: &Work,
    snapshot: &Snapshot,
    options: Options,
    items: &[(ItemKind, Item)],
    summary: &mut Summary,
) -> Result<Vec<Finding>> {
    let (mut parts, mut findings) = (vec![items], Vec::new());
    while let Some(items) = parts.pop() {
        let mut attempts = work.attempts();
        loop {
            let mut batch = Batch::stage(attempts.next().await?, snapshot, options, items).await?;
            if batch.work.transaction.len() > MOST_WRITES && items.len() > 1 {
                let (first, second) = items.split_at(items.len() / 2);
                parts.extend([second, first]);
                break;
            }
            if options.dry_run || batch.work.commit().await? {
                summary.restored += batch.restored;
                summary.existing += batch.existing;
                summary.left_out += items.len() as u64 - batch.restored - batch.existing;
                findings.append(&mut batch.findings);
                break;
            }
        }
    }
    Ok(findings)
}

fn has_ended(item: &Item, snapshot: &Snapshot) -> bool {
    read::<Key>(item).is_some_and(|key| {
        key.state != State::Active
            || snapshot.changes.revoked_at(&key).or(snapshot.changes.grace_end(&key)).is_some()
    })
}

/// A deleted endpoint leaves no item, and the log is read only once. So one that is stored before that reading, and is
/// missing when its turn comes, counts as deleted.
async fn note_standing_endpoints(work: &Work, snapshot: &mut Snapshot) -> Result<()> {
    let Some(spool) = snapshot.spools.get_mut(&Phase::Endpoints) else { return Ok(()) };
    let mut batches = spool.batches()?;
    while let items @ [_, ..] = &batches.next(BATCHES.0, |_| true)?[..] {
        let keys: BTreeSet<_> =
            items.iter().map(|(kind, item)| ItemKey::of(kind.rules().table, item)).collect();
        let live = work.store().read(keys.iter().cloned().collect()).await?;
        snapshot.standing.extend(keys.into_iter().filter(|key| live.raw(key).is_some()));
    }
    Ok(())
}

/// Fails if a key or an endpoint that is to come back could not work under this ring.
async fn check_peppers(work: &Work, snapshot: &Snapshot) -> Result<()> {
    for unfit in snapshot.unfit.chunks(1_000) {
        let live = work.store().read(unfit.iter().map(|(key, _)| key.clone()).collect()).await?;
        let is_needed = |key: &ItemKey| live.raw(key).is_none() && !snapshot.changes.has_ended(key);
        if let Some((key, pepper)) = unfit.iter().find(|(key, _)| is_needed(key)) {
            bail!(
                "nothing was changed: {} needs pepper {pepper}, which this ring lacks or has another value for. \
                 Add it with `keyward pepper import`, from an export that is as old as the backup",
                changes::id_in(key)
            );
        }
    }
    Ok(())
}

async fn note_start(work: &Work, taken_at: Timestamp, has_lost_changes: bool) -> Result<()> {
    let mut work = work.fresh();
    let lost = if has_lost_changes { ", without the changes since" } else { "" };
    work.note_about("backup.restored", None, format!("as of {taken_at}{lost}"))?;
    ensure!(work.commit().await?, "the restore's audit entry met another write");
    Ok(())
}
