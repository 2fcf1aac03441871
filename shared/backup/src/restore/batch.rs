//! One transaction of a restore: which of its items are missing, and what each of those comes back as.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use keyward_core::id::TenantId;
use keyward_core::tenants::{ErasureStatus, Tenant};
use keyward_core::webhooks::endpoint::Endpoint;
use keyward_manage::Work;
use keyward_store::ItemKind;
use keyward_store::audit::revisions::RESTORED;
use keyward_store::db::attributes::PARTITION_KEY;
use keyward_store::db::item::{AttributeValue, Item, ItemKey};
use keyward_store::db::write::{Condition, Write};
use keyward_store::erasure::{self, Owners, Waiting};
use keyward_store::kinds::{Backup, Grant};
use keyward_store::tenants::{self, tiers::CustomTier};

use super::changes::id_in;
use super::grants::{Judge, Verdict};
use super::rivals::Rivals;
use super::{Finding, Options, Outcome};
use crate::snapshot::{Snapshot, read};

pub struct Batch {
    pub work: Work,
    pub restored: u64,
    pub existing: u64,
    pub findings: Vec<Finding>,
    /// The erased tenants for which the tables must be swept again.
    sweeps: BTreeSet<TenantId>,
}

impl Batch {
    pub async fn stage(
        work: Work,
        snapshot: &Snapshot,
        options: Options,
        items: &[(ItemKind, Item)],
    ) -> Result<Self> {
        let store = work.store().clone();
        let (findings, sweeps) = Default::default();
        let mut batch = Self { work, restored: 0, existing: 0, findings, sweeps };
        // Two copies of one table hold the same items, and a transaction may name an item only once.
        let key_of = |(kind, item): &(ItemKind, Item)| ItemKey::of(kind.rules().table, item);
        let is_alone = items.len() == 1;
        let (items, homeless): (BTreeMap<_, _>, BTreeMap<_, _>) = items
            .iter()
            .map(|it| (key_of(it), it))
            .partition(|(key, _)| store.has_table(key.table));
        for key in homeless.keys() {
            batch.note(
                Outcome::LeftOut,
                "item",
                key,
                "this stack has no reference APIs".to_owned(),
            );
        }
        let live = store.read(items.keys().cloned().collect()).await?;
        let (mut present, mut missing) = (Vec::new(), Vec::new());
        for (key, (kind, item)) in items {
            match live.raw(&key) {
                Some(stored) => present.push((*kind, stored.clone())),
                None => missing.push((*kind, item.clone())),
            }
        }
        batch.existing = present.len() as u64;

        let owners = store.owners(&missing).await?;
        let named: BTreeSet<_> = owners.iter().flat_map(Owners::iter).collect();
        let stored = store.read(named.iter().copied().map(tenants::item_key).collect()).await?;
        let is_erased = |id: &TenantId| {
            stored.raw(&tenants::item_key(id)).is_some_and(erasure::has_begun)
                || snapshot.tenants.get(id) == Some(&true)
                || snapshot.changes.erased_at(id).is_some()
        };
        let exists = |id: &TenantId| {
            id.is_admin()
                || stored.raw(&tenants::item_key(id)).is_some()
                || snapshot.tenants.contains_key(id)
        };
        let keys: Vec<_> = missing.iter().map(key_of).collect();
        let made = missing
            .iter()
            .zip(&keys)
            .filter(|(it, _)| matches!(it.0, ItemKind::Key | ItemKind::Endpoint));
        let made = made.map(|(_, key)| id_in(key)).collect();
        let ancestry = snapshot
            .makers
            .ancestry(&store, made, &snapshot.changes, options.spare_survivors)
            .await?;
        let rivals = Rivals::of(&batch.work, snapshot, &missing).await?;
        let judge = Judge { snapshot, ancestry: &ancestry, rivals: &rivals, now: batch.work.now };

        for (((kind, item), key), owners) in missing.iter().zip(&keys).zip(&owners) {
            let is_erased = owners.iter().any(is_erased);
            let verdict = match kind.rules().backup {
                Backup::Grant(Grant::Tenant) if is_erased => judge.erased_tenant(item)?,
                Backup::Grant(grant) if !is_erased && !owners.iter().all(exists) => {
                    Verdict::left_out(grant, "its tenant is neither stored nor in the backup")
                }
                Backup::Grant(grant) if !is_erased => judge.grant(grant, key, item)?,
                // Its key was left out. In a dry run, its key has not been written.
                _ if matches!(owners, Owners::Lost) && !options.dry_run => Verdict::quietly(None),
                _ if is_erased => Verdict::quietly(erasure::remains(*kind, item, batch.work.now)?),
                Backup::Meter => Verdict {
                    item: Some(item.clone()),
                    finding: Some((
                        Outcome::Copied,
                        "meter",
                        "it lacks what was spent since".to_owned(),
                    )),
                },
                _ => Verdict::quietly(Some(item.clone())),
            };
            let Some(written) = batch.apply(*kind, key, owners.iter().next(), verdict)? else {
                continue;
            };
            present.push((*kind, written));
            if !is_erased {
                // An erasure that overtook this batch would not find its items.
                owners.iter().for_each(|id| batch.work.transaction.hold_unerased(id));
            } else if *kind == ItemKind::Key {
                // A sweep reaches a key's prefix and its meter only through the key.
                batch.sweeps.extend(owners.iter().cloned());
            }
        }
        batch.list(&present).await?;
        rivals.hold(&mut batch.work.transaction);
        ancestry.hold(&mut batch.work.transaction, is_alone);
        Ok(batch)
    }

