//! Pauses: how a revocation makes the requests that are in its way stand aside.
//!
//! `PAUSE#<key or tenant id>` has an attribute for each revocation that wants the pause, holding when it
//! lapses. No transaction ever holds the item, so nothing can keep a pause from being written.

use std::time::Duration;

use keyward_core::error::Result;
use keyward_core::time::{HOUR, Timestamp};

use crate::Store;
use crate::db::attributes::{TTL, VERSION};
use crate::db::item::{FORMAT, ItemKey, number, number_in};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;

const FOR: &str = "for:";

impl Store {
    /// Asks requests to leave `subject` alone for `span`. This only aids the revocation `owner`, which goes on whether or not this is written.
    pub async fn pause(&self, subject: &str, owner: &str, now: Timestamp, span: Duration) {
        let write = Write::update(item_key(subject))
            .set(VERSION, number(FORMAT))
            .set(TTL, number((now + HOUR).seconds()))
            .set(&format!("{FOR}{owner}"), number((now + span).millis()));
        if let Err(error) = self.update(write).await {
            tracing::warn!(%error, subject, "a revocation goes on without its pause");
        }
    }

    pub async fn resume(&self, subject: &str, owner: &str) {
        let name = format!("{FOR}{owner}");
        let write = Write::update(item_key(subject)).remove(&name).when(Condition::Has(&name));
        if let Err(error) = self.update(write).await {
            tracing::warn!(%error, subject, "a pause stays until it lapses");
        }
    }

    pub async fn is_any_paused(&self, subjects: &[String], now: Timestamp) -> Result<bool> {
        let keys: Vec<_> = subjects.iter().map(|subject| item_key(subject)).collect();
        let items = self.read(keys.clone()).await?;
        Ok(keys.iter().filter_map(|key| items.raw(key)).any(|pause| {
            let owners = pause.keys().filter(|name| name.starts_with(FOR));
            owners.filter_map(|name| number_in(pause, name)).any(|until| now.millis() < until)
        }))
    }
}

fn item_key(subject: &str) -> ItemKey {
    ItemKey::root(ItemKind::Pause, format!("PAUSE#{subject}"))
}
