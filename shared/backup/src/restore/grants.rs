//! What a missing key, tenant, endpoint, tier or setting comes back as.

use anyhow::Result;
use keyward_core::credentials::key::{Key, State};
use keyward_core::tenants::Tenant;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::endpoint::{DisabledReason, Endpoint};
use keyward_store::credentials::keys;
use keyward_store::db::attributes::REVISION;
use keyward_store::db::item::{Item, ItemKey, Record, check_version, encode, number, number_in};
use keyward_store::kinds::Grant;
use keyward_store::tenants::tiers::CustomTier;

use super::Outcome;
use super::changes::{Edit, ROTATED};
use super::makers::Ancestry;
use super::rivals::{Rivals, Twin};
use crate::snapshot::{Snapshot, read};

const UNREADABLE: &str = "its copy is damaged, or is from a newer version";

pub struct Judge<'a> {
    pub snapshot: &'a Snapshot,
    pub ancestry: &'a Ancestry<'a>,
    pub rivals: &'a Rivals,
    pub now: Timestamp,
}

pub struct Verdict {
    /// What to write, if anything.
    pub item: Option<Item>,
    /// What to list: the outcome, the item's noun, and the reason.
    pub finding: Option<(Outcome, &'static str, String)>,
}

impl Verdict {
    pub fn quietly(item: Option<Item>) -> Self {
        Self { item, finding: None }
    }

    pub fn left_out(grant: Grant, why: &str) -> Self {
        Self { item: None, finding: Some((Outcome::LeftOut, noun(grant), why.to_owned())) }
    }

    fn changed(grant: Grant, record: &impl Record, outcome: Outcome, why: String) -> Result<Self> {
        Ok(Self { item: Some(encode(record)?), finding: Some((outcome, noun(grant), why)) })
    }
}

impl Judge<'_> {
    pub fn grant(&self, grant: Grant, key: &ItemKey, item: &Item) -> Result<Verdict> {
        let revision = number_in(item, REVISION).unwrap_or(0).unsigned_abs();
        let edits = self.snapshot.changes.edits_after(key, revision);
        let edited = edits.last().copied().map(described);
        let judged = match grant {
            Grant::Key => read(item).map(|it| self.key(it, &edits)),
            Grant::Tenant => read(item).map(|it| self.tenant(it, edited)),
            Grant::Endpoint => read(item).map(|it| self.endpoint(it, edited)),
            Grant::Tier => read(item).map(|it| tier(it, &edits)),
            Grant::Setting => check_version(item).ok().map(|()| {
                Ok(edited.map(|why| Verdict::left_out(grant, &format!("{why}. Set it again"))))
            }),
        };
        let Some(judged) = judged else { return Ok(Verdict::left_out(grant, UNREADABLE)) };
        let mut verdict = judged?.unwrap_or_else(|| Verdict::quietly(Some(item.clone())));
        // The lost item may have had any revision, and none of those may come again.
        let highest = edits.iter().filter_map(|edit| edit.revision).fold(revision, u64::max);
        let fresh = number(self.now.millis().unsigned_abs().max(highest + 1));
        verdict
            .item
            .iter_mut()
            .for_each(|item| _ = item.insert(REVISION.to_owned(), fresh.clone()));
        Ok(verdict)
    }

    /// Its mark comes back, for its usage.
    pub fn erased_tenant(&self, item: &Item) -> Result<Verdict> {
        let Some(tenant) = read::<Tenant>(item) else {
            return Ok(Verdict::left_out(Grant::Tenant, UNREADABLE));
        };
        let at = self.snapshot.changes.erased_at(&tenant.id).unwrap_or(self.now);
        let tenant = tenant.erased(at);
        Verdict::changed(
            Grant::Tenant,
            &tenant,
            Outcome::Erased,
            "only its ids and its usage come back".to_owned(),
        )
    }