    /// Stages a verdict, and gives the item that it writes.
    fn apply(
        &mut self,
        kind: ItemKind,
        key: &ItemKey,
        tenant: Option<&TenantId>,
        Verdict { item, finding }: Verdict,
    ) -> Result<Option<Item>> {
        if let Some((outcome, noun, why)) = finding {
            // The log keeps the list, since a restore that is resumed does not meet these items again.
            if matches!(outcome, Outcome::Disabled | Outcome::Revoked) {
                let mut entry = self.work.entry(&format!("{noun}.restored"), tenant);
                let state = if outcome == Outcome::Revoked { "revoked" } else { "disabled" };
                entry.key_id = id_in(key).parse().ok();
                entry.subject = Some(format!("{} is {state}: {why}", id_in(key)));
                self.work.audit(entry)?;
            }
            self.note(outcome, noun, key, why);
        }
        let Some(mut item) = item else { return Ok(None) };
        if kind.rules().backup == Backup::Entry {
            item.insert(RESTORED.to_owned(), AttributeValue::Bool(true));
        }
        let write = Write::put_item(key.table, item.clone());
        self.work.transaction.push(write.when(Condition::Lacks(PARTITION_KEY)));
        self.restored += 1;
        Ok(Some(item))
    }

    /// Adds these tiers, endpoints and unfinished erasures to their lists, where those lack them.
    async fn list(&mut self, items: &[(ItemKind, Item)]) -> Result<()> {
        let of =
            |wanted| items.iter().filter(move |(kind, _)| *kind == wanted).map(|(_, item)| item);
        let tiers: Vec<_> =
            of(ItemKind::Tier).filter_map(read::<CustomTier>).map(|it| it.id).collect();
        if !tiers.is_empty() {
            let mut listed = self.work.store().tier_ids().await?;
            if add_missing(&mut listed.ids, tiers) {
                self.work.transaction.save(&mut listed)?;
            }
        }
        for Tenant { id, erasure, .. } in of(ItemKind::Tenant).filter_map(read) {
            self.sweeps
                .extend(erasure.filter(|it| it.status == ErasureStatus::Erasing).map(|_| id));
        }
        for tenant_id in std::mem::take(&mut self.sweeps) {
            self.work.transaction.put(&Waiting { tenant_id, since: self.work.now })?;
        }
        let mut endpoints = BTreeMap::<_, Vec<_>>::new();
        for Endpoint { tenant_id, id, .. } in of(ItemKind::Endpoint).filter_map(read) {
            endpoints.entry(tenant_id).or_default().push(id);
        }
        for (tenant, ids) in endpoints {
            let mut roster = self.work.store().roster(&tenant).await?;
            if add_missing(&mut roster.ids, ids) {
                self.work.transaction.save(&mut roster)?;
            }
        }
        Ok(())
    }

    fn note(&mut self, outcome: Outcome, noun: &'static str, key: &ItemKey, why: String) {
        self.findings.push(Finding { outcome, noun, id: id_in(key).to_owned(), why });
    }
}

/// Gives whether there were any.
fn add_missing<T: PartialEq>(list: &mut Vec<T>, mut wanted: Vec<T>) -> bool {
    wanted.retain(|it| !list.contains(it));
    let lacked = !wanted.is_empty();
    list.append(&mut wanted);
    lacked
}
