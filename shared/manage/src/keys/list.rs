//! Listing keys: the stored ones, newest first, and then the static ones.

use keyward_core::error::Result;
use keyward_core::key::Key;
use keyward_store::keys::{KeyFilter, MAX_TOTAL};
use keyward_store::range::{Page, PageRequest};
use serde::Serialize;
use utoipa::ToSchema;

use super::record::{KeyRecord, records};
use crate::Work;

/// Starts a position among the static keys; the rest is how many have been listed.
const STATIC: &str = "static#";

#[derive(Debug, Serialize, ToSchema)]
pub struct KeyList {
    pub keys: Vec<KeyRecord>,
    /// Counts up to 10,000.
    pub total: usize,
    pub cursor: Option<String>,
}

/// The `cursor` that this gives is unsigned, as `request.after` takes it. It carries the total, which only the first page counts.
pub async fn list(work: &Work, filter: &KeyFilter, request: &PageRequest) -> Result<KeyList> {
    let carried = request.after.as_deref().and_then(|after| after.split_once(' '));
    let page = page(
        work,
        filter,
        &PageRequest {
            limit: request.limit,
            after: carried.map(|(_, position)| position.to_owned()),
        },
    )
    .await?;
    let total = match carried.and_then(|(total, _)| total.parse().ok()) {
        Some(total) => total,
        None if page.next.is_none() => page.items.len(),
        None => {
            let configured = work
                .keyring()
                .await?
                .static_keys()
                .iter()
                .filter(|key| filter.accepts(key, work.now))
                .count();
            MAX_TOTAL.min(work.store().count_keys(filter, work.now).await? + configured)
        }
    };
    Ok(KeyList {
        keys: records(work, &page.items).await?,
        total,
        cursor: page.next.map(|position| format!("{total} {position}")),
    })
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
