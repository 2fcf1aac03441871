//! What is left of the items that an erasure rewrites. Each function leaves what it has left before as it is.

use keyward_core::audit::Changes;
use keyward_core::error::{Error, Result};
use keyward_core::tenants::Tenant;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::{Delivery, Event};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::credentials::keys::salvage;
use crate::db::item::{ANY_TIME, Item, attribute, decode, encode, text, text_in};
use crate::idempotency::{IdempotencyRecord, StoredResponse};
use crate::usage::pages;

pub fn key(item: &Item, now: Timestamp) -> Result<Option<Item>> {
    encode(&salvage(item.clone())?.outline().clone().erased(now)?).map(Some)
}

/// One that cannot be read was blanked when its erasure began.
pub fn tenant(item: &Item, now: Timestamp) -> Result<Option<Item>> {
    let whole = read::<Tenant>(item).filter(|tenant| !tenant.is_erased());
    whole.map_or_else(|| Ok(item.clone()), |tenant| encode(&tenant.erased(now))).map(Some)
}

pub fn page(item: &Item, _: Timestamp) -> Result<Option<Item>> {
    pages::anonymous(item)
}

/// What staff did keeps their name and IP address, which are not the customer's.
pub fn entry(item: &Item, _: Timestamp) -> Result<Option<Item>> {
    let mut left = item.clone();
    let is_staffs = match text_in(item, "personType") {
        Some(kind) => kind != "portal",
        None => text_in(item, "route").is_none_or(|route| route.contains(" /api/")),
    };
    left.retain(|name, _| match name.as_str() {
        "changed" | "scopes" => false,
        "ip" | "person" | "personType" => is_staffs,
        _ => true,
    });
    let changes = text_in(item, "changed").and_then(|it| serde_json::from_str::<Changes>(it).ok());
    if let Some(changes) = changes {
        let json = serde_json::to_string(&changes.without_text()).map_err(Error::internal)?;
        left.insert("changed".to_owned(), text(&json));
    }
    Ok(Some(left))
}

/// An admin's record stays without its response, so that a retry does not make the same things again.
pub fn response(item: &Item, _: Timestamp) -> Result<Option<Item>> {
    let Some(record) = read::<IdempotencyRecord>(item).filter(|it| it.tenant_id.is_admin()) else {
        return Ok(None);
    };
    let mut left = item.clone();
    left.insert(
        "response".to_owned(),
        attribute(&record.response.map(|_| StoredResponse::erased()))?,
    );
    Ok(Some(left))
}

pub fn event(item: &Item, _: Timestamp) -> Result<Option<Item>> {
    let event = read::<Event>(item).filter(Event::outlives_its_tenant);
    let Some(mut body) = event.and_then(|it| serde_json::from_str::<Value>(&it.body).ok()) else {
        return Ok(None);
    };
    let mut left = item.clone();
    if body.pointer_mut("/data/externalId").map(Value::take).is_some_and(|id| !id.is_null()) {
        left.insert("body".to_owned(), text(&body.to_string()));
    }
    Ok(Some(left))
}

pub fn delivery(item: &Item, _: Timestamp) -> Result<Option<Item>> {
    Ok(read::<Delivery>(item).filter(Delivery::outlives_its_tenant).map(|_| item.clone()))
}

fn read<T: DeserializeOwned>(item: &Item) -> Option<T> {
    decode(item.clone(), ANY_TIME).ok().flatten()
}
