//! Credentials: `KEY#<id>`. Requests only read this item, so no flood can delay a revocation.

mod change;
mod damaged;
mod find;
mod hashes;
mod list;

use keyward_core::credentials::key::{Key, State};
use keyward_core::credentials::kind::{Channel, Kind};
use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;

pub use self::damaged::salvage;
pub(crate) use self::find::Prefix;
pub use self::hashes::HashOf;
pub use self::list::{KeyFilter, MAX_TOTAL};
use self::list::{lists, position};
use crate::db::attributes::{PARTITION_KEY, REVISION, SORT_KEY};
use crate::db::index::BY_KIND;
use crate::db::item::{
    ANY_TIME, FORMAT, ItemKey, RESTRICTED_FORMAT, Record, THIRD_FORMAT, attribute, text,
};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Action, Permission, Store, Table, search};

/// The attribute that holds [`Key::digest`].
const DIGEST: &str = "verifier";
/// The attribute that holds [`Key::token_check`].
const TOKEN_CHECK: &str = "tokenCheck";

/// All that the gate may change in a key: it cannot widen one or bring one back.
pub const RESEAL: Permission = Permission::new(Table::Keys, Action::Update).only(&[
    PARTITION_KEY,
    SORT_KEY,
    DIGEST,
    "webhookSecrets",
    REVISION,
]);

/// All that making a token may change in a key.
pub const ALLOW_TOKENS: Permission = Permission::new(Table::Keys, Action::Update).only(&[
    PARTITION_KEY,
    SORT_KEY,
    TOKEN_CHECK,
    REVISION,
]);

pub fn item_key(id: &KeyId) -> ItemKey {
    ItemKey::root(ItemKind::Key, format!("KEY#{id}"))
}

impl Record for Key {
    fn item_key(&self) -> ItemKey {
        item_key(&self.id)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        if self.kind.channel() == Channel::Signature && !self.has_tombstone {
            return None;
        }
        let ended_at = self.policy.expires_at.into_iter().chain(self.revoked_at).min()?;
        Some(ended_at + self.kind.rules().kept_for?)
    }

    fn format(&self) -> i64 {
        let is_new_kind = matches!(
            self.kind,
            Kind::Connection(_) | Kind::ConsentLink { .. } | Kind::StaffSession { .. }
        );
        if is_new_kind || self.is_public() || self.policy.only_reads {
            THIRD_FORMAT
        } else if self.policy.disabled || !self.policy.role.is_owner() || self.hash_scheme.is_some()
        {
            RESTRICTED_FORMAT
        } else {
            FORMAT
        }
    }

    fn index_keys(&self) -> Vec<(&'static str, String)> {
        let mut keys = lists(self, self.state == State::Revoked);
        keys.push((BY_KIND.sort, position(self)));
        let name = self.policy.name.as_ref().filter(|_| self.kind.is_api_key());
        keys.extend(search::by_name(find::KEYS, self.id.as_str(), name));
        keys
    }
}

impl Store {
    /// A key of any tenant: for the gate and for admins.
    pub async fn any_key(&self, id: &KeyId) -> Result<Option<Key>> {
        self.get(item_key(id), ANY_TIME).await
    }

    /// Those that are stored and can be read.
    pub async fn keys_by_id(&self, ids: &[KeyId]) -> Result<Vec<Key>> {
        self.get_all(ids.iter().map(item_key).collect(), ANY_TIME).await
    }

    /// Saves what a key's tokens are checked against. The revision rises, so that an edit under way cannot lose it.
    pub async fn allow_tokens(&self, key: &KeyId, check: &str) -> Result<()> {
        let write =
            Write::update(item_key(key)).set(TOKEN_CHECK, text(check)).increase(REVISION, 1);
        let write =
            write.when(Condition::Exists).when(Condition::Differs(TOKEN_CHECK, text(check)));
        self.update(write.under(ALLOW_TOKENS)).await.map(drop)
    }

    /// Saves a key's digest and webhook secrets, unless the key has changed since it was read.
    /// Gives whether it did.
    pub async fn reseal(&self, key: &Key) -> Result<bool> {
        let write = Write::update(key.item_key())
            .set(DIGEST, attribute(&key.digest)?)
            .set("webhookSecrets", attribute(&key.webhook_secrets)?)
            .increase(REVISION, 1)
            .when(Condition::Revision(key.revision));
        self.update(write.under(RESEAL)).await.map(|updated| updated.applied)
    }
}
