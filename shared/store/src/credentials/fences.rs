//! Fences: how a request makes sure that its caller still works when it commits.
//!
//! Holding the caller's own item in the transaction would do that, but DynamoDB refuses other writes to a
//! held item, so a busy key could hold off its own revocation. A request holds one of the key's fences
//! instead: `FENCE#<key id>`, `SLOT#<n>`.
//!
//! 1. The request opens a fence, **then** reads the key, and commits only if the fence is unchanged.
//! 2. Whoever changes the key writes it, **then** closes its fences by changing each.
//!
//! So either the request reads the changed key, or its fence is among those that are closed. Once they
//! are, nothing that read the key as it was can commit.

use futures_util::future::try_join_all;
use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::time::{HOUR, Timestamp};

use crate::db::attributes::{TTL, VERSION};
use crate::db::item::{AttributeValue, FORMAT, ItemKey, number, text};
use crate::db::range::Range;
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Action, Permission, Store, Table, Transaction};

/// Requests that hold the same fence at the same moment conflict, so each takes one at random.
const SLOTS: u8 = 16;
const STAMP: &str = "stamp";

pub const HOLD: Permission = Permission::new(Table::Counters, Action::Check);
/// Besides the updates that the gate may already make.
pub const CLOSE: Permission = Permission::new(Table::Counters, Action::Query);

pub struct Fence {
    key: ItemKey,
    stamp: AttributeValue,
}

impl Store {
    pub async fn open_fence(&self, id: &KeyId, now: Timestamp) -> Result<Fence> {
        let [roll] = self.random().bytes();
        let (key, fresh) = (fences_of(id).item(ItemKind::Fence, roll % SLOTS), text(&self.stamp()));
        let open = Write::update(key.clone())
            .set(VERSION, number(FORMAT))
            .set(TTL, number((now + HOUR).seconds()))
            .set_once(STAMP, fresh.clone());
        let stamp = self.update(open).await?.before.remove(STAMP).unwrap_or(fresh);
        Ok(Fence { key, stamp })
    }

    /// A stamp is replaced and never removed, so that an opening which arrives late cannot bring it back. Only the
    /// stamp that was read is replaced, so that a closing which arrives late cannot either. If another has taken its
    /// place by then, the fence has been closed since the key was written.
    pub async fn close_fences(&self, id: &KeyId) -> Result<()> {
        let fences = self.walk(fences_of(id)).take_items(SLOTS.into()).await?;
        let closings = fences.iter().filter_map(|fence| {
            let as_read = Condition::Equals(STAMP, fence.get(STAMP)?.clone());
            let write = Write::update(ItemKey::of(Table::Counters, fence));
            Some(self.update(write.set(STAMP, text(&self.stamp())).when(as_read)))
        });
        try_join_all(closings).await.map(drop)
    }
}

impl Transaction {
    pub fn hold_fence(&mut self, Fence { key, stamp }: Fence) {
        self.push(Write::check(key).when(Condition::Equals(STAMP, stamp)));
    }
}

fn fences_of(id: &KeyId) -> Range {
    Range::of_table(Table::Counters, format!("FENCE#{id}"), "SLOT#")
}
