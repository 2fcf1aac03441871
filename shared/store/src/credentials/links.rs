//! Who made what. Links are in the table itself, because an index lags and a cascade must not.
//!
//! | `sk`, under `KEY#<maker>` | Item |
//! |---|---|
//! | `CHILD#<id>` | A credential that it made |
//! | `CHILD#~<depth>#<id>` | One further down, which a cascade from it has reached and not finished |
//! | `CHILD$<id>` | An endpoint that it made or redirected. 0.1.0 reads only `CHILD#`, and so never meets one |
//! | `CHILD$<setter>$<id>` | A key whose `webhookUrl` it, or one of its portals, changed. Or such a URL, or an endpoint, from further down |
//! | `SEEN#<id>` | A credential whose own links such a cascade has taken over already. Under its own id, when a cascade from it began |
//!
//! A copy sorts after the link that led to it. So whoever reads the links from first to last misses
//! nothing, even while a cascade is replacing them.

use keyward_core::credentials::key::Key;
use keyward_core::error::{Error, Result};
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::endpoint::EndpointId;
use serde::{Deserialize, Serialize};

use crate::credentials::keys;
use crate::db::attributes::SORT_KEY;
use crate::db::item::{
    ANY_TIME, AttributeValue, Item, ItemKey, Record, decode, number, number_in, text_in,
};
use crate::db::range::Range;
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Store, Table, Transaction};

const CHILD: &str = "CHILD";
/// An endpoint stands in a link as a key with this id, which no key can have.
const ENDPOINT: &str = "key_Endpoint";
/// Likewise a key's `webhookUrl`. To 0.2.0 it is a key that has been forgotten.
const WEBHOOK_URL: &str = "key_Webhook";
const AT: &str = "at";
const STAMP: &str = "stamp";

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Link {
    /// Both are [`Key::link_id`]s.
    parent: KeyId,
    pub child: KeyId,
    /// The child's id, where that is another.
    key: Option<KeyId>,
    #[serde(default)]
    pub depth: u32,
    /// When the child is forgotten, if nothing depends on the link after that.
    pub gone_at: Option<Timestamp>,
    pub progress: Option<Progress>,
    /// When the parent made or changed the child. 0.2.0 did not record it.
    pub at: Option<Timestamp>,
    /// For a `webhookUrl`, and for an endpoint that a cascade has reached: the credential that set it up.
    pub setter: Option<KeyId>,
}

/// What a link leads to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Child<'a> {
    /// The item to read for it, which may since have gone to another registration of the same public key.
    Credential(&'a KeyId),
    Endpoint(EndpointId),
    /// The `webhookUrl` of this key.
    WebhookUrl(KeyId),
}

/// How far a cascade has copied the child's own links.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Progress {
    pub after: String,
    /// The child's revision at the time. A master key that is added again may gain links anywhere.
    pub revision: u64,
}

/// A link as it was read. Each write draws a new stamp, so a change to it can insist that none came between.
#[derive(Clone, Debug)]
pub struct StoredLink {
    pub link: Link,
    pub position: String,
    stamp: Option<AttributeValue>,
}

#[derive(Serialize, Deserialize)]
struct Seen {
    root: KeyId,
    child: KeyId,
    revision: u64,
    /// Only on a key's mark of itself: when a cascade from it last began.
    at: Option<Timestamp>,
}

impl Link {
    pub fn new(parent: KeyId, child: &Key) -> Self {
        Self {
            key: child.registration.as_ref().map(|_| child.id.clone()),
            gone_at: child.kind.rules().lifetime.fixed().and(child.gone_at()),
            ..Self::by_id(parent, child.link_id().clone(), Some(child.created_at))
        }
    }

    /// To a key that replaced one which a cascade revokes. No cascade spares it, however old it is.
    pub fn to_successor(parent: KeyId, successor: KeyId) -> Self {
        Self::by_id(parent, successor, Some(Timestamp::NEVER))
    }

