//! Revoking a key, and whatever is to end with it.

mod answer;
mod sequel;

use keyward_core::credentials::admin::Admins;
use keyward_core::credentials::key::{Key, KeyItem};
use keyward_core::error::{Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::secrets::secret::ApiKey;
use keyward_core::time::{MINUTE, Timestamp};
use keyward_store::credentials::cascades::Spared;
use keyward_store::credentials::links::Link;
use keyward_store::webhooks::sockets::Logout;

pub use self::answer::Deleted;
pub use self::sequel::{REQUEST_TIME, Sequel};
use super::keys::{end, find, logged_out};
use crate::Work;
use crate::credentials::cascade;

/// The type of the audit entry for a cascade's start.
pub const CASCADED: &str = "key.cascaded";

/// How far a revocation goes beyond the key, and what cannot work without it.
#[derive(Clone, Debug, Default)]
pub struct Extent {
    /// Also the keys that replaced it by rotation.
    pub successors: bool,
    /// Also all that those keys made, and all that came from that, short of what is spared.
    pub cascade: Option<Spared>,
}

impl Extent {
    pub fn of(cascade: bool) -> Self {
        Self { successors: false, cascade: cascade.then(Spared::default) }
    }

    /// The same cascade, sparing what is older than `since`.
    pub fn since(mut self, since: Option<Timestamp>, now: Timestamp) -> Result<Self> {
        match (since, &mut self.cascade) {
            (None, _) => {}
            (Some(_), None) => return Err(Error::invalid("since", "needs a cascade")),
            (Some(since), _) if since > now + MINUTE || since.looks_like_seconds() => {
                return Err(Error::invalid(
                    "since",
                    "must be a time in the past. A number is read as Unix milliseconds",
                ));
            }
            (Some(_), Some(spared)) => spared.before = since,
        }
        Ok(self)
    }
}

/// Stages the end of one key. Revoking a revoked key succeeds and changes nothing.
pub fn revoke(work: &mut Work, key: &Key) -> Result<Deleted> {
    stage(work, key, false)
}

/// A key's revocation of itself. It commits by itself.
pub async fn revoke_caller(work: &Work) -> Result<Deleted> {
    let begin = async |work: &mut Work| {
        let key = find(work, work.caller()?.key_id()).await?;
        begin_revocation(work, &key, &Extent::default())
    };
    carry_out_revocation(work, begin).await
}

/// Has `begin` stage a revocation, again if that loses a race, and commits it and does what follows.
pub async fn carry_out_revocation(
    work: &Work,
    begin: impl AsyncFnOnce(&mut Work) -> Result<Sequel> + Copy,
) -> Result<Deleted> {
    let mut attempts = work.attempts();
    loop {
        let mut work = attempts.next().await?;
        let sequel = begin(&mut work).await?;
        if work.commit().await? {
            return sequel.finish(&work).await;
        }
    }
}

/// Stages the end of the calling device key. The tokens that it has handed out run their course.
pub async fn log_out(work: &mut Work) -> Result<Deleted> {
    let key = find(work, work.caller()?.key_id()).await?;
    if !key.is_usable(work.now) {
        return Ok(Deleted::alone(true));
    }
    let (tenant_id, device) = (key.tenant_id.clone(), key.id.clone());
    work.transaction.put(&Logout { tenant_id, device, until: work.now + logged_out::GRACE })?;
    stage(work, &key, true)
}

/// Stages a revocation and the record of its cascade, so that neither commits without the other.
pub fn begin_revocation(work: &mut Work, key: &Key, extent: &Extent) -> Result<Sequel> {
    begin_with(work, &KeyItem::Sound(key.clone()), extent)
}

fn begin_with(work: &mut Work, item: &KeyItem, extent: &Extent) -> Result<Sequel> {
    let key = item.outline();
    // An account reaches only what the key made there, and the key may since have moved to another.
    let account = work.caller().ok().map(|it| it.tenant_id().clone()).filter(|it| !it.is_admin());
    let reaches = |tenant: &TenantId| account.as_ref().is_none_or(|own| own == tenant);
    let revoked = reaches(&key.tenant_id).then(|| item.clone());
    if let Some(item) = &revoked {
        end::stage(work, item, false)?;
    }
    let roots: Vec<_> =
        key.registrations().into_iter().filter(|it| reaches(&it.tenant_id)).collect();
    let mut cascades = Vec::new();
    if let Some(spared) = &extent.cascade {
        for root in &roots {
            cascades.push(cascade::begin(work, &key.id, Some(root), spared.clone())?);
        }
        if let Some(successor) = key.successor.clone().filter(|_| extent.successors) {
            work.transaction.link(&Link::to_successor(key.link_id().clone(), successor))?;
        }
    }
    let goes_on_again = extent.successors && key.successor.is_some() && key.is_fully_revoked();
    if !cascades.is_empty() || goes_on_again {
        note_cascade(work, &key.id, Some(&key.tenant_id))?;
    }
    let roots = roots.into_iter().map(|it| it.link_id).collect();
    Ok(Sequel::new(revoked, roots, extent, cascades))
}

/// An admin's revocation of any key, even one whose item is damaged. It commits by itself.
pub async fn revoke_by_id(work: &Work, id: &KeyId, extent: &Extent) -> Result<Deleted> {
    carry_out_revocation(work, async |work| begin_by_id(work, id, extent).await).await
}

/// What [`revoke_by_id`] would do. It fails where that would, and changes nothing.
pub async fn preview_by_id(work: &Work, id: &KeyId, extent: &Extent) -> Result<Deleted> {
    begin_by_id(&mut work.fresh(), id, extent).await?.preview(work).await
}

/// The id that `text` is, or that it is the secret of, if a key has or had it. An imported key can look like an id.
pub async fn id_to_revoke(work: &Work, text: &str) -> Result<Option<KeyId>> {
    let (keyring, store) = (work.keyring().await?, work.store());
    let of_secret = match ApiKey::presented(text) {
        Some(secret) => super::keys::id_of_secret(work, &secret).await?,
        None => None,
    };
    for id in text.parse().into_iter().chain(of_secret) {
        if keyring.static_key(&id).is_some()
            || store.key_to_revoke(&id).await?.is_some()
            || store.has_links(&id).await?
        {
            return Ok(Some(id));
        }
    }
    Ok(None)
}

async fn begin_by_id(work: &mut Work, id: &KeyId, extent: &Extent) -> Result<Sequel> {
    let item = match work.keyring().await?.static_key(id) {
        Some(configured) => Some(KeyItem::Sound(Key::clone(configured))),
        None => work.store().key_to_revoke(id).await?,
    };
    let key = item.as_ref().map(KeyItem::outline);
    match key {
        Some(key) => work.may_touch(key)?,
        None => work.only_for(Admins::Owner, "revoke what a former admin key made")?,
    }
    // A static admin key cannot be revoked here, but what it made can be.
    let unstored = key.is_none_or(|key| key.is_admin() && key.configured_in().is_some());
    match (&item, &extent.cascade) {
        (_, Some(spared)) if unstored => {
            let cascade = cascade::begin(work, id, None, spared.clone())?;
            note_cascade(work, id, None)?;
            Ok(Sequel::new(None, vec![id.clone()], extent, vec![cascade]))
        }
        (Some(item), _) => begin_with(work, item, extent),
        (None, _) => Err(Error::not_found("key")),
    }
}

/// A cascade cannot reach a key whose item is lost, so it leaves two traces for a restore. The entry outlasts the loss of
/// the Keys table, and the mark stops a restore that is under way.
fn note_cascade(work: &mut Work, id: &KeyId, tenant: Option<&TenantId>) -> Result<()> {
    work.transaction.mark_cascade(id, work.now)?;
    work.note(CASCADED, tenant, Some(id))
}

fn stage(work: &mut Work, key: &Key, logging_out: bool) -> Result<Deleted> {
    end::stage(work, &KeyItem::Sound(key.clone()), logging_out)?;
    Ok(Deleted { successor_id: key.successor.clone(), ..Deleted::alone(true) })
}
