//! What a restore starts from: the items of a backup or of tables' copies, sorted by when they are to be written.
//!
//! The items wait in temporary files. Only ids, and who made what, are kept in memory.

mod spool;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Read;

use anyhow::{Context, Result, ensure};
use keyward_core::audit::AuditId;
use keyward_core::credentials::key::Key;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::secrets::pepper::Ring;
use keyward_core::secrets::webhook_secrets::WebhookSecrets;
use keyward_core::tenants::Tenant;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::endpoint::Endpoint;
use keyward_manage::Work;
use keyward_store::audit::kind_of;
use keyward_store::credentials::keys::HashOf;
use keyward_store::db::item::{ANY_TIME, Item, ItemKey, Record, decode, text_in};
use keyward_store::kinds::{Backup, Grant};
use keyward_store::secrets::ring_mark::RingMark;
use keyward_store::{ItemKind, Store, Table};
use serde::de::DeserializeOwned;

pub(crate) use self::spool::Spool;
use crate::backup::lasting;
use crate::file::Reader;
use crate::restore::{ChangeLog, Makers};

pub(crate) const OTHER_RING: &str = "it was made under another pepper ring. Bring that ring here first, with `keyward pepper import`";

pub struct Snapshot {
    pub(crate) taken_at: Timestamp,
    pub(crate) witness: Witness,
    pub(crate) spools: BTreeMap<Phase, Spool>,
    /// Each with whether it is erased.
    pub(crate) tenants: HashMap<TenantId, bool>,
    pub(crate) makers: Makers,
    /// The keys that were imported whole, each with the ids of its hashes.
    pub(crate) hashes: HashMap<KeyId, Vec<KeyId>>,
    /// What its own audit entries say. A restore adds those of the live log.
    pub(crate) changes: ChangeLog,
    /// The endpoints that were stored just before a restore read the live log.
    pub(crate) standing: HashSet<ItemKey>,
    /// The keys and endpoints that need a pepper which the ring lacks, each with that pepper.
    pub(crate) unfit: Vec<(ItemKey, u32)>,
    /// The items of a kind that this version does not know.
    pub(crate) unknown: Vec<String>,
}

/// What would show that the live audit log has every change since the snapshot.
pub(crate) enum Witness {
    /// The entry that the backup wrote.
    Entry(AuditId),
    /// Any entry from before it.
    OlderEntry,
    /// Nothing can, since it is of another stack's tables.
    None,
}

/// Whatever an item needs comes in an earlier phase, so a key never works without its meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Early,
    Meters,
    Plans,
    Tenants,
    Keys,
    Endpoints,
    Late,
}

/// A table that DynamoDB has restored beside a live one.
pub struct TableCopy {
    /// Its Keys table is the copy, whichever table that is of.
    pub store: Store,
    pub as_of: Timestamp,
    /// The name of the table that it was made from, where DynamoDB says.
    pub source: Option<String>,
}

impl Snapshot {
    /// Reads and checks a whole backup. `progress` is told how many items there have been so far.
    pub async fn of_file(work: &Work, input: impl Read, progress: impl Fn(u64)) -> Result<Self> {
        let (keyring, (mut reader, header)) = (work.keyring().await?, Reader::open(input)?);
        let mut snapshot = Self::new(header.started_at, Witness::Entry(header.entry_id.clone()));
        let mut count = 0;
        while let Some((name, item)) = reader.next(&header, &keyring.ring)? {
            let table = Table::ALL.iter().find(|table| table.name() == name);
            let kind = table.and_then(|table| ItemKind::of(&ItemKey::of(*table, &item)));
            snapshot.add(kind, item, &keyring.ring, work.now)?;
            count += 1;
            progress(count);
        }
        Ok(snapshot)
    }

    pub async fn of_tables(
        work: &Work,
        copies: &[TableCopy],
        progress: impl Fn(u64),
    ) -> Result<Self> {
        let keyring = work.keyring().await?;
        let is_ours =
            |name: &String| Table::ALL.iter().any(|it| work.store().table_name(*it) == name);
        let witness = match copies.iter().flat_map(|it| &it.source).all(is_ours) {
            true => Witness::OlderEntry,
            false => Witness::None,
        };
        let oldest = copies.iter().map(|it| it.as_of).min().context("name a table")?;
        let (mut snapshot, mut count) = (Self::new(oldest, witness), 0);
        for TableCopy { store, .. } in copies {
            let mut after = None;
            loop {
                let page = store.scan(Table::Keys, after.as_ref()).await;
                let (page, next) =
                    page.with_context(|| format!("cannot read {}", store.table_name(Table::Keys)))?;
                count += page.len() as u64;
                for item in page {
                    let kind = kind_in_any_table(&item);
                    let mark = read::<RingMark>(&item).filter(|_| kind == Some(ItemKind::RingMark));
                    ensure!(mark.is_none_or(|it| it.allows(&keyring.ring)), OTHER_RING);
                    snapshot.add(kind, item, &keyring.ring, work.now)?;
                }
                progress(count);
                let Some(next) = next else { break };
                after = Some(next);
            }
        }
        Ok(snapshot)
    }