    /// `None` if it comes back as it is. So it is with the others below.
    fn key(&self, mut key: Key, edits: &[&Edit]) -> Result<Option<Verdict>> {
        let Snapshot { changes, makers, .. } = self.snapshot;
        let revoked = |key: Key, at, why| {
            let key = Key { state: State::Revoked, revoked_at: Some(at), ..key };
            Verdict::changed(Grant::Key, &key, Outcome::Revoked, why).map(Some)
        };
        let cascaded_at =
            self.ancestry.cascaded_at(&key.id).filter(|_| key.state != State::Revoked);
        if let Some(at) = changes.revoked_at(&key).or(cascaded_at) {
            return revoked(key, at, format!("it was revoked at {at}"));
        }
        if key.is_dead(self.now) {
            return Ok(None);
        }
        if let Some(end) = changes.grace_end(&key) {
            let end = key.policy.expires_at.map_or(end, |own| own.min(end));
            (key.state, key.policy.expires_at) = (State::Rotated, Some(end));
            if key.is_dead(self.now) {
                return revoked(key, end, format!("it was rotated, and its grace ended at {end}"));
            }
        }
        match self.rivals.twin(&key.id) {
            Some(Twin::Stored(twin)) if key.state == State::Active => {
                let why = format!("it has been imported again by its hash, as {twin}");
                return Ok(Some(Verdict::left_out(Grant::Key, &why)));
            }
            Some(Twin::Stored(twin) | Twin::Lost(twin)) => {
                return revoked(
                    key,
                    self.now,
                    format!("it was imported again by its hash, as {twin}"),
                );
            }
            None => {}
        }
        // Enabling any key of a rotation chain enables them all, so disabling an old one would not last.
        let narrowed =
            edits.iter().rfind(|edit| edit.kind != ROTATED && key.state == State::Rotated);
        if let Some(edit) = narrowed {
            return revoked(key, self.now, format!("it was rotated, and {}", described(edit)));
        }
        // An edit to one key of a rotation chain also changes the others, unless they are missing.
        let of_a_mate = || {
            makers.mates(&key).find_map(|(id, revision)| {
                let edit = changes.edits_after(&keys::item_key(id), *revision).pop()?;
                Some(format!("{} for {id}, which is in its rotation chain", described(edit)))
            })
        };
        let by_its_maker = || self.by_its_maker(key.id.as_str(), key.policy.webhook_url.is_some());
        let edited = edits.last().copied().map(described);
        let Some(why) = edited.or_else(of_a_mate).or_else(by_its_maker) else { return Ok(None) };
        key.policy.disabled = true;
        Verdict::changed(Grant::Key, &key, Outcome::Disabled, why).map(Some)
    }

    fn tenant(&self, mut tenant: Tenant, edited: Option<String>) -> Result<Option<Verdict>> {
        let displaced = self.rivals.claimant(&tenant.id).map(|other| {
            tenant.external_id = None;
            format!("{other} has taken its externalId, so it has none")
        });
        let reasons = Vec::from_iter(edited.into_iter().chain(displaced));
        if reasons.is_empty() {
            return Ok(None);
        }
        tenant.disabled = true;
        Verdict::changed(Grant::Tenant, &tenant, Outcome::Disabled, reasons.join(", and "))
            .map(Some)
    }

    fn endpoint(&self, mut endpoint: Endpoint, edited: Option<String>) -> Result<Option<Verdict>> {
        let key = endpoint.item_key();
        if self.snapshot.changes.has_ended(&key) || self.snapshot.standing.contains(&key) {
            return Ok(Some(Verdict::left_out(Grant::Endpoint, "it was deleted")));
        }
        let Some(why) = edited.or_else(|| self.by_its_maker(endpoint.id.as_str(), false)) else {
            return Ok(None);
        };
        endpoint.health.disabled.get_or_insert((DisabledReason::Manual, self.now));
        Verdict::changed(Grant::Endpoint, &endpoint, Outcome::Disabled, why).map(Some)
    }

    fn by_its_maker(&self, id: &str, has_webhook_url: bool) -> Option<String> {
        self.ancestry
            .ended_maker(id, has_webhook_url)
            .map(|maker| format!("it stems from {maker}, which is revoked"))
    }
}

/// A tier cannot be disabled, and its tenants cannot work without it. Its entries hold whole values, so they are replayed.
fn tier(mut tier: CustomTier, edits: &[&Edit]) -> Result<Option<Verdict>> {
    let Some(last) = edits.last() else { return Ok(None) };
    for edit in edits {
        match edit.changes.as_ref().and_then(|it| it.applied_to(&tier.definition).ok()) {
            Some(definition) => tier.definition = definition,
            None => {
                return Ok(Some(Verdict::left_out(
                    Grant::Tier,
                    &format!("{}. Define it again", described(edit)),
                )));
            }
        }
    }
    Verdict::changed(Grant::Tier, &tier, Outcome::Updated, described(last)).map(Some)
}

fn described(edit: &Edit) -> String {
    format!("the audit log has {} at {}", edit.kind, edit.at)
}

fn noun(grant: Grant) -> &'static str {
    match grant {
        Grant::Key => "key",
        Grant::Tenant => "tenant",
        Grant::Endpoint => "endpoint",
        Grant::Tier => "tier",
        Grant::Setting => "setting",
    }
}
