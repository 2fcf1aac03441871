//! Finding keys by the start of a name or a prefix.
//!
//! An item can be in an index only once. So a key's own item is listed under its name, and a small item
//! beside it, `KEY#<id>`, `PREFIX`, under its prefix.

use std::collections::HashSet;

use futures_util::future::try_join_all;
use keyward_core::credentials::key::Key;
use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::secrets::secret::MAX_GIVEN_PREFIX;
use keyward_core::settings::MAX_KEY_START;
use serde::{Deserialize, Serialize};

use crate::Store;
use crate::db::item::{ANY_TIME, ItemKey, Record};
use crate::db::range::{Page, PageRequest};
use crate::kinds::ItemKind;
use crate::search::{END, Hit, Term, entry, folded, starting};

/// The list of the search index that holds keys.
pub(super) const KEYS: &str = "KEY";
/// How much is kept of the random part of a generated key.
const PREFIX_LENGTH: usize = 8;
const SHORTEST_PREFIX: usize = 3;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Prefix {
    key_id: KeyId,
    prefix: String,
}

impl Term {
    /// Someone may paste more of a key than its prefix. Such a term matches too, since the rest is not stored.
    pub fn matches(&self, key: &Key) -> bool {
        self.starts(key.policy.name.as_ref())
            || self.starts_prefix(key)
            || self.0 == key.id.as_str()
            || self.shorter().contains(&Self(folded(&key.hint.prefix)))
    }

    fn starts_prefix(&self, key: &Key) -> bool {
        folded(&key.hint.prefix).starts_with(&self.0)
    }

    /// The prefixes that a key which starts with this term could have, longest first.
    fn shorter(&self) -> Vec<Self> {
        let starts = self.0.rmatch_indices('_').map(|(at, _)| at + 1);
        let generated = starts.filter(|start| *start <= MAX_KEY_START).map(|it| it + PREFIX_LENGTH);
        let lengths = (generated.filter(|length| *length > MAX_GIVEN_PREFIX))
            .chain((SHORTEST_PREFIX..=MAX_GIVEN_PREFIX).rev());
        let could_be_a_key = self.0.bytes().all(|b| b.is_ascii_graphic());
        let cuts = lengths.filter(|length| could_be_a_key && *length < self.0.len());
        cuts.filter_map(|length| Some(Self(self.0.get(..length)?.to_owned()))).collect()
    }
}

impl Prefix {
    pub(crate) fn of(key: &Key) -> Option<Self> {
        let prefix = || Self { key_id: key.id.clone(), prefix: key.hint.prefix.clone() };
        key.kind.is_api_key().then(prefix)
    }
}

impl Record for Prefix {
    fn item_key(&self) -> ItemKey {
        super::item_key(&self.key_id).beside(ItemKind::KeyPrefix, "PREFIX".to_owned())
    }

    fn index_keys(&self) -> Vec<(&'static str, String)> {
        entry(KEYS, self.key_id.as_str(), &self.prefix).into()
    }
}

impl Store {
    /// Stored API keys of any status, in the order of the names and prefixes that matched.
    pub(crate) async fn search_keys(
        &self,
        term: &Term,
        request: &PageRequest,
    ) -> Result<Page<Key>> {
        if let Ok(id) = term.0.parse()
            && let Some(key) = self.keys_by_id(&[id]).await?.pop()
        {
            return Ok(Page { items: vec![key], next: None });
        }
        let mut page = self.hits(term.range(KEYS), request).await?;
        let only_names = request.after.is_none() && page.items.iter().all(|hit| hit.sk == "-");
        if page.next.is_none() && (page.items.is_empty() || only_names) {
            let exactly =
                |Term(prefix)| self.hits(starting(KEYS, format!("{prefix}{END}")), request);
            let pages = try_join_all(term.shorter().into_iter().map(exactly)).await?;
            match pages.into_iter().find(|page| !page.items.is_empty()) {
                Some(shorter) if page.items.is_empty() => page = shorter,
                // One cursor cannot follow both, so these only fill what room the page has left.
                Some(Page { mut items, .. }) => {
                    items
                        .retain(|hit| hit.sk != "-" && page.items.iter().all(|it| it.pk != hit.pk));
                    page.items.extend(items);
                    page.items.truncate(request.limit);
                }
                None => {}
            }
        }
        let item = |hit: &Hit| ItemKey::root(ItemKind::Key, hit.pk.clone());
        let mut keys: Vec<Key> =
            self.get_all(page.items.iter().map(item).collect(), ANY_TIME).await?;
        // A key whose name and prefix both match is given once, on the page that has its prefix.
        let by_prefix: HashSet<_> =
            page.items.iter().filter(|hit| hit.sk != "-").map(item).collect();
        keys.retain(|key| by_prefix.contains(&key.item_key()) || !term.starts_prefix(key));
        Ok(Page { items: keys, next: page.next })
    }
}