    pub fn to_endpoint(parent: KeyId, endpoint: &EndpointId, now: Timestamp) -> Result<Self> {
        let child = endpoint.as_str().replacen("ep_", ENDPOINT, 1).parse();
        Ok(Self::by_id(parent, child.map_err(Error::internal)?, Some(now)))
    }

    pub fn to_webhook_url(
        parent: KeyId,
        key: &KeyId,
        setter: &KeyId,
        now: Timestamp,
    ) -> Result<Self> {
        let child =
            key.as_str().replacen("key_", WEBHOOK_URL, 1).parse().map_err(Error::internal)?;
        Ok(Self { setter: Some(setter.clone()), ..Self::by_id(parent, child, Some(now)) })
    }

    pub fn parent(&self) -> &KeyId {
        &self.parent
    }

    pub fn leads_to(&self) -> Child<'_> {
        let after = |prefix| self.child.as_str().strip_prefix(prefix);
        let endpoint = after(ENDPOINT).and_then(|id| format!("ep_{id}").parse().ok());
        let url = after(WEBHOOK_URL).and_then(|id| format!("key_{id}").parse().ok());
        (endpoint.map(Child::Endpoint).or(url.map(Child::WebhookUrl)))
            .unwrap_or(Child::Credential(self.key.as_ref().unwrap_or(&self.child)))
    }

    /// `None` unless it leads to a credential.
    pub fn key_id(&self) -> Option<&KeyId> {
        match self.leads_to() {
            Child::Credential(id) => Some(id),
            Child::Endpoint(_) | Child::WebhookUrl(_) => None,
        }
    }

    /// This link as a part of the work that `source` leads to.
    pub fn copied_after(self, source: &Self) -> Self {
        // Several makers may lead to one endpoint, each with a time of its own, so their copies must not replace each other.
        let setter = self.setter.clone().or(self.key_id().is_none().then(|| self.parent.clone()));
        let (parent, depth) = (source.parent.clone(), source.depth + 1);
        Self { parent, depth, progress: None, setter, ..self }
    }

    fn by_id(parent: KeyId, child: KeyId, at: Option<Timestamp>) -> Self {
        Self { parent, child, key: None, depth: 0, gone_at: None, progress: None, at, setter: None }
    }
}

impl Record for Link {
    fn item_key(&self) -> ItemKey {
        let child = &self.child;
        links_of(&self.parent).item(
            ItemKind::Link,
            match (self.key_id(), &self.setter, self.depth) {
                (None, Some(setter), _) => format!("${setter}${child}"),
                (None, None, _) => format!("${child}"),
                (Some(_), _, 0) => format!("#{child}"),
                (Some(_), _, depth) => format!("#~{depth:010}#{child}"),
            },
        )
    }

    fn gone_at(&self) -> Option<Timestamp> {
        self.gone_at
    }
}

impl Record for Seen {
    fn item_key(&self) -> ItemKey {
        seen_key(&self.root, &self.child)
    }
}

impl StoredLink {
    /// One that does not parse is read from its sort key, which says enough to revoke the child.
    fn read(parent: &KeyId, item: Item) -> Option<Self> {
        let (position, stamp) = (text_in(&item, SORT_KEY)?.to_owned(), item.get(STAMP).cloned());
        let link = decode(item, ANY_TIME).ok().flatten().or_else(|| {
            let (head, child) = position.rsplit_once(['#', '$'])?;
            let depth = head.rsplit_once('~').and_then(|(_, depth)| depth.parse().ok());
            let link = Link::by_id(parent.clone(), child.parse().ok()?, None);
            Some(Link { depth: depth.unwrap_or(0), ..link })
        })?;
        Some(Self { link, position, stamp })
    }

    fn unchanged(&self, write: Write) -> Write {
        match self.stamp.clone() {
            Some(stamp) => write.when(Condition::Equals(STAMP, stamp)),
            None => write.when(Condition::Exists).when(Condition::Lacks(STAMP)),
        }
    }
}

