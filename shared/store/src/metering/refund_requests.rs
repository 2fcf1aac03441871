//! Requests for a refund by id, `REFUNDS#<shard>`, and the charges that they have chosen, `REFUNDED#<key>#<id>`.

use std::time::Duration;

use keyward_core::error::{Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::metering::note::{DebitId, REFUND_LEEWAY};
use keyward_core::time::{HOUR, Timestamp};
use keyward_core::usage::label::ChargeId;
use serde::{Deserialize, Serialize};

use super::{counts_in, settlements};
use crate::db::attributes::{PARTITION_KEY, REVISION, SORT_KEY, TTL, VERSION};
use crate::db::item::{FORMAT, Item, ItemKey, Record, encode, in_time_order, number};
use crate::db::range::Range;
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::usage::history::shard_of;
use crate::{Action, Permission, Store, Table};

pub(crate) const PREFIX: &str = "REFUNDS#";
pub const READ: Permission = Permission::new(Table::Counters, Action::Query);
/// A request must end before the `SETTLEMENT#` item of its charge can go, or it could refund the charge again.
pub const LIFE: Duration = settlements::KEPT.saturating_sub(HOUR.saturating_mul(4));
/// Starts the name of the attribute that holds a chosen request's time.
const CHOSEN: &str = "@";
const RACE_ATTEMPTS: u32 = 10;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RefundRequest {
    pub tenant_id: TenantId,
    /// The key whose history the charge went into.
    pub key_id: KeyId,
    pub charge_id: ChargeId,
    /// When the caller says that the charge began.
    pub began_at: Timestamp,
    pub status: Option<u16>,
}

impl Record for RefundRequest {
    fn item_key(&self) -> ItemKey {
        let sort = in_time_order(self.began_at, &format!("{}#{}", self.key_id, self.charge_id));
        ItemKey::new(ItemKind::RefundRequest, partition(shard_of(&self.tenant_id)), sort)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.began_at + LIFE)
    }
}

impl RefundRequest {
    pub fn is_near(&self, at: Timestamp) -> bool {
        (self.began_at - REFUND_LEEWAY..=self.began_at + REFUND_LEEWAY).contains(&at)
    }
}

impl Store {
    /// Stores the request for the worker. It is an update, which the gate's own permissions allow.
    pub async fn request_refund(&self, request: &RefundRequest) -> Result<()> {
        let mut item: Vec<_> = encode(request)?.into_iter().collect();
        item.retain(|(name, _)| name != PARTITION_KEY && name != SORT_KEY);
        item.sort_by(|a, b| a.0.cmp(&b.0));
        let set = |write: Write, (name, value): (String, _)| write.set_once(&name, value);
        self.update(item.into_iter().fold(Write::update(request.item_key()), set)).await.map(drop)
    }

    /// The requests of one shard's tenants, for charges that are said to have begun in this span.
    pub async fn refund_requests(
        &self,
        shard: usize,
        (first, last): (Timestamp, Timestamp),
        now: Timestamp,
    ) -> Result<Vec<RefundRequest>> {
        let range = Range::of_table(Table::Counters, partition(shard), "");
        self.walk(range.between(in_time_order(first, ""), in_time_order(last, "~"))).all(now).await
    }

    /// The id of the one request that `request` refunds: `candidate`'s, unless another near that time was chosen before.
    ///
    /// A caller may give two checks the same id. A repeat of its request must not find the second.
    pub async fn choose_charge(
        &self,
        request: &RefundRequest,
        candidate: &DebitId,
        now: Timestamp,
    ) -> Result<String> {
        let name = format!("REFUNDED#{}#{}", request.key_id, request.charge_id);
        let (key, mut item) = (ItemKey::root(ItemKind::Refunded, name), Item::new());
        for _ in 0..RACE_ATTEMPTS {
            let counts = counts_in(Some(&item))?;
            let revision = counts.get(REVISION).map_or(0, |it| it.unsigned_abs());
            let mut write = Write::update(key.clone()).when(Condition::unchanged(revision));
            let mut near = Vec::new();
            for (name, at) in counts.iter().map(|(name, at)| (name, Timestamp::from_millis(*at))) {
                match name.strip_prefix(CHOSEN) {
                    Some(id) if request.is_near(at) => near.push(id),
                    Some(_) if at + settlements::KEPT < now => write = write.remove(name),
                    _ => {}
                }
            }
            let own = near.iter().find(|id| **id == candidate.request.as_str());
            if let Some(id) = own.or(near.first()) {
                return Ok((*id).to_owned());
            }
            let write = write
                .set(VERSION, number(FORMAT))
                .set(REVISION, number(revision + 1))
                .set(TTL, number((now + settlements::KEPT).seconds()))
                .set(&format!("{CHOSEN}{}", candidate.request), number(candidate.at.millis()));
            match self.update(write).await? {
                updated if updated.applied => return Ok(candidate.request.to_string()),
                updated => item = updated.before,
            }
        }
        Err(Error::unavailable("a refund by id lost every race"))
    }
}

fn partition(shard: usize) -> String {
    format!("{PREFIX}{shard}")
}
