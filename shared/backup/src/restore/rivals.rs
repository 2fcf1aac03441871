//! What has taken a missing item's place: the same secret, imported again by its hash, or a tenant with the same external id.

use std::collections::{BTreeSet, HashMap};

use futures_util::future::try_join_all;
use keyward_core::error::{Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::tenants::Tenant;
use keyward_manage::Work;
use keyward_store::credentials::keys;
use keyward_store::db::attributes::PARTITION_KEY;
use keyward_store::db::item::{Item, ItemKey};
use keyward_store::db::write::{Condition, Write};
use keyward_store::{ItemKind, Table, Transaction};

use super::changes::id_in;
use crate::snapshot::{Snapshot, read};

/// The rivals of one batch's missing items.
pub struct Rivals {
    /// The ids that its keys would have under their hashes, and under which nothing is stored.
    free: BTreeSet<KeyId>,
    twins: HashMap<KeyId, Twin>,
    claimants: HashMap<TenantId, TenantId>,
}

/// A key that was imported by its hash while the whole key was missing. The gate would prefer the whole key.
pub enum Twin {
    Stored(KeyId),
    /// Only the audit log knows of it.
    Lost(KeyId),
}

impl Rivals {
    pub async fn of(
        work: &Work,
        snapshot: &Snapshot,
        missing: &[(ItemKind, Item)],
    ) -> Result<Self> {
        let of = |wanted| missing.iter().filter(move |it| it.0 == wanted).map(|(_, item)| item);
        let ids =
            of(ItemKind::Key).filter_map(|it| id_in(&ItemKey::of(Table::Keys, it)).parse().ok());
        let hashes: Vec<_> = ids
            .filter_map(|id: KeyId| snapshot.hashes.get_key_value(&id))
            .flat_map(|(id, hashes)| hashes.iter().map(move |hash| (id, hash)))
            .collect();
        let live =
            work.store().read(hashes.iter().map(|it| keys::item_key(it.1)).collect()).await?;
        let (mut free, mut twins) = (BTreeSet::new(), HashMap::new());
        for (id, hash) in hashes {
            if live.raw(&keys::item_key(hash)).is_some() {
                twins.entry(id.clone()).or_insert(Twin::Stored(hash.clone()));
                continue;
            }
            free.insert(hash.clone());
            if snapshot.changes.was_imported(hash) {
                twins.entry(id.clone()).or_insert(Twin::Lost(hash.clone()));
            }
        }

        let named = of(ItemKind::Tenant).filter_map(read::<Tenant>);
        let claims =
            named.filter_map(|it| Some((it.id, it.external_id?))).map(|(id, name)| async move {
                let (_, claim) = work.store().holder_of(&name, work.now).await?;
                Ok::<_, Error>(
                    claim.tenant_id.filter(|other| *other != id).map(|other| (id, other)),
                )
            });
        let claimants = try_join_all(claims).await?.into_iter().flatten().collect();
        Ok(Self { free, twins, claimants })
    }

    pub fn twin(&self, id: &KeyId) -> Option<&Twin> {
        self.twins.get(id)
    }

    /// The other tenant that has taken this one's external id.
    pub fn claimant(&self, id: &TenantId) -> Option<&TenantId> {
        self.claimants.get(id)
    }

    /// Fails the transaction if a twin is imported before it commits.
    pub fn hold(&self, transaction: &mut Transaction) {
        for id in &self.free {
            transaction
                .push(Write::check(keys::item_key(id)).when(Condition::Lacks(PARTITION_KEY)));
        }
    }
}
