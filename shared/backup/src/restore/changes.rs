//! What the audit log says has happened since a snapshot.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use keyward_core::audit::{AuditEntry, Changes};
use keyward_core::credentials::key::{Key, State};
use keyward_core::credentials::kind::Lifetime;
use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::{DAY, MINUTE, Timestamp};
use keyward_core::webhooks::TENANT_ERASED;
use keyward_manage::Work;
use keyward_manage::credentials::keys::Expiry;
use keyward_manage::credentials::revocation::CASCADED;
use keyward_store::audit::revisions::{self, Logged};
use keyward_store::credentials::cascades::Cascade;
use keyward_store::credentials::keys;
use keyward_store::db::item::{Item, ItemKey, Record};
use keyward_store::tenants::preferences::Preferences;
use keyward_store::tenants::{self, tiers};
use keyward_store::{Table, webhooks};

use crate::snapshot::Witness;

pub const ROTATED: &str = "key.rotated";
/// How far two clocks may differ, where only a time can say what came first.
const LEEWAY: Duration = MINUTE.saturating_mul(10);

pub struct ChangeLog {
    taken_at: Timestamp,
    /// By [`revisions::name`].
    edits: HashMap<String, Vec<Edit>>,
    /// The last revocation of each API key and master key, and the deletion of each endpoint.
    ended: HashMap<String, Timestamp>,
    /// When each rotated key's grace ends.
    rotated: HashMap<KeyId, Timestamp>,
    imported: HashSet<KeyId>,
    /// The roots of cascades, which may have passed over an item because it was missing.
    cascaded: HashSet<KeyId>,
    erased: HashMap<TenantId, Timestamp>,
}

#[derive(Debug)]
pub struct Edit {
    pub kind: String,
    pub at: Timestamp,
    /// `None` if 0.2.0 made it.
    pub revision: Option<u64>,
    /// Only for a tier.
    pub changes: Option<Changes>,
}

impl ChangeLog {
    pub fn since(taken_at: Timestamp) -> Self {
        let (edits, ended, rotated, imported, cascaded, erased) = Default::default();
        Self { taken_at, edits, ended, rotated, imported, cascaded, erased }
    }

    /// Adds the live log. Gives the reason why it may lack some changes, if there is one.
    pub(crate) async fn read_log(
        &mut self,
        work: &Work,
        witness: &Witness,
    ) -> Result<Option<String>> {
        let (mut after, mut is_witnessed, mut is_damaged) = (None, false, false);
        loop {
            // The table itself, since its indexes lag.
            let (items, next) = work.store().scan(Table::Audit, after.as_ref()).await?;
            for item in items {
                let Ok(Logged { entry, is_restored, .. }) = self.add(&item) else {
                    is_damaged = true;
                    continue;
                };
                is_witnessed |= !is_restored
                    && match witness {
                        Witness::Entry(id) => entry.id == *id,
                        Witness::OlderEntry => entry.at <= self.taken_at,
                        Witness::None => false,
                    };
            }
            let Some(next) = next else { break };
            after = Some(next);
        }
        let retention = work.services.settings.audit_retention;
        Ok(if self.taken_at - LEEWAY + retention <= work.now {
            let days = retention.as_secs() / DAY.as_secs();
            Some(format!(
                "the audit log keeps {days} days, so it does not reach back to this backup"
            ))
        } else if !is_witnessed {
            Some("the audit log does not reach back to this backup: it is another stack's, or was lost".to_owned())
        } else {
            is_damaged.then(|| "the audit log has an entry that cannot be read".to_owned())
        })
    }

    /// Takes in an item of the Audit table. The same one may come twice.
    pub fn add(&mut self, item: &Item) -> Result<Logged> {
        let logged = Logged::of(item)?;
        let Logged { entry, revised, .. } = &logged;
        let AuditEntry { kind, at, key_id, tenant_id, subject, changes, .. } = entry;
        match (kind.as_str(), key_id, tenant_id) {
            (TENANT_ERASED, _, Some(tenant)) => _ = self.erased.insert(tenant.clone(), *at),
            _ if *at + DAY < self.taken_at => return Ok(logged),
            ("key.revoked" | "master_key.revoked", Some(id), _) => self.end(id.as_str(), *at),
            ("endpoint.deleted", ..) => subject.iter().for_each(|id| self.end(id, *at)),
            (ROTATED, Some(id), _) => {
                // An entry of 0.2.0 does not say, and the grace may have been none.
                let unsaid = Expiry { expires_at: Some(*at) };
                let said = changes.as_ref().and_then(|it| it.applied_to(&unsaid).ok());
                self.rotated.insert(id.clone(), said.and_then(|it| it.expires_at).unwrap_or(*at));
            }
            ("key.imported", Some(id), _) => _ = self.imported.insert(id.clone()),
            (CASCADED, Some(id), _) => {
                // If the root itself was missing, the request could not revoke it.
                self.end(id.as_str(), *at);
                self.cascaded.extend(self.may_lack(*at).then(|| id.clone()));
            }
            _ => {}
        }
        let named = |revision| move |key| (revisions::name(&key), revision);
        let mut edited: Vec<_> = match revised {
            Some(revised) => revised.iter().map(|(name, it)| (name.clone(), Some(*it))).collect(),
            None => subjects(entry).into_iter().map(named(None)).collect(),
        };
        // A key that was lost can be imported again, on other terms.
        let imported = key_id.iter().filter(|_| kind == "key.imported").map(keys::item_key);
        edited.extend(imported.map(named(Some(0))));
        for (name, revision) in edited {
            let changes = changes.clone().filter(|_| kind == "tier.updated");
            self.edits.entry(name).or_default().push(Edit {
                kind: kind.clone(),
                at: *at,
                revision,
                changes,
            });
        }
        Ok(logged)
    }

