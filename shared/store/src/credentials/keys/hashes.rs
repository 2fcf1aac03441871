//! Finding a key by its hashes.
//!
//! A key that was imported whole has an item for each hash: `KEY#<the id that the hash would have>`, `HASH_OF`.
//! With them, a later import by hash finds the key, and does not store it a second time.

use keyward_core::error::Result;
use keyward_core::id::KeyId;
use serde::{Deserialize, Serialize};

use crate::db::item::{ANY_TIME, ItemKey, Record};
use crate::kinds::ItemKind;
use crate::{Store, Transaction};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct HashOf {
    pub hash_id: KeyId,
    pub key_id: KeyId,
}

impl Record for HashOf {
    fn item_key(&self) -> ItemKey {
        item_key(&self.hash_id)
    }
}

impl Store {
    /// The key that was imported whole and has the hash with this id.
    pub async fn key_with_hash(&self, hash_id: &KeyId) -> Result<Option<KeyId>> {
        Ok(self.get::<HashOf>(item_key(hash_id), ANY_TIME).await?.map(|it| it.key_id))
    }
}

impl Transaction {
    pub fn note_hash(&mut self, hash_id: KeyId, key_id: KeyId) -> Result<()> {
        self.put(&HashOf { hash_id, key_id })
    }
}

fn item_key(hash_id: &KeyId) -> ItemKey {
    super::item_key(hash_id).beside(ItemKind::KeyHash, "HASH_OF".to_owned())
}
