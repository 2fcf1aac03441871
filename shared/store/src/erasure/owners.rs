//! Finding whose an item is.

use std::collections::BTreeMap;

use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::webhooks::Recipient;

use crate::Store;
use crate::credentials::keys;
use crate::db::attributes::PARTITION_KEY;
use crate::db::item::{Item, ItemKey, text_in};
use crate::kinds::{Erasure, ItemKind, Owner};
use crate::webhooks::delivery_key;

#[derive(Debug)]
pub enum Owners {
    /// There are none for an item that an erasure leaves alone.
    Known(Vec<TenantId>),
    /// The item that would tell is gone, and no route can reach this one without it.
    Lost,
}

impl Owners {
    pub fn iter(&self) -> impl Iterator<Item = &TenantId> {
        match self {
            Self::Known(tenants) => tenants.iter(),
            Self::Lost => [].iter(),
        }
    }
}

impl Store {
    /// The owners of each of these items, in the same order.
    pub async fn owners(&self, items: &[(ItemKind, Item)]) -> Result<Vec<Owners>> {
        let witnesses: Vec<_> = items.iter().map(|(kind, item)| witness(*kind, item)).collect();
        let at_hand: BTreeMap<_, _> = items
            .iter()
            .map(|(kind, item)| (ItemKey::of(kind.rules().table, item), item))
            .collect();
        let wanted = witnesses.iter().flatten().filter(|key| !at_hand.contains_key(key));
        let found = self.read(wanted.cloned().collect()).await?;
        let owners = items.iter().zip(&witnesses).map(|((kind, item), witness)| {
            let teller = witness.as_ref().map(|key| at_hand.get(key).copied().or(found.raw(key)));
            match (owner(*kind), teller) {
                (None, _) => Owners::Known(Vec::new()),
                (_, Some(None)) => Owners::Lost,
                (_, Some(Some(teller))) => Owners::Known(Vec::from_iter(named(teller))),
                (Some(Owner::Mentioned), None) => Owners::Known(mentioned(item)),
                (Some(_), None) => Owners::Known(Vec::from_iter(named(item))),
            }
        });
        Ok(owners.collect())
    }
}

fn owner(kind: ItemKind) -> Option<Owner> {
    match kind.rules().erasure {
        Erasure::Keep | Erasure::Lapses | Erasure::ForgetNote => None,
        Erasure::Delete(owner) | Erasure::Replace(owner, _) | Erasure::Rewrite(owner, _) => {
            Some(owner)
        }
    }
}

/// The other item that says whose this one is.
fn witness(kind: ItemKind, item: &Item) -> Option<ItemKey> {
    let subject = text_in(item, PARTITION_KEY)?.split_once('#')?.1;
    let key = || subject.parse::<KeyId>().ok().map(|id| keys::item_key(&id));
    match owner(kind)? {
        Owner::OfItsKey => key(),
        Owner::OfItsDelivery if named(item).is_none() => key().or_else(|| {
            let event = text_in(item, "eventId")?.parse().ok()?;
            Some(delivery_key(&Recipient::Endpoint(subject.parse().ok()?), &event))
        }),
        Owner::Named | Owner::Mentioned | Owner::OfItsDelivery => None,
    }
}

fn named(item: &Item) -> Option<TenantId> {
    let in_partition = || text_in(item, PARTITION_KEY)?.split('#').nth(1);
    text_in(item, "tenantId").or_else(in_partition)?.parse().ok()
}

fn mentioned(item: &Item) -> Vec<TenantId> {
    // A customer's text may hold any id. Deleting its record for that would let its request run twice.
    if let Some(customer) = named(item).filter(|it| !it.is_admin()) {
        return vec![customer];
    }
    let response = item.get("response").and_then(|it| it.as_m().ok());
    let body = response.and_then(|it| text_in(it, "body")).unwrap_or_default();
    let words = body.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let ids = words.filter(|word| word.starts_with("ten_")).chain(text_in(item, "about"));
    ids.filter_map(|id| id.parse().ok()).chain(named(item)).collect()
}
