//! Recording a change, in the transaction that makes it.

use keyward_core::audit::{AuditEntry, Changes};
use keyward_core::credentials::key::{Key, State};
use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::webhooks::Audience;
use keyward_store::webhooks::Expiring;
use serde_json::json;

use crate::Work;

#[derive(Clone, Debug)]
pub enum KeyChange {
    Created,
    Imported,
    /// Created by rotating another key.
    Succeeded,
    Updated(Changes),
    /// With the change to its `expiresAt`, from which a restore learns when its grace ends.
    Rotated(Changes),
    Revoked,
}

impl KeyChange {
    fn verb(&self) -> &'static str {
        match self {
            Self::Created | Self::Succeeded => "created",
            Self::Imported => "imported",
            Self::Updated(_) => "updated",
            Self::Rotated(_) => "rotated",
            Self::Revoked => "revoked",
        }
    }
}

impl Work {
    /// Stages all that goes with a change to a key: its audit entry, its event, and its place among the tenant's webhooks.
    pub fn note_key(&mut self, change: KeyChange, key: &Key) -> Result<()> {
        let kind = format!("{}.{}", key.kind.noun(), change.verb());
        if key.policy.webhook_url.is_some()
            && !matches!(change, KeyChange::Rotated(_) | KeyChange::Revoked)
        {
            self.transaction.subscribe(key)?;
        }
        if key.kind.is_api_key()
            && matches!(change, KeyChange::Created | KeyChange::Rotated(_) | KeyChange::Revoked)
        {
            self.publish_about_key(&kind, key)?;
        }
        if key.kind.is_api_key()
            && key.state == State::Active
            && !matches!(change, KeyChange::Revoked)
        {
            self.transaction.remind(
                Expiring::Key(key.id.clone()),
                key.policy.expires_at,
                self.now,
            )?;
        }
        let mut entry = self.entry(&kind, Some(&key.tenant_id));
        entry.key_id = Some(key.id.clone());
        match change {
            KeyChange::Created | KeyChange::Imported | KeyChange::Succeeded => {
                entry.role = key.admin_role();
                entry.scopes = key.kind.is_api_key().then(|| key.shown_scopes());
            }
            KeyChange::Updated(changes) | KeyChange::Rotated(changes) => {
                entry.changes = Some(changes)
            }
            KeyChange::Revoked => {}
        }
        self.audit(entry)
    }

    pub fn publish_about_key(&mut self, kind: &str, key: &Key) -> Result<()> {
        let data = json!({
            "id": key.id,
            "tenantId": key.tenant_id,
            "name": key.policy.name,
            "prefix": key.hint.prefix,
            "expiresAt": key.policy.expires_at,
            "successorId": key.successor,
        });
        let audience =
            key.policy.subaccount.into_iter().fold(Audience::managers(), Audience::within);
        self.publish(&key.tenant_id, kind, &data, audience).map(drop)
    }

    /// Stages the audit entry for an update to something other than a key.
    pub(crate) fn note_changes(
        &mut self,
        kind: &str,
        tenant: Option<&TenantId>,
        subject: Option<String>,
        changes: Changes,
    ) -> Result<()> {
        let mut entry = self.entry(kind, tenant);
        (entry.subject, entry.changes) = (subject, Some(changes));
        self.audit(entry)
    }

    /// Stages an audit entry.
    pub fn note(
        &mut self,
        kind: &str,
        tenant: Option<&TenantId>,
        key: Option<&KeyId>,
    ) -> Result<()> {
        let mut entry = self.entry(kind, tenant);
        entry.key_id = key.cloned();
        self.audit(entry)
    }

    /// Stages an audit entry about something other than a key.
    pub fn note_about(
        &mut self,
        kind: &str,
        tenant: Option<&TenantId>,
        subject: String,
    ) -> Result<()> {
        let mut entry = self.entry(kind, tenant);
        entry.subject = Some(subject);
        self.audit(entry)
    }

    pub fn audit(&mut self, entry: AuditEntry) -> Result<()> {
        self.transaction.audit(entry, self.services.settings.audit_retention)
    }

    /// An entry by this actor, which has not been staged.
    pub fn entry(&self, kind: &str, tenant: Option<&TenantId>) -> AuditEntry {
        let mut entry = AuditEntry::new(kind, &self.origin, self.now, &self.services.random);
        (entry.tenant_id, entry.actor) = (tenant.cloned(), self.actor.name());
        entry.set_person(self.person());
        entry.opened_by = self.caller().ok().and_then(|it| it.key().opened_by().cloned());
        entry
    }
}
