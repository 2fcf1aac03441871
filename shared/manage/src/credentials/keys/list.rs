//! Listing keys: the stored ones, newest first, and then the static ones.

use keyward_core::credentials::key::Key;
use keyward_core::error::Result;
use keyward_store::credentials::keys::{KeyFilter, MAX_TOTAL};
use keyward_store::db::range::{Page, PageRequest};
use serde::Serialize;
use utoipa::ToSchema;

use super::record::{KeyRecord, records};
use crate::Work;

/// Starts a position among the static keys; the rest is how many have been listed.
const STATIC: &str = "static#";

/// It has no `total` only with `total=false`, or where a search or `createdBy` needs more than one page.
#[derive(Debug, Serialize, ToSchema)]
#[serde(untagged)]
pub enum KeyList {
    Counted(CountedKeyList),
    Uncounted(UncountedKeyList),
}

#[derive(Debug, Serialize, ToSchema)]
pub struct CountedKeyList {
    keys: Vec<KeyRecord>,
    /// Counts up to 10,000.
    total: usize,
    cursor: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UncountedKeyList {
    keys: Vec<KeyRecord>,
    cursor: Option<String>,
}

/// `sign` turns a position into a cursor. The position carries the total, which only the first page counts.
pub async fn list(
    work: &Work,
    filter: &KeyFilter,
    request: &PageRequest,
    counted: bool,
    sign: impl Fn(Option<String>) -> Option<String>,
) -> Result<KeyList> {
    let carried = request.after.as_deref().and_then(|after| after.split_once(' '));
    let after = carried.map(|(_, position)| position.to_owned());
    let page = page(work, filter, &PageRequest { limit: request.limit, after }).await?;
    let total = match carried {
        Some((total, _)) => total.parse().ok(),
        None if !counted => None,
        None if page.next.is_none() => Some(page.items.len()),
        None if !filter.is_indexed() => None,
        None => Some(count(work, filter).await?),
    };
    let carrying = total.map(|total| total.to_string()).unwrap_or_default();
    let cursor = sign(page.next.map(|position| format!("{carrying} {position}")));
    let keys = records(work, &page.items).await?;
    Ok(match total {
        Some(total) => KeyList::Counted(CountedKeyList { keys, total, cursor }),
        None => KeyList::Uncounted(UncountedKeyList { keys, cursor }),
    })
}

async fn count(work: &Work, filter: &KeyFilter) -> Result<usize> {
    let keyring = work.keyring().await?;
    let configured =
        keyring.static_keys().iter().filter(|key| filter.accepts(key, work.now)).count();
    Ok(MAX_TOTAL.min(work.store().count_keys(filter, work.now).await? + configured))
}

/// The same keys, without the reads that their usage and the total take.
pub async fn page(work: &Work, filter: &KeyFilter, request: &PageRequest) -> Result<Page<Key>> {
    let keyring = work.keyring().await?;
    let configured: Vec<_> =
        keyring.static_keys().iter().filter(|key| filter.accepts(key, work.now)).collect();
    let listed: Option<usize> =
        request.after.as_deref().and_then(|after| after.strip_prefix(STATIC)?.parse().ok());
    let mut page = match listed {
        Some(_) => Page { items: Vec::new(), next: None },
        None => work.store().list_keys(filter, request, work.now).await?,
    };
    if page.next.is_none() {
        let from = listed.unwrap_or(0);
        let room = request.limit - page.items.len();
        page.items.extend(configured.iter().skip(from).take(room).map(|key| Key::clone(key)));
        page.next = (from + room < configured.len()).then(|| format!("{STATIC}{}", from + room));
    }
    Ok(page)
}
