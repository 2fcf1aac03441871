//! Erasure, backup and restore.

mod backup;
mod erasure;
mod everything;
mod makers;
mod pepper;
mod restore;

use keyward_store::db::item::ItemKey;
use keyward_store::{ItemKind, Table};
use serde_json::json;

use crate::harness::{Key, Stack};

/// The code of the verdict that a key gets from a cold function.
async fn code(stack: &Stack, key: &Key) -> String {
    let verdict = stack.verify_on(&stack.function(), key, json!({})).await.ok();
    verdict["code"].as_str().unwrap().to_owned()
}

/// Loses the items of these keys, tenants, endpoints or tiers, and none beside them.
async fn lose(stack: &Stack, ids: &[&str]) {
    let is_named = |key: &ItemKey| {
        let name = if key.table == Table::Keys { &key.partition } else { &key.sort };
        let kinds = [ItemKind::Key, ItemKind::Tenant, ItemKind::Endpoint, ItemKind::Tier];
        kinds.contains(&ItemKind::of(key).unwrap())
            && ids.contains(&name.rsplit('#').next().unwrap())
    };
    stack.lose(is_named).await;
}
