//! Keys whose items do not parse. They are refused, but they can still be revoked.

use keyward_core::credentials::key::{Key, KeyItem, Policy, State};
use keyward_core::error::{Error, Result};
use keyward_core::id::KeyId;
use keyward_core::tenants::tier::TierName;
use serde::de::DeserializeOwned;

use super::item_key;
use crate::db::attributes::{PARTITION_KEY, REVISION};
use crate::db::item::{ANY_TIME, Item, decode, text_in};
use crate::{Items, Store};

impl Store {
    /// Those of `ids` that are stored, whether or not they parse.
    pub async fn keys_to_revoke(&self, ids: &[KeyId]) -> Result<Vec<KeyItem>> {
        let mut items = self.read(ids.iter().map(item_key).collect()).await?;
        ids.iter().filter_map(|id| items.take_raw(&item_key(id))).map(salvage).collect()
    }

    pub async fn key_to_revoke(&self, id: &KeyId) -> Result<Option<KeyItem>> {
        Ok(self.keys_to_revoke(std::slice::from_ref(id)).await?.pop())
    }
}

impl Items {
    /// A key that this read asked for, whether or not it parses.
    pub fn key_item(&self, id: &KeyId) -> Result<Option<KeyItem>> {
        self.raw(&item_key(id)).cloned().map(salvage).transpose()
    }

    /// Whether this key's item says that it is revoked, whatever else it holds.
    pub fn is_revoked(&self, id: &KeyId) -> bool {
        self.raw(&item_key(id)).and_then(|item| field(item, "state")) == Some(State::Revoked)
    }
}

/// The key, or else as much of it as can be read.
pub fn salvage(item: Item) -> Result<KeyItem> {
    let error = match decode(item.clone(), ANY_TIME) {
        Ok(Some(key)) => return Ok(KeyItem::Sound(key)),
        unread => unread.err().and_then(|error| error.cause),
    };
    tracing::error!(cause = error, "a key cannot be read");
    let id = text_in(&item, PARTITION_KEY).and_then(|key| key.strip_prefix("KEY#"));
    let id = id.unwrap_or_default().parse().map_err(Error::damaged)?;
    let unknown = || "ten_unknown".parse().map_err(Error::internal);
    let tenant = field(&item, "tenantId").map_or_else(unknown, Ok)?;
    Ok(KeyItem::damaged(Key {
        kind: field(&item, "kind").unwrap_or_default(),
        hint: field(&item, "hint").unwrap_or_default(),
        state: field(&item, "state").unwrap_or(State::Active),
        successor: field(&item, "successor"),
        registration: field(&item, "registration"),
        earlier: field(&item, "earlier").unwrap_or_default(),
        revision: field(&item, REVISION).unwrap_or_default(),
        ..Key::without_secret(id, tenant, Policy::of_tier(TierName::free())?, ANY_TIME)
    }))
}

fn field<T: DeserializeOwned>(item: &Item, name: &str) -> Option<T> {
    serde_dynamo::from_attribute_value(item.get(name)?.clone()).ok()
}
