//! Who made what, as a snapshot has it. A cascade cannot reach an item that is missing, so a restore has to ask whether
//! one would have.

use std::collections::{BTreeSet, HashMap, HashSet};

use keyward_core::audit::AuditEntry;
use keyward_core::credentials::key::{Key, KeyItem, State};
use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;
use keyward_store::credentials::keys;
use keyward_store::credentials::links::{Child, Link};
use keyward_store::db::write::MOST_WRITES;
use keyward_store::{Store, Transaction};

use super::ChangeLog;

#[derive(Default)]
pub struct Makers {
    /// By the id of a credential or an endpoint.
    parents: HashMap<String, Vec<(KeyId, Tie)>>,
    /// Links name a master key that was registered again by another id.
    registered: HashMap<KeyId, KeyId>,
    revoked: HashSet<KeyId>,
    /// The keys of each rotation chain that has several, with their revisions.
    chains: HashMap<KeyId, Vec<(KeyId, u64)>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Tie {
    Made,
    /// The child replaced it by rotation.
    Replaced,
    SetWebhookUrl,
}

/// The ancestors of one batch's items, as they are stored now.
pub struct Ancestry<'a> {
    makers: &'a Makers,
    changes: &'a ChangeLog,
    spare_survivors: bool,
    live: HashMap<KeyId, KeyItem>,
    /// The batch's own keys, and then their ancestors.
    roots: Vec<KeyId>,
    last_cascades: HashMap<KeyId, Timestamp>,
}

impl Makers {
    pub fn add_key(&mut self, key: &Key, now: Timestamp) {
        // A key that rotates itself is its successor's maker.
        let maker = key.created_by.as_ref().and_then(|it| it.parse().ok());
        maker.into_iter().for_each(|maker| self.tie(key.id.as_str(), maker, Tie::Made));
        let setter = key.policy.webhook_setter.as_ref().and_then(|it| it.id.clone());
        setter.into_iter().for_each(|setter| self.tie(key.id.as_str(), setter, Tie::SetWebhookUrl));
        key.successor
            .iter()
            .for_each(|next| self.tie(next.as_str(), key.id.clone(), Tie::Replaced));
        let registrations = key.registrations().into_iter().filter(|it| it.link_id != key.id);
        self.registered.extend(registrations.map(|it| (it.link_id, key.id.clone())));
        self.revoked.extend((key.state == State::Revoked).then(|| key.id.clone()));
        if (key.generation > 0 || key.successor.is_some()) && !key.is_dead(now) {
            self.chains
                .entry(key.lineage.clone())
                .or_default()
                .push((key.id.clone(), key.revision));
        }
    }

    pub fn add_link(&mut self, link: &Link) {
        let parent = link.parent().clone();
        match link.leads_to() {
            Child::Credential(id) => self.tie(id.as_str(), parent, Tie::Made),
            Child::Endpoint(id) => self.tie(id.as_str(), parent, Tie::Made),
            Child::WebhookUrl(id) => self.tie(id.as_str(), parent, Tie::SetWebhookUrl),
        }
    }

    /// A maker that was created while the tables were being read may be known only from its entry.
    pub fn add_entry(&mut self, entry: &AuditEntry) {
        let makes_others = ["key.created", "master_key.created", "session_key.created"]
            .contains(&entry.kind.as_str());
        let maker = entry.actor.as_ref().and_then(|it| it.parse().ok()).filter(|_| makes_others);
        if let Some((key, maker)) = entry.key_id.as_ref().zip(maker) {
            self.tie(key.as_str(), maker, Tie::Made);
        }
    }

    /// The other keys of its rotation chain that could still work, each with its revision.
    pub fn mates(&self, key: &Key) -> impl Iterator<Item = &(KeyId, u64)> {
        self.chains.get(&key.lineage).into_iter().flatten().filter(|(id, _)| *id != key.id)
    }

