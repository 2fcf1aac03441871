//! API keys: `KEY#<id>`. Requests only read this item, so no flood can delay a revocation.

use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::key::{Key, State, Status};
use keyward_core::kind::Family;
use keyward_core::time::Timestamp;
use serde::Deserialize;

use crate::attributes::{PARTITION_KEY, REVISION, SORT_KEY};
use crate::index::{BY_KIND, BY_TENANT};
use crate::item::{ANY_TIME, ItemKey, Record, attribute, in_time_order, number};
use crate::range::{Page, PageRequest, Range};
use crate::write::{Condition, Write};
use crate::{Action, Grant, Store, Table, Transaction};

const STATE: &str = "state";

/// All that the gate may change in a key: it cannot widen one or bring one back.
pub const RESEAL: Grant = Grant::new(Table::Keys, Action::Update).only(&[
    PARTITION_KEY,
    SORT_KEY,
    "verifier",
    "webhookSecrets",
    REVISION,
]);

/// A listing counts this far, and looks at five times as many keys to do so.
pub const MAX_TOTAL: usize = 10_000;

/// Which keys to list. With no status: all but the revoked ones.
#[derive(Clone, Debug, Default)]
pub struct KeyFilter {
    pub tenant: Option<TenantId>,
    pub status: Option<Status>,
    pub family: Family,
    /// Only the keys pinned to this subaccount.
    pub pin: Option<u32>,
}

/// What the indexes hold of a key.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Listed {
    pk: String,
    state: State,
    expires_at: Option<Timestamp>,
    subaccount: Option<u32>,
}

pub fn item_key(id: &KeyId) -> ItemKey {
    ItemKey::root(Table::Keys, format!("KEY#{id}"))
}

impl Record for Key {
    fn item_key(&self) -> ItemKey {
        item_key(&self.id)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.policy.expires_at? + self.kind.rules().kept_for?)
    }

    fn index_keys(&self) -> Vec<(&'static str, String)> {
        let mut keys = lists(self, self.state == State::Revoked);
        keys.push((BY_KIND.sort, in_time_order(self.created_at, self.id.as_str())));
        keys
    }
}

impl KeyFilter {
    pub fn accepts(&self, key: &Key, now: Timestamp) -> bool {
        self.tenant.as_ref().is_none_or(|tenant| *tenant == key.tenant_id)
            && key.kind.rules().family == Some(self.family)
            && (self.pin.is_none() || self.pin == key.policy.subaccount)
            && self.accepts_status(key.status(now))
    }

    fn accepts_status(&self, status: Status) -> bool {
        self.status.map_or(status != Status::Revoked, |wanted| wanted == status)
    }

    fn accepts_listed(&self, listed: &Listed, now: Timestamp) -> bool {
        (self.pin.is_none() || self.pin == listed.subaccount)
            && self.accepts_status(listed.state.status(listed.expires_at, now))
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
    /// A key of any tenant: for the gate and for admins.
    pub async fn any_key(&self, id: &KeyId) -> Result<Option<Key>> {
        self.get(item_key(id), ANY_TIME).await
    }

    pub async fn keys_by_id(&self, ids: &[KeyId]) -> Result<Vec<Key>> {
        self.get_all(ids.iter().map(item_key).collect(), ANY_TIME).await
    }

    /// The index only says which keys to read, so what is shown of each is current.
    pub async fn list_keys(
        &self,
        filter: &KeyFilter,
        request: &PageRequest,
        now: Timestamp,
    ) -> Result<Page<Key>> {
        let page = self
            .page(filter.range(), request, now, |listed| filter.accepts_listed(listed, now))
            .await?;
        let page = page.map(|listed| ItemKey::root(Table::Keys, listed.pk));
        let mut items: Vec<Key> = self.get_all(page.items, now).await?;
        items.retain(|key| filter.accepts(key, now));
        Ok(Page { items, next: page.next })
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

    /// Saves a key's verifier and webhook secrets, unless the key has changed since it was read.
    /// Gives whether it did.
    pub async fn reseal(&self, key: &Key) -> Result<bool> {
        let write = Write::update(key.item_key())
            .set("verifier", attribute(&key.verifier)?)
            .set("webhookSecrets", attribute(&key.webhook_secrets)?)
            .increase(REVISION, 1)
            .when(Condition::Revision(key.revision));
        self.update(write.under(RESEAL)).await.map(|updated| updated.applied)
    }
}

impl Transaction {
    pub fn insert_key(&mut self, key: &Key) -> Result<()> {
        self.push(Write::put(key)?.when(Condition::Lacks(PARTITION_KEY)));
        Ok(())
    }

    /// Commits only if the key stays as it was read.
    pub fn hold_key(&mut self, key: &Key) {
        self.push(Write::check(key.item_key()).when(Condition::Revision(key.revision)));
    }

    /// Saves an edited key, if nobody else has written it since it was read.
    pub fn replace_key(&mut self, key: &mut Key) -> Result<()> {
        let unchanged = Condition::Revision(key.revision);
        key.revision += 1;
        self.push(Write::put(key)?.when(unchanged));
        Ok(())
    }

    /// Does not depend on the revision, so a stream of edits cannot hold a revocation off.
    pub fn revoke_key(&mut self, key: &Key, now: Timestamp) -> Result<()> {
        let revoked = attribute(&State::Revoked)?;
        let write = Write::update(key.item_key())
            .set(STATE, revoked.clone())
            .set("revokedAt", number(now.millis()))
            .increase(REVISION, 1)
            .when(Condition::Exists)
            .when(Condition::Differs(STATE, revoked));
        let lists = lists(key, true);
        self.push(
            lists
                .iter()
                .fold(write, |write, (name, list)| write.set(name, crate::item::text(list))),
        );
        Ok(())
    }
}

fn list_name(family: Family, revoked: bool) -> String {
    let name = match family {
        Family::ApiKeys => "KEY",
        Family::Masters => "MASTER",
        Family::Sessions => "SESSION",
        Family::Devices => "DEVICE",
    };
    format!("{}{name}", if revoked { "REVOKED_" } else { "" })
}

fn lists(key: &Key, revoked: bool) -> Vec<(&'static str, String)> {
    let Some(list) = key.kind.rules().family.map(|family| list_name(family, revoked)) else {
        return Vec::new();
    };
    vec![(BY_TENANT.partition, format!("{list}#{}", key.tenant_id)), (BY_KIND.partition, list)]
}