impl Store {
    /// The first `limit` links under `parent` that come after a position, those past their time included.
    pub async fn links(
        &self,
        parent: &KeyId,
        after: Option<String>,
        limit: usize,
    ) -> Result<Vec<StoredLink>> {
        let (mut walk, mut links) =
            (self.walk(links_of(parent).lowest_first().beyond(after)).fetching(limit), Vec::new());
        while links.len() < limit
            && let Some(item) = walk.next_item().await?
        {
            links.extend(StoredLink::read(parent, item));
        }
        Ok(links)
    }

    /// Whether anything is stored under this id besides a key: a link, or the trace of a cascade.
    pub async fn has_links(&self, id: &KeyId) -> Result<bool> {
        let partition = Range::of_table(Table::Keys, keys::item_key(id).partition, "");
        let last = self.walk(partition).take_items(1).await?;
        Ok(last.iter().any(|item| ItemKey::of(Table::Keys, item) != keys::item_key(id)))
    }

    /// When a cascade last began from each of these keys, for those that have had one.
    pub async fn last_cascades(&self, ids: &[KeyId]) -> Result<Vec<(KeyId, Timestamp)>> {
        let marks = self.read(ids.iter().map(|id| seen_key(id, id)).collect()).await?;
        let last = |id| number_in(marks.raw(&seen_key(id, id))?, AT).map(Timestamp::from_millis);
        Ok(ids.iter().filter_map(|id| Some((id.clone(), last(id)?))).collect())
    }

    /// Whether a cascade from `root` has taken over the links that `child` had at this revision.
    pub async fn has_seen(&self, root: &KeyId, child: &KeyId, revision: u64) -> Result<bool> {
        let seen: Vec<Seen> = self.get_all(vec![seen_key(root, child)], ANY_TIME).await?;
        Ok(seen.iter().any(|seen| seen.revision == revision))
    }
}

impl Transaction {
    pub fn link(&mut self, link: &Link) -> Result<()> {
        self.push(Write::put(link)?.stamped(STAMP));
        Ok(())
    }

    pub fn unlink(&mut self, stored: &StoredLink) {
        let key = stored.link.item_key().beside(ItemKind::Link, stored.position.clone());
        self.push(stored.unchanged(Write::delete(key)));
    }

    pub fn record_progress(&mut self, stored: &StoredLink, progress: Progress) -> Result<()> {
        let link = Link { progress: Some(progress), ..stored.link.clone() };
        self.push(stored.unchanged(Write::put(&link)?.stamped(STAMP)));
        Ok(())
    }

    pub fn mark_seen(&mut self, root: &KeyId, child: &KeyId, revision: u64) -> Result<()> {
        self.put(&Seen { root: root.clone(), child: child.clone(), revision, at: None })
    }

    /// Marks that a cascade from this key begins. Once its links are gone, this is also how a repeat knows that the id was a key's.
    pub fn mark_cascade(&mut self, id: &KeyId, now: Timestamp) -> Result<()> {
        let mark = Seen { root: id.clone(), child: id.clone(), revision: 0, at: Some(now) };
        // A customer's revocation may update the Keys table, and may not put into it.
        self.push(Write::upsert(&mark)?);
        Ok(())
    }

    /// Commits only if no cascade from this key has begun since [`Store::last_cascades`] gave `last`.
    pub fn hold_cascades(&mut self, id: &KeyId, last: Option<Timestamp>) {
        let unchanged =
            last.map_or(Condition::Lacks(AT), |at| Condition::Equals(AT, number(at.millis())));
        self.push(Write::check(seen_key(id, id)).when(unchanged));
    }
}

fn links_of(parent: &KeyId) -> Range {
    Range::of_table(Table::Keys, keys::item_key(parent).partition, CHILD)
}

fn seen_key(root: &KeyId, child: &KeyId) -> ItemKey {
    keys::item_key(root).beside(ItemKind::Seen, format!("SEEN#{child}"))
}