    pub fn add_unfinished(&mut self, cascade: &Cascade) {
        self.cascaded.insert(cascade.key_id.clone());
    }

    /// The edits that a copy with this revision may lack, oldest first.
    pub fn edits_after(&self, key: &ItemKey, revision: u64) -> Vec<&Edit> {
        let is_later = |edit: &&Edit| match edit.revision {
            // Revisions start again when a lost item is made anew.
            Some(made) => made > revision || edit.at > self.taken_at + LEEWAY,
            None => self.may_lack(edit.at),
        };
        let mut edits: Vec<_> =
            self.edits.get(&revisions::name(key)).into_iter().flatten().filter(is_later).collect();
        let are_numbered = edits.iter().all(|edit| edit.revision.is_some());
        edits.sort_by_key(|edit| (edit.revision.filter(|_| are_numbered), edit.at));
        edits
    }

    /// When a key was revoked whose copy is not. A master key's earlier registration does not count.
    pub fn revoked_at(&self, key: &Key) -> Option<Timestamp> {
        let can_return = key.kind.rules().lifetime == Lifetime::UntilRemoved;
        let applies = |at: &Timestamp| !can_return || *at + LEEWAY >= key.created_at;
        self.ended
            .get(key.id.as_str())
            .copied()
            .filter(|at| key.state != State::Revoked && applies(at))
    }

    pub fn was_imported(&self, id: &KeyId) -> bool {
        self.imported.contains(id)
    }

    /// When the grace ends of a key that was rotated, and whose copy is not.
    pub fn grace_end(&self, key: &Key) -> Option<Timestamp> {
        self.rotated.get(&key.id).copied().filter(|_| key.state == State::Active)
    }

    /// Whether this key was revoked, or this endpoint deleted.
    pub fn has_ended(&self, key: &ItemKey) -> bool {
        self.ended.contains_key(id_in(key))
    }

    /// Whether the snapshot may be older than something that happened at this time.
    pub fn may_lack(&self, at: Timestamp) -> bool {
        at + LEEWAY >= self.taken_at
    }

    pub fn has_cascaded(&self, id: &KeyId) -> bool {
        self.cascaded.contains(id)
    }

    pub fn erased_at(&self, tenant: &TenantId) -> Option<Timestamp> {
        self.erased.get(tenant).copied()
    }

    fn end(&mut self, id: &str, at: Timestamp) {
        let last = self.ended.entry(id.to_owned()).or_insert(at);
        *last = at.max(*last);
    }
}

/// The id or the name of what an item holds.
pub fn id_in(key: &ItemKey) -> &str {
    match key.sort.as_str() {
        "-" => key.partition.split_once('#').map_or(&key.partition, |(_, id)| id),
        sort => sort,
    }
}

/// The items that an entry of 0.2.0 may have changed.
fn subjects(entry: &AuditEntry) -> Vec<ItemKey> {
    let subject = entry.subject.as_deref().unwrap_or_default();
    Vec::from_iter(match entry.kind.as_str() {
        "key.updated" | ROTATED | "key.webhook_secret_rotated" => {
            entry.key_id.as_ref().map(keys::item_key)
        }
        "tenant.updated" | "tenant.granted" => entry.tenant_id.as_ref().map(tenants::item_key),
        "endpoint.updated" | "endpoint.disabled" | "endpoint.secret_rotated" => {
            subject.parse().ok().as_ref().map(webhooks::endpoint_key)
        }
        "tier.updated" => subject.parse().ok().as_ref().map(tiers::item_key),
        "settings.updated" => Some(Preferences::default().item_key()),
        _ => None,
    })
}