    pub fn taken_at(&self) -> Timestamp {
        self.taken_at
    }

    fn new(taken_at: Timestamp, witness: Witness) -> Self {
        let (spools, tenants, makers, hashes, standing, unfit, unknown) = Default::default();
        Self {
            taken_at,
            witness,
            spools,
            tenants,
            makers,
            hashes,
            changes: ChangeLog::since(taken_at),
            standing,
            unfit,
            unknown,
        }
    }

    fn add(
        &mut self,
        kind: Option<ItemKind>,
        item: Item,
        ring: &Ring,
        now: Timestamp,
    ) -> Result<()> {
        let Some(kind) = kind else {
            let ItemKey { partition, sort, .. } = ItemKey::of(Table::Keys, &item);
            self.unknown.push(format!("{partition} {sort}"));
            return Ok(());
        };
        // An entry that cannot be read is found again in the live log, or that log is known to be incomplete.
        if kind == ItemKind::Change
            && let Ok(logged) = self.changes.add(&item)
        {
            self.makers.add_entry(&logged.entry);
        }
        let Some(item) = lasting(kind, item, now) else { return Ok(()) };
        self.learn(kind, &item, ring, now);
        let phase = match kind.rules().backup {
            Backup::Never | Backup::Rebuilt | Backup::Evidence => return Ok(()),
            Backup::Early | Backup::Entry => Phase::Early,
            Backup::Meter => Phase::Meters,
            Backup::Grant(Grant::Tier | Grant::Setting) => Phase::Plans,
            Backup::Grant(Grant::Tenant) => Phase::Tenants,
            Backup::Grant(Grant::Key) => Phase::Keys,
            Backup::Grant(Grant::Endpoint) => Phase::Endpoints,
            Backup::Late => Phase::Late,
        };
        self.spools
            .entry(phase)
            .or_default()
            .push(kind, item)
            .context("cannot write a temporary file")
    }

    fn learn(&mut self, kind: ItemKind, item: &Item, ring: &Ring, now: Timestamp) -> Option<()> {
        match kind {
            ItemKind::Tenant => {
                let tenant: Tenant = read(item)?;
                self.tenants.insert(tenant.id.clone(), tenant.is_erased());
            }
            ItemKind::Key => {
                let key: Key = read(item)?;
                self.makers.add_key(&key, now);
                let lacked = key.peppers().find(|pepper| !ring.holds(*pepper));
                let unfit = lacked.or(unfit(&key.webhook_secrets, &key.lineage, ring));
                self.unfit
                    .extend(unfit.filter(|_| !key.is_dead(now)).map(|it| (key.item_key(), it)));
            }
            ItemKind::Endpoint => {
                let endpoint: Endpoint = read(item)?;
                let unfit = unfit(&endpoint.secrets, &endpoint.id, ring);
                self.unfit.extend(unfit.map(|it| (endpoint.item_key(), it)));
            }
            ItemKind::KeyHash => {
                let HashOf { hash_id, key_id } = read(item)?;
                self.hashes.entry(key_id).or_default().push(hash_id);
            }
            ItemKind::Link => self.makers.add_link(&read(item)?),
            ItemKind::Cascade => self.changes.add_unfinished(&read(item)?),
            _ => {}
        }
        Some(())
    }
}

/// `None` if it is damaged, or has a format that this version does not know.
pub(crate) fn read<T: DeserializeOwned>(item: &Item) -> Option<T> {
    decode(item.clone(), ANY_TIME).ok().flatten()
}

/// A pepper that these secrets need, and that the ring lacks or has another value for.
fn unfit(secrets: &WebhookSecrets, owner: &impl std::fmt::Display, ring: &Ring) -> Option<u32> {
    let wrong = secrets.tried_with(owner, ring).into_iter().find(|(_, opens)| !opens);
    secrets.peppers().find(|pepper| !ring.holds(*pepper)).or(wrong.map(|(pepper, _)| pepper))
}

fn kind_in_any_table(item: &Item) -> Option<ItemKind> {
    match Table::ALL.iter().find_map(|table| ItemKind::of(&ItemKey::of(*table, item)))? {
        ItemKind::Change | ItemKind::Failure => text_in(item, "type").map(kind_of),
        kind => Some(kind),
    }
}
