//! Recording a change, in the transaction that makes it.

use keyward_core::audit::AuditEntry;
use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::key::Key;
use serde::Serialize;
use utoipa::ToSchema;

use crate::Work;

#[derive(Debug, Serialize, ToSchema)]
pub struct AuditList {
    pub entries: Vec<AuditEntry>,
    pub cursor: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyChange {
    Created,
    Imported,
    /// Created by rotating another key.
    Succeeded,
    Updated,
    Rotated,
    Revoked,
}

impl KeyChange {
    fn audit_type(self) -> &'static str {
        match self {
            Self::Created | Self::Succeeded => "key.created",
            Self::Imported => "key.imported",
            Self::Updated => "key.updated",
            Self::Rotated => "key.rotated",
            Self::Revoked => "key.revoked",
        }
    }
}

impl Work {
    pub fn note_key(&mut self, change: KeyChange, key: &Key) -> Result<()> {
        self.note(change.audit_type(), Some(&key.tenant_id), Some(&key.id))
    }

    /// Stages an audit entry.
    pub fn note(
        &mut self,
        kind: &str,
        tenant: Option<&TenantId>,
        key: Option<&KeyId>,
    ) -> Result<()> {
        let mut entry = AuditEntry::new(kind, &self.origin, self.now, &self.services.random);
        (entry.tenant_id, entry.key_id, entry.actor) =
            (tenant.cloned(), key.cloned(), self.actor.name());
        self.transaction.audit(&entry)
    }
}
