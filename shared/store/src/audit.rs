//! Audit entries: `AUDIT#<id>`, listed through three indexes.
//!
//! Changes and failures have a table each. A change commits together with its entry, so if they
//! shared one, a flood of failures could throttle the revocation meant to stop it.

pub mod revisions;

use std::time::Duration;

use futures_util::future::try_join_all;
use keyward_core::address::Networks;
use keyward_core::audit::{
    AUTH_FAILED, ActorName, AuditEntry, EntryType, LOCKOUT_STARTED, PersonName, PersonType,
};
use keyward_core::error::{Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::metering::Addition;
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::db::attributes::{PARTITION_KEY, SORT_KEY, VERSION};
use crate::db::index::{AUDIT_BY_KEY, AUDIT_BY_KIND, AUDIT_BY_TENANT};
use crate::db::item::{ANY_TIME, Item, ItemKey, Record, decode, encode, in_time_order, text_in};
use crate::db::range::{Page, PageRequest, Range};
use crate::db::stream::Image;
use crate::db::write::Write;
use crate::kinds::ItemKind;
use crate::{Action, Permission, Store, Table, Transaction};

const COUNT: &str = "count";
const EVERYTHING: &str = "AUDIT";
/// A list beside those of keys, so that lockouts are found without reading the flood of failures around them.
const LOCKOUTS: &str = "LOCKOUTS";

pub const RECORD_CHANGE: Permission = Permission::new(Table::Audit, Action::Put);
pub const RECORD_FAILURE: Permission = Permission::new(Table::Failures, Action::Update);
/// For a listing that names a tenant or a key.
pub const LIST: &[Permission] = &[
    Permission::new(Table::Audit, Action::Get),
    Permission::query_index(Table::Audit, &AUDIT_BY_TENANT),
    Permission::query_index(Table::Audit, &AUDIT_BY_KEY),
    Permission::new(Table::Failures, Action::Get),
    Permission::query_index(Table::Failures, &AUDIT_BY_TENANT),
    Permission::query_index(Table::Failures, &AUDIT_BY_KEY),
];
/// What a listing of everything needs besides.
pub const LIST_ALL: &[Permission] = &[
    Permission::query_index(Table::Audit, &AUDIT_BY_KIND),
    Permission::query_index(Table::Failures, &AUDIT_BY_KIND),
];
pub const LIST_LOCKOUTS: &[Permission] = &[
    Permission::new(Table::Failures, Action::Get),
    Permission::query_index(Table::Failures, &AUDIT_BY_KEY),
];

#[derive(Clone, Debug, Default)]
pub struct AuditFilter {
    pub tenant: Option<TenantId>,
    pub key: Option<KeyId>,
    pub kind: Option<EntryType>,
    pub ip: Option<Networks>,
    pub actor: Option<ActorName>,
    pub person: Option<PersonName>,
    pub person_type: Option<PersonType>,
    /// Both ends are included.
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

/// Changes are stored as JSON text, since they hold users' JSON.
#[derive(Serialize, Deserialize)]
struct Stored {
    #[serde(flatten)]
    entry: AuditEntry,
    #[serde(skip_serializing_if = "Option::is_none")]
    changed: Option<String>,
    #[serde(skip)]
    retention: Duration,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Listed {
    pk: String,
    list_order: String,
    #[serde(rename = "type")]
    kind: String,
    tenant_id: Option<TenantId>,
}

impl From<Stored> for AuditEntry {
    fn from(Stored { mut entry, changed, .. }: Stored) -> Self {
        entry.changes = changed.and_then(|text| serde_json::from_str(&text).ok());
        entry
    }
}

impl Record for Stored {
    fn item_key(&self) -> ItemKey {
        ItemKey::root(kind_of(&self.entry.kind), format!("{EVERYTHING}#{}", self.entry.id))
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.entry.at + self.retention)
    }

    fn index_keys(&self) -> Vec<(&'static str, String)> {
        let (entry, id) = (&self.entry, self.entry.id.as_str());
        let mut keys = vec![
            AUDIT_BY_KIND.entry(EVERYTHING, id),
            (AUDIT_BY_KIND.sort, in_time_order(entry.at, id)),
        ];
        keys.extend(
            entry.tenant_id.iter().map(|tenant| AUDIT_BY_TENANT.entry(tenant.as_str(), id)),
        );
        let own = entry.key_id.as_ref().map(KeyId::as_str);
        let list = own.or((entry.kind == LOCKOUT_STARTED).then_some(LOCKOUTS));
        keys.extend(list.map(|list| AUDIT_BY_KEY.entry(list, id)));
        keys
    }
}

/// The entry in a record of the Audit table's stream, even if its time is past. `None` for another kind of item.
pub fn entry_in(image: Image) -> Result<Option<AuditEntry>> {
    let item = Item::from(image);
    let partition = text_in(&item, PARTITION_KEY).and_then(|it| it.split_once('#'));
    if partition.is_none_or(|(kind, _)| kind != EVERYTHING) {
        return Ok(None);
    }
    Ok(decode::<Stored>(item, ANY_TIME)?.map(AuditEntry::from))
}

impl Transaction {
    pub fn audit(&mut self, mut entry: AuditEntry, retention: Duration) -> Result<()> {
        let changes = entry.changes.take().as_ref().map(serde_json::to_string);
        let changed = changes.transpose().map_err(Error::internal)?;
        self.push_entry(Write::put(&Stored { entry, changed, retention })?);
        Ok(())
    }
}

impl Store {
    /// Adds `count` to the entry with this id, which the first such failure creates.
    pub async fn audit_failures(
        &self,
        entry: AuditEntry,
        count: u32,
        retention: Duration,
    ) -> Result<()> {
        let stored = Stored { entry, changed: None, retention };
        let fields = encode(&stored)?.into_iter().filter(|(name, _)| {
            ![PARTITION_KEY, SORT_KEY, VERSION, COUNT].contains(&name.as_str())
        });
        let write = fields.fold(Write::update(stored.item_key()), |write, (name, value)| {
            write.set_once(&name, value)
        });
        self.count(write, Addition::unbounded(COUNT, count.into()), stored.entry.at, |_| false)
            .await
    }

    /// Changes and failures together, newest first.
    pub async fn list_audit(
        &self,
        filter: &AuditFilter,
        request: &PageRequest,
        now: Timestamp,
    ) -> Result<Page<AuditEntry>> {
        if filter.is_indexed() {
            return self.audit_page(filter, request.clone(), now).await;
        }
        let read = |batch| self.audit_page(filter, batch, now);
        let position = |entry: &AuditEntry| in_time_order(entry.at, entry.id.as_str());
        Page::sift(request, read, |entry| filter.accepts_whole(entry), position).await
    }

    async fn audit_page(
        &self,
        filter: &AuditFilter,
        request: PageRequest,
        now: Timestamp,
    ) -> Result<Page<AuditEntry>> {
        let kinds = filter
            .kind
            .as_ref()
            .map_or(vec![ItemKind::Change, ItemKind::Failure], |kind| vec![kind_of(kind.as_str())]);
        let pages = kinds.into_iter().map(async |kind| {
            let table = kind.rules().table;
            let page = self
                .page(filter.range(table), &request, now, |listed| filter.accepts(listed))
                .await;
            page.map(|page| page.map(|listed| (listed.list_order, ItemKey::root(kind, listed.pk))))
        });
        let page = Page::merge(try_join_all(pages).await?, request.limit);
        let items: Vec<Stored> = self.get_all(page.items, now).await?;
        Ok(Page { items, next: page.next }.map(AuditEntry::from))
    }
}

impl AuditFilter {
    fn range(&self, table: Table) -> Range {
        let only_lockouts = self.kind.as_ref().is_some_and(|it| it.as_str() == LOCKOUT_STARTED);
        let range = match (&self.key, &self.tenant) {
            (Some(key), _) => Range::of_index(table, &AUDIT_BY_KEY, key.to_string()),
            (None, Some(tenant)) => Range::of_index(table, &AUDIT_BY_TENANT, tenant.to_string()),
            _ if only_lockouts => Range::of_index(table, &AUDIT_BY_KEY, LOCKOUTS.to_owned()),
            (None, None) => Range::of_index(table, &AUDIT_BY_KIND, EVERYTHING.to_owned()),
        };
        if self.from.is_none() && self.to.is_none() {
            return range;
        }
        // Sort keys hold a time as 15 digits.
        let (first, last) = (Timestamp::from_millis(0), Timestamp::from_millis(10_i64.pow(15) - 1));
        let [from, to] = [self.from.unwrap_or(first), self.to.unwrap_or(last)];
        range.between(
            in_time_order(from.clamp(first, last), ""),
            in_time_order(to.clamp(first, last), "~"),
        )
    }

    /// Whether the indexes hold all that it asks about.
    fn is_indexed(&self) -> bool {
        self.ip.is_none()
            && self.actor.is_none()
            && self.person.is_none()
            && self.person_type.is_none()
    }

    /// Judges what the indexes do not hold.
    fn accepts_whole(&self, entry: &AuditEntry) -> bool {
        let mut addresses = entry.ip.iter().chain(&entry.subject).filter_map(|it| it.parse().ok());
        let opener = entry.opened_by.iter().filter(|_| self.person_type.is_none());
        let mut people = entry.person.iter().chain(opener);
        self.ip.as_ref().is_none_or(|wanted| addresses.any(|it| wanted.contains(it)))
            && self.actor.as_ref().is_none_or(|it| entry.actor.as_deref() == Some(it.as_str()))
            && self.person.as_ref().is_none_or(|it| people.any(|own| own.matches(it)))
            && (self.person_type.is_none() || self.person_type == entry.person_type)
    }

    fn accepts(&self, listed: &Listed) -> bool {
        (self.tenant.is_none() || self.tenant == listed.tenant_id)
            && self.kind.as_ref().is_none_or(|kind| kind.as_str() == listed.kind)
    }
}

/// The kind of item that holds an entry of this type.
pub fn kind_of(kind: &str) -> ItemKind {
    if [AUTH_FAILED, LOCKOUT_STARTED].contains(&kind) {
        ItemKind::Failure
    } else {
        ItemKind::Change
    }
}
