//! Reading the audit log.

pub mod export;
pub mod journal;

use keyward_core::address::Networks;
use keyward_core::audit::{ActorName, AuditEntry, EntryType, PersonName, PersonType};
use keyward_core::credentials::key::Key;
use keyward_core::credentials::scope::{AUTH_MANAGE, WEBHOOKS_MANAGE, is_keywards_own};
use keyward_core::error::{Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::Timestamp;
use keyward_store::audit::AuditFilter;
use keyward_store::db::range::{Page, PageRequest};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::Work;

#[derive(Clone, Debug, Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AuditQuery {
    /// Only an admin can name another tenant than its own.
    #[param(value_type = Option<String>)]
    pub tenant_id: Option<TenantId>,
    #[param(value_type = Option<String>)]
    pub key_id: Option<KeyId>,
    #[serde(rename = "type")]
    #[param(value_type = Option<String>, example = "key.revoked")]
    pub kind: Option<EntryType>,
    /// The id of the credential that acted, or `cli`.
    #[param(value_type = Option<String>)]
    pub actor: Option<ActorName>,
    /// The whole name, in any case. For an admin it also finds the portals that this staff member opened.
    #[param(value_type = Option<String>, example = "dana@example.com")]
    pub person: Option<PersonName>,
    /// An IP address or a CIDR range. With this, `actor` or `person`, one page searches 1,000 entries at most, so some may be empty.
    #[param(value_type = Option<String>, example = "203.0.113.7")]
    pub ip: Option<Networks>,
    /// The earliest time, in Unix milliseconds.
    #[param(value_type = Option<i64>)]
    pub from: Option<Timestamp>,
    /// The latest time, which is included.
    #[param(value_type = Option<i64>)]
    pub to: Option<Timestamp>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct AuditList {
    pub entries: Vec<AuditEntry>,
    pub cursor: Option<String>,
}

/// Every tenant's entries, newest first.
pub async fn list(
    work: &Work,
    query: AuditQuery,
    request: &PageRequest,
) -> Result<Page<AuditEntry>> {
    work.store().list_audit(&query.into_filter()?, request, work.now).await
}

/// The entries of the caller's own tenant.
pub async fn list_own(
    work: &Work,
    query: AuditQuery,
    request: &PageRequest,
) -> Result<Page<AuditEntry>> {
    let caller = work.caller()?.key();
    if query.tenant_id.as_ref().is_some_and(|id| *id != caller.tenant_id) {
        return Err(Error::invalid("tenantId", "must be the caller's own here. Leave it out"));
    }
    let query = AuditQuery { tenant_id: Some(caller.tenant_id.clone()), ..query };
    // A search must not find a person whom the entry would not show.
    let person_type = query.person.as_ref().map(|_| PersonType::Portal);
    let filter = AuditFilter { person_type, ..query.into_filter()? };
    let page = work.store().list_audit(&filter, request, work.now).await?;
    Ok(page.map(|entry| as_shown_to(caller, entry)))
}

impl AuditQuery {
    fn into_filter(self) -> Result<AuditFilter> {
        let Self { tenant_id: tenant, key_id: key, kind, actor, person, ip, from, to } = self;
        for (field, time) in [("from", from), ("to", to)] {
            if time.is_some_and(Timestamp::looks_like_seconds) {
                return Err(Error::invalid(
                    field,
                    "looks like seconds; times are Unix milliseconds",
                ));
            }
        }
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Error::invalid("from", "is after to"));
        }
        Ok(AuditFilter { tenant, key, kind, ip, actor, person, person_type: None, from, to })
    }
}

/// The log must not give away a value that its reader could not get from the record itself.
fn as_shown_to(reader: &Key, mut entry: AuditEntry) -> AuditEntry {
    let has = |scope| reader.kind.is_portal() || reader.has_scope(scope);
    if entry.person_type != Some(PersonType::Portal) {
        entry.set_person(None);
    }
    entry.opened_by = None;
    // A key's record does not show the scopes that it took from an earlier plan.
    let is_known = |scope: &String| reader.has_scope(scope) || is_keywards_own(scope);
    entry.scopes = entry.scopes.take().filter(|all| has(AUTH_MANAGE) && all.iter().all(is_known));
    let changes = entry.changes.take().filter(|_| has(AUTH_MANAGE));
    entry.changes = match entry.kind.as_str() {
        "key.updated" => changes.map(|it| it.without(&["tier"])),
        "endpoint.updated" => changes.filter(|_| has(WEBHOOKS_MANAGE)),
        "tenant.updated" => {
            changes.map(|it| it.without(&["metadata", "externalId", "tier", "grantableScopes"]))
        }
        _ => None,
    };
    entry
}
