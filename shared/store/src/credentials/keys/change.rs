//! Staging changes to keys.

use keyward_core::credentials::key::{Key, KeyItem, State};
use keyward_core::error::Result;
use keyward_core::time::{SECOND, Timestamp};

use super::Prefix;
use super::list::lists;
use crate::Transaction;
use crate::db::attributes::{GONE_AT, PARTITION_KEY, REVISION, TTL};
use crate::db::item::{AttributeValue, Record, attribute, number, text};
use crate::db::write::{Condition, Write};

const STATE: &str = "state";
const LOGGED_OUT: &str = "loggedOut";

impl Transaction {
    /// Saves a new key. It takes `&mut`, which a key in force cannot give.
    pub fn insert_key(&mut self, key: &mut Key) -> Result<()> {
        self.push(Write::put(key)?.when(Condition::Lacks(PARTITION_KEY)));
        Prefix::of(key).map_or(Ok(()), |prefix| self.put(&prefix))
    }

    /// Commits only if the key stays as it was read. Where a fence will do, hold that instead.
    pub fn hold_key(&mut self, key: &Key) {
        self.push(Write::check(key.item_key()).when(Condition::Revision(key.revision)));
        self.yields_to.push(key.id.to_string());
    }

    /// Saves an edited key, if nobody else has written it since it was read.
    pub fn replace_key(&mut self, key: &mut Key) -> Result<()> {
        let unchanged = Condition::Revision(key.revision);
        key.revision += 1;
        self.revise(Write::put(key)?.when(unchanged));
        self.yields_to.push(key.id.to_string());
        self.closes.extend(key.kind.rules().mints.then(|| key.id.clone()));
        Ok(())
    }

    /// Does not depend on the revision, so a stream of edits cannot hold a revocation off.
    pub fn revoke_key(&mut self, item: &KeyItem, logging_out: bool, now: Timestamp) -> Result<()> {
        let key = item.outline();
        let revoked = attribute(&State::Revoked)?;
        let mut write = Write::update(key.item_key())
            .set(STATE, revoked.clone())
            .set("revokedAt", number(now.millis()))
            .when(Condition::Exists)
            .when(match key.logged_out {
                true => Condition::Has(LOGGED_OUT),
                false => Condition::Differs(STATE, revoked),
            });
        write = match logging_out {
            true => write.set(LOGGED_OUT, AttributeValue::Bool(true)),
            false => write.remove(LOGGED_OUT),
        };
        write = match item {
            // Any of its attributes may be what is damaged.
            KeyItem::Damaged(_) => write.set(REVISION, number(now.millis())),
            // A public key's item can pass to a later registration, of this tenant or another.
            KeyItem::Sound(_) => (write.increase(REVISION, 1))
                .when(Condition::AtMost("createdAt", key.created_at.millis()))
                .when(Condition::Equals("tenantId", text(key.tenant_id.as_str()))),
        };
        // The answer names the key's successor. A key gains one only once, so this costs one retry at most.
        if item.sound().is_some_and(|key| key.successor.is_none()) {
            write = write.when(Condition::Lacks("successor"));
        }
        if let Some(end) = (Key { revoked_at: Some(now), ..key.clone() }).gone_at() {
            write = write.set(GONE_AT, number(end.millis()));
            write = write.set(TTL, number((end + SECOND).seconds()));
        }
        for (name, list) in lists(key, true) {
            write = write.set(name, text(&list));
        }
        self.push(write);
        self.revokes.push((key.id.clone(), now));
        self.close_fences_of(item);
        Ok(())
    }

    /// Has the commit, once it has succeeded, stop what the key is minting.
    pub fn close_fences_of(&mut self, item: &KeyItem) {
        self.closes.extend(item.may_mint().then(|| item.outline().id.clone()));
    }
}
