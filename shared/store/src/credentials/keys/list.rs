//! Listing keys, through the indexes.

use keyward_core::audit::{ActorName, PersonName};
use keyward_core::credentials::key::{Key, State, Status};
use keyward_core::credentials::kind::Family;
use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::time::Timestamp;
use serde::Deserialize;

use crate::db::index::{BY_KIND, BY_TENANT};
use crate::db::item::{ItemKey, in_time_order};
use crate::db::range::{Page, PageRequest, Range};
use crate::kinds::ItemKind;
use crate::search::Term;
use crate::{Store, Table};

/// A listing counts this far, and looks at five times as many keys to do so.
pub const MAX_TOTAL: usize = 10_000;
/// Ends the sort key of a suspended key. What an index projects cannot be changed without rebuilding it.
const SUSPENDED: &str = "#suspended";

/// Which keys to list. With no status and no search: all but the revoked ones.
#[derive(Clone, Debug, Default)]
pub struct KeyFilter {
    pub tenant: Option<TenantId>,
    pub status: Option<Status>,
    pub family: Family,
    /// Only the keys pinned to this subaccount.
    pub pin: Option<u32>,
    pub search: Option<Term>,
    pub created_by: Option<ActorName>,
    pub person: Option<PersonName>,
}

/// What the indexes hold of a key.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Listed {
    pk: String,
    list_order: String,
    state: State,
    expires_at: Option<Timestamp>,
    subaccount: Option<u32>,
}

impl KeyFilter {
    pub fn accepts(&self, key: &Key, now: Timestamp) -> bool {
        self.tenant.as_ref().is_none_or(|tenant| *tenant == key.tenant_id)
            && key.kind.rules().family == Some(self.family)
            && (self.pin.is_none() || self.pin == key.policy.subaccount)
            && self.accepts_status(key.status(now))
            && self.search.as_ref().is_none_or(|term| term.matches(key))
            && self
                .created_by
                .as_ref()
                .is_none_or(|it| key.created_by.as_deref() == Some(it.as_str()))
            && self
                .person
                .as_ref()
                .is_none_or(|it| key.person.as_ref().is_some_and(|own| own.matches(it)))
    }

    /// Whether the list's index alone shows which keys it accepts, so that they can be counted.
    pub fn is_indexed(&self) -> bool {
        self.search.is_none() && self.created_by.is_none() && self.person.is_none()
    }

    fn accepts_status(&self, status: Status) -> bool {
        let usual = status != Status::Revoked || self.search.is_some();
        self.status.map_or(usual, |wanted| wanted == status)
    }

    fn accepts_listed(&self, listed: &Listed, now: Timestamp) -> bool {
        let disabled = listed.list_order.ends_with(SUSPENDED);
        (self.pin.is_none() || self.pin == listed.subaccount)
            && self.accepts_status(listed.state.status(listed.expires_at, disabled, now))
    }

    fn range(&self) -> Range {
        let kind = list_name(self.family, self.status == Some(Status::Revoked));
        match &self.tenant {
            Some(tenant) => Range::of_index(Table::Keys, &BY_TENANT, format!("{kind}#{tenant}")),
            None => Range::of_index(Table::Keys, &BY_KIND, kind),
        }
    }
}

impl Store {
    /// The index only says which keys to read, so what is shown of each is current.
    pub async fn list_keys(
        &self,
        filter: &KeyFilter,
        request: &PageRequest,
        now: Timestamp,
    ) -> Result<Page<Key>> {
        let mut page = match &filter.search {
            Some(term) => self.search_keys(term, request).await?,
            None if filter.is_indexed() => self.key_page(filter, request.clone(), now).await?,
            None => {
                let read = |batch| self.key_page(filter, batch, now);
                Page::sift(request, read, |key| filter.accepts(key, now), position).await?
            }
        };
        page.items.retain(|key| filter.accepts(key, now));
        Ok(page)
    }

    async fn key_page(
        &self,
        filter: &KeyFilter,
        request: PageRequest,
        now: Timestamp,
    ) -> Result<Page<Key>> {
        let keep = |listed: &Listed| filter.accepts_listed(listed, now);
        let page = self.page(filter.range(), &request, now, keep).await?;
        let page = page.map(|listed| ItemKey::root(ItemKind::Key, listed.pk));
        Ok(Page { items: self.get_all(page.items, now).await?, next: page.next })
    }

    /// How many keys the filter accepts, up to [`MAX_TOTAL`].
    pub async fn count_keys(&self, filter: &KeyFilter, now: Timestamp) -> Result<usize> {
        let mut walk = self.walk(filter.range());
        let (mut seen, mut total) = (0, 0);
        while total < MAX_TOTAL && seen < 5 * MAX_TOTAL {
            let Some(listed) = walk.next(now).await? else { break };
            seen += 1;
            total += usize::from(filter.accepts_listed(&listed, now));
        }
        Ok(total)
    }

    /// The `limit` oldest keys that the filter accepts and that are pinned to no subaccount.
    pub async fn oldest_unpinned_keys(
        &self,
        filter: &KeyFilter,
        limit: usize,
        now: Timestamp,
    ) -> Result<Vec<Key>> {
        let (mut walk, mut found) = (self.walk(filter.range().lowest_first()), Vec::new());
        while found.len() < limit
            && let Some(listed) = walk.next::<Listed>(now).await?
        {
            if listed.subaccount.is_none() && filter.accepts_listed(&listed, now) {
                found.push(ItemKey::root(ItemKind::Key, listed.pk));
            }
        }
        let mut keys: Vec<Key> = self.get_all(found, now).await?;
        keys.retain(|key| key.policy.subaccount.is_none() && filter.accepts(key, now));
        Ok(keys)
    }
}

fn list_name(family: Family, revoked: bool) -> String {
    let name = match family {
        Family::ApiKeys => "KEY",
        Family::Masters => "MASTER",
        Family::Sessions => "SESSION",
        Family::Devices => "DEVICE",
        Family::Connections => "CONNECTION",
        Family::Staff => "STAFF",
    };
    format!("{}{name}", if revoked { "REVOKED_" } else { "" })
}

pub(super) fn position(key: &Key) -> String {
    in_time_order(key.created_at, key.id.as_str())
        + if key.policy.disabled { SUSPENDED } else { "" }
}

pub(super) fn lists(key: &Key, revoked: bool) -> Vec<(&'static str, String)> {
    let Some(list) = key.kind.rules().family.map(|family| list_name(family, revoked)) else {
        return Vec::new();
    };
    let id = key.id.as_str();
    vec![BY_TENANT.entry(&format!("{list}#{}", key.tenant_id), id), BY_KIND.entry(&list, id)]
}
