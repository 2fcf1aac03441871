//! Staff sessions: starting one for a person whom the identity provider has vouched for, listing them, and ending one.

use std::collections::BTreeMap;
use std::time::Duration;

use keyward_core::audit::{AUTH_FAILED, Person, PersonName, PersonType};
use keyward_core::credentials::admin::AdminRole;
use keyward_core::credentials::key::{Key, Policy, Status};
use keyward_core::credentials::kind::{Family, Kind, Role};
use keyward_core::error::{Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::secrets::secret::ApiKey;
use keyward_core::tenants::tier::TierName;
use keyward_core::text::digest;
use keyward_core::time::Timestamp;
use keyward_store::audit::AuditFilter;
use keyward_store::credentials::keys::KeyFilter;
use keyward_store::db::range::{Page, PageRequest};
use serde::Serialize;
use utoipa::ToSchema;

use super::keys;
use crate::audit::journal::KeyChange;
use crate::{Actor, Work};

pub const LONGEST_SESSION: Duration = Duration::from_secs(8 * 60 * 60);

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct StaffSession {
    /// The `actor` of its audit entries, and the `createdBy` of its keys.
    pub id: KeyId,
    #[schema(required)]
    pub person: Option<PersonName>,
    pub role: AdminRole,
    /// `active`, `expired` or `revoked`.
    pub status: Status,
    pub created_at: Timestamp,
    #[schema(required)]
    pub expires_at: Option<Timestamp>,
}

/// Stages a session that lasts for `life`, and never longer than [`LONGEST_SESSION`]. `account` is what never changes about the person.
pub async fn start(
    work: &mut Work,
    person: PersonName,
    account: &str,
    role: AdminRole,
    life: Duration,
) -> Result<(StaffSession, ApiKey)> {
    let (secret, hint) = ApiKey::opaque(&work.services.random);
    let expires_at = Some(work.now + life.min(LONGEST_SESSION));
    let policy = Policy { role, expires_at, ..Policy::of_tier(TierName::enterprise())? };
    let key =
        Key::new(&work.keyring().await?.ring, &secret, hint, TenantId::admin(), policy, work.now)?;
    let kind = Kind::StaffSession { account: digest(account) };
    let mut key = Key { kind, person: Some(person), ..key };
    // No credential makes it, so it is the actor of its own first entry.
    work.actor = Actor::WorkerFor(key.id.to_string());
    work.act_for(key.holder());
    keys::insert(work, &mut key, KeyChange::Created).await?;
    Ok((StaffSession::of(&key, work.now), secret))
}

/// Records that a person signed in at the provider, and was refused here. It commits by itself.
pub async fn note_refusal(work: &Work, name: Option<PersonName>, refusal: &Error) -> Result<()> {
    let mut entry = work.entry(AUTH_FAILED, Some(&TenantId::admin()));
    entry.code = Some(refusal.code.as_str().to_owned());
    entry.set_person(name.map(|name| Person { name, kind: PersonType::Staff }));
    work.store().audit_failures(entry, 1, work.services.settings.audit_retention).await
}

/// Newest first.
pub async fn list(
    work: &Work,
    person: Option<PersonName>,
    status: Status,
    request: &PageRequest,
) -> Result<Page<StaffSession>> {
    if matches!(status, Status::Rotated | Status::Disabled) {
        return Err(Error::invalid("status", "must be active, expired or revoked"));
    }
    let filter =
        KeyFilter { family: Family::Staff, person, status: Some(status), ..KeyFilter::default() };
    let page = work.store().list_keys(&filter, request, work.now).await?;
    Ok(page.map(|key| StaffSession::of(&key, work.now)))
}

/// Every session that a person has had, each with whether it still works. That includes those under another name, and
/// those that only the audit log knows of, as after a restore.
pub async fn all_of(work: &Work, person: &PersonName) -> Result<BTreeMap<KeyId, bool>> {
    let (store, mut sessions) = (work.store(), Vec::new());
    for status in [Status::Active, Status::Expired, Status::Revoked] {
        let filter =
            KeyFilter { family: Family::Staff, status: Some(status), ..KeyFilter::default() };
        sessions
            .extend(all_pages(async |page| store.list_keys(&filter, page, work.now).await).await?);
    }
    let is_named = |it: &&Key| it.person.as_ref().is_some_and(|name| name.matches(person));
    let accounts: Vec<_> = sessions.iter().filter(is_named).map(|it| &it.kind).collect();
    let stored = sessions.iter().filter(|it| accounts.contains(&&it.kind));

    let filter = AuditFilter {
        tenant: Some(TenantId::admin()),
        kind: "staff_session.created".parse().ok(),
        person: Some(person.clone()),
        ..AuditFilter::default()
    };
    let entries = all_pages(async |page| store.list_audit(&filter, page, work.now).await).await?;
    let logged = entries.into_iter().filter_map(|it| Some((it.key_id?, false)));
    Ok(logged.chain(stored.map(|it| (it.id.clone(), it.is_live(work.now)))).collect())
}

async fn all_pages<T>(read: impl AsyncFn(&PageRequest) -> Result<Page<T>>) -> Result<Vec<T>> {
    let (mut all, mut request) = (Vec::new(), PageRequest { limit: 100, after: None });
    loop {
        let Page { items, next } = read(&request).await?;
        all.extend(items);
        match next {
            None => return Ok(all),
            next => request.after = next,
        }
    }
}

/// Any other kind of credential is a 404.
pub async fn find(work: &Work, id: &KeyId) -> Result<Key> {
    let key = work.store().any_key(id).await?.filter(|key| key.has_role(Role::Staff));
    key.ok_or_else(|| Error::not_found("staff session"))
}

impl StaffSession {
    fn of(key: &Key, now: Timestamp) -> Self {
        Self {
            id: key.id.clone(),
            person: key.person.clone(),
            role: key.policy.role,
            status: key.status(now),
            created_at: key.created_at,
            expires_at: key.policy.expires_at,
        }
    }
}
