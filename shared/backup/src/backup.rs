//! Writing a backup, one page of a table at a time.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use keyward_core::credentials::key::KeyItem;
use keyward_core::time::Timestamp;
use keyward_manage::Work;
use keyward_store::credentials::keys::salvage;
use keyward_store::db::attributes::{GONE_AT, TTL};
use keyward_store::db::item::{Item, ItemKey, number_in};
use keyward_store::kinds::Backup;
use keyward_store::metering::NOTE;
use keyward_store::{ItemKind, Table};
use serde::Serialize;

use crate::file::{FORMAT, Header, Writer};

pub const CREATED: &str = "backup.created";

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Written {
    pub started_at: Timestamp,
    pub items: u64,
}

/// Writes every lasting item to `out`. `progress` is told how many there have been so far.
pub async fn backup(work: &Work, out: impl Write, progress: impl Fn(u64)) -> Result<Written> {
    let (mut work, keyring) = (work.fresh(), work.keyring().await?);
    // A restore that finds this entry knows that the audit log has all that came after it.
    let entry = work.entry(CREATED, None);
    let header = Header {
        format: FORMAT,
        keyward: env!("CARGO_PKG_VERSION").to_owned(),
        started_at: entry.at,
        entry_id: entry.id.clone(),
        ring_fingerprint: keyring.ring.fingerprint(),
    };
    work.audit(entry)?;
    let is_noted = work.commit().await.context("cannot write the backup's audit entry")?;
    ensure!(is_noted, "the backup's audit entry met another write");

    let (mut writer, mut items) = (Writer::new(out, &header)?, 0);
    for table in tables().filter(|table| work.store().has_table(*table)) {
        let mut after = None;
        loop {
            let page = work.store().scan(table, after.as_ref()).await;
            let (page, next) =
                page.with_context(|| format!("cannot read the {} table", table.name()))?;
            for item in page {
                // An item that this version does not know may well be lasting.
                let kind = ItemKind::of(&ItemKey::of(table, &item));
                let kept = match kind {
                    Some(kind) => lasting(kind, item, work.now),
                    None => Some(item),
                };
                items += u64::from(kept.is_some());
                kept.map_or(Ok(()), |item| writer.item(table, item))?;
            }
            progress(items);
            let Some(next) = next else { break };
            after = Some(next);
        }
    }
    writer.seal(&keyring.ring)?;
    Ok(Written { started_at: header.started_at, items })
}

/// The item as a backup holds it, if it does.
pub fn lasting(kind: ItemKind, mut item: Item, now: Timestamp) -> Option<Item> {
    let (gone_at, ttl) = (number_in(&item, GONE_AT), number_in(&item, TTL));
    let has_lapsed = gone_at.is_some_and(|end| end <= now.millis())
        || ttl.is_some_and(|end| end < now.seconds());
    let lasts = match (kind, kind.rules().backup) {
        (_, Backup::Never | Backup::Rebuilt) => false,
        (ItemKind::Key, _) => salvage(item.clone())
            .ok()
            .as_ref()
            .map(KeyItem::outline)
            .is_none_or(|key| key.kind.is_lasting()),
        (_, Backup::Meter) => {
            // The stream has carried the note already, and must not carry it again.
            item.remove(NOTE);
            // A key's tokens work again when it does, so what they have spent must come back too.
            ttl.is_none()
                || ItemKey::of(Table::Counters, &item).partition.starts_with("METER#token/")
        }
        _ => true,
    };
    (lasts && !has_lapsed).then_some(item)
}

/// A meter must be no older than its history, or its next totals would not be copied. The audit log is last, so that it
/// has the changes that were made while the others were read.
fn tables() -> impl Iterator<Item = Table> {
    let is_kept = |kind: &ItemKind| !matches!(kind.rules().backup, Backup::Never | Backup::Rebuilt);
    let mut tables: Vec<_> =
        ItemKind::ALL.iter().copied().filter(is_kept).map(|it| it.rules().table).collect();
    tables.sort_by_key(|table| {
        (*table != Table::Usage, *table == Table::Audit, *table == Table::Keys, *table)
    });
    tables.dedup();
    tables.into_iter()
}