    /// Reads every ancestor of these credentials and endpoints.
    pub async fn ancestry<'a>(
        &'a self,
        store: &Store,
        mut ids: Vec<&'a str>,
        changes: &'a ChangeLog,
        spare_survivors: bool,
    ) -> Result<Ancestry<'a>> {
        let mut roots: Vec<KeyId> = ids.iter().filter_map(|id| id.parse().ok()).collect();
        let mut all = BTreeSet::new();
        while let Some(id) = ids.pop() {
            let new = self.parents_of(id).filter(|(parent, _)| all.insert((*parent).clone()));
            ids.extend(new.map(|(parent, _)| parent.as_str()));
        }
        let all = Vec::from_iter(all);
        let found = store.keys_to_revoke(&all).await?;
        roots.extend(all);
        let last_cascades = store.last_cascades(&roots).await?.into_iter().collect();
        let live = found.into_iter().map(|it| (it.outline().id.clone(), it)).collect();
        Ok(Ancestry { makers: self, changes, spare_survivors, live, roots, last_cascades })
    }

    /// A key that replaced its maker counts only as its successor.
    fn tie(&mut self, child: &str, parent: KeyId, tie: Tie) {
        let parents = self.parents.entry(child.to_owned()).or_insert_with(|| Vec::with_capacity(1));
        match parents.iter_mut().find(|(known, _)| *known == parent) {
            Some((_, known)) if tie == Tie::Replaced || *known == Tie::SetWebhookUrl => {
                *known = tie
            }
            Some(_) => {}
            None => parents.push((parent, tie)),
        }
    }

    fn parents_of(&self, id: &str) -> impl Iterator<Item = (&KeyId, Tie)> + use<'_> {
        let parents = self.parents.get(id).into_iter().flatten();
        parents.map(|(parent, tie)| (self.registered.get(parent).unwrap_or(parent), *tie))
    }
}

impl Ancestry<'_> {
    /// An ancestor whose end may have been meant to end this credential or endpoint too.
    pub fn ended_maker(&self, id: &str, has_webhook_url: bool) -> Option<&KeyId> {
        let own = self
            .makers
            .parents_of(id)
            .filter(|(_, tie)| has_webhook_url || *tie != Tie::SetWebhookUrl);
        let (mut next, mut passed): (Vec<_>, _) = (own.collect(), HashSet::new());
        while let Some((maker, tie)) = next.pop() {
            if maker.as_str() != id && self.has_ended(maker, tie) {
                return Some(maker);
            }
            // A cascade from further up would have revoked a maker that was there to be revoked.
            let live = self.live.get(maker).and_then(KeyItem::sound);
            let shields = live.is_some_and(|it| it.state == State::Active && !it.policy.disabled);
            if !shields && passed.insert(maker) {
                next.extend(
                    self.makers.parents_of(maker.as_str()).filter(|it| it.1 != Tie::SetWebhookUrl),
                );
            }
        }
        None
    }

    /// When a cascade from this key began, if the snapshot may be older. It can be newer than the restore's reading of the log.
    pub fn cascaded_at(&self, id: &KeyId) -> Option<Timestamp> {
        self.last_cascades.get(id).copied().filter(|at| self.changes.may_lack(*at))
    }

    /// Fails the transaction if a cascade begins before it commits, since that would pass its items by.
    /// An item that `is_alone` cannot be split off, so some of its ancestors go unchecked if it has nearly a hundred.
    pub fn hold(&self, transaction: &mut Transaction, is_alone: bool) {
        let room = if is_alone { MOST_WRITES - transaction.len() } else { usize::MAX };
        for id in self.roots.iter().take(room) {
            transaction.hold_cascades(id, self.last_cascades.get(id).copied());
        }
    }

    /// A session that was signed out has not ended in this sense: what it made is meant to outlive it.
    fn has_ended(&self, maker: &KeyId, tie: Tie) -> bool {
        let was_revoked = self.makers.revoked.contains(maker);
        let is_revoked = match self.live.get(maker).map(KeyItem::outline) {
            Some(key) => key.kind.is_lasting() && key.state == State::Revoked,
            None => was_revoked || self.changes.has_ended(&keys::item_key(maker)),
        };
        let is_spared = was_revoked && (self.spare_survivors || tie == Tie::Replaced);
        self.changes.has_cascaded(maker)
            || self.cascaded_at(maker).is_some()
            || (is_revoked && !is_spared)
    }
}
