//! Connections: making one at consent, listing them, and ending one.

mod renew;

use keyward_core::credentials::access_token::{AccessToken, TokenTerms};
use keyward_core::credentials::connection::{CODE_LIFE, Challenge, Connection, Renewal, Resource};
use keyward_core::credentials::key::{Key, Policy, State, Status};
use keyward_core::credentials::key_hash;
use keyward_core::credentials::kind::{Family, Kind};
use keyward_core::credentials::scope::Scopes;
use keyward_core::error::{Code, Error, Result};
use keyward_core::fields::Name;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::secrets::secret::ApiKey;
use keyward_core::time::Timestamp;
use keyward_store::credentials::keys::KeyFilter;
use keyward_store::db::range::{Page, PageRequest};
use serde::Serialize;
use utoipa::ToSchema;

pub use self::renew::{Asked, Refused, Renewed, renew};
use super::revocation::{self, Deleted};
use super::{access_tokens, keys, self_service, spend_token};
use crate::audit::journal::KeyChange;
use crate::{NewKey, Work};

/// An application that a customer has connected.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ConnectedApplication {
    pub id: KeyId,
    pub tenant_id: TenantId,
    /// What the application calls itself. Nobody has checked it.
    #[schema(required)]
    pub name: Option<Name>,
    /// The host that its code was sent to.
    pub host: String,
    /// The host of its metadata document, if it has one.
    #[schema(required)]
    pub publisher: Option<String>,
    pub resource: Resource,
    /// Those that the customer agreed to. It has only those of them that its key, or its plan, has now.
    pub scopes: Scopes,
    /// The API key that it acts as, if it was made with one.
    #[schema(required)]
    pub key_id: Option<KeyId>,
    pub created_at: Timestamp,
    /// When it last got a token. `null` until it has used its code.
    #[schema(required)]
    pub refreshed_at: Option<Timestamp>,
    /// When it ends, unless it is refreshed before.
    #[schema(required)]
    pub expires_at: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
pub struct ConnectionList {
    pub connections: Vec<ConnectedApplication>,
    #[schema(required)]
    pub cursor: Option<String>,
}

/// Stages a connection that the caller has agreed to, and gives its code. The caller is a consent link, or else the API
/// key whose secret is `pasted`. It must hold each of `scopes`.
pub async fn create(
    work: &mut Work,
    challenge: Challenge,
    scopes: Scopes,
    pasted: Option<&ApiKey>,
) -> Result<String> {
    let (keyring, maker) = (work.keyring().await?, work.hold_caller().await?);
    let (ring, random) = (&keyring.ring, work.services.random.clone());
    let (policy, spellings) = match pasted {
        Some(_) if maker.state == State::Rotated => {
            return Err(Error::new(
                Code::WrongCredential,
                "This key has been rotated. Use the key that replaced it.",
            ));
        }
        Some(secret) => {
            let policy = Policy {
                scopes,
                subaccount: maker.policy.subaccount,
                ..Policy::of_tier(maker.policy.tier.clone())?
            };
            (policy, key_hash::other_spellings(&maker, secret, ring))
        }
        None => {
            spend_token(work).await?;
            let new = NewKey { scopes: Some(scopes), ..NewKey::default() };
            (self_service::policy_for(work, new).await?.0, Vec::new())
        }
    };
    access_tokens::check_spellings(work, &spellings).await?;
    let (code, key) = (Renewal::first(&random), pasted.map(|_| maker.id.clone()));
    let connection =
        Connection { request: challenge.request, key, spellings, next: 0, used_at: Vec::new() };
    let policy = Policy { name: challenge.name, expires_at: Some(work.now + CODE_LIFE), ..policy };
    // Its tokens are bound to this time, so it must be final before their check is made.
    let created_at = work.now.max(maker.created_at);
    let mut item = Key {
        kind: Kind::Connection(Box::new(connection)),
        ..Key::without_secret(code.connection_id(ring), maker.tenant_id.clone(), policy, created_at)
    };
    let token = AccessToken::new(&item, &code.secret(), TokenTerms::until(work.now), ring, &random);
    item.token_check = Some(token.check(ring));
    keys::insert(work, &mut item, KeyChange::Created).await?;
    Ok(code.text(ring))
}

/// Those of a tenant that work and that the caller may see, newest first.
pub async fn list(
    work: &Work,
    tenant: &TenantId,
    request: &PageRequest,
) -> Result<Page<ConnectedApplication>> {
    let filter = KeyFilter {
        tenant: Some(tenant.clone()),
        family: Family::Connections,
        status: Some(Status::Active),
        ..KeyFilter::default()
    };
    let Page { mut items, next } = work.store().list_keys(&filter, request, work.now).await?;
    items.retain(|item| is_the_callers(work, item));
    let working = keys::working(work, items).await?;
    Ok(Page {
        items: working.iter().filter_map(|it| ConnectedApplication::of(&it.key)).collect(),
        next,
    })
}

/// Stages the end of a connection of the caller's tenant.
pub async fn end(work: &mut Work, id: &KeyId) -> Result<Deleted> {
    let tenant = work.caller()?.tenant_id();
    let is_reached = |it: &Key| {
        it.kind.connection().is_some() && it.tenant_id == *tenant && is_the_callers(work, it)
    };
    let item = work.store().any_key(id).await?.filter(is_reached);
    revocation::revoke(work, &item.ok_or_else(|| Error::not_found("connection"))?)
}

/// Stages the end of a connection, on the word of whoever holds one of its secrets.
pub fn end_for_its_holder(work: &mut Work, item: &Key) -> Result<()> {
    work.actor = crate::Actor::WorkerFor(item.id.to_string());
    revocation::revoke(work, item).map(drop)
}

/// Whoever manages a tenant's keys may withdraw any consent. Another key reaches those that were given with it.
fn is_the_callers(work: &Work, item: &Key) -> bool {
    work.caller().is_ok_and(|caller| {
        let key = caller.key();
        let is_own = |id: &KeyId| *id == key.id || key.predecessors.contains(id);
        key.is_admin()
            || self_service::manages_keys(key)
            || item.kind.acting_key().is_some_and(is_own)
    })
}

impl ConnectedApplication {
    fn of(item: &Key) -> Option<Self> {
        let Connection { request, key, used_at, .. } = item.kind.connection()?.clone();
        Some(Self {
            id: item.id.clone(),
            tenant_id: item.tenant_id.clone(),
            name: item.policy.name.clone(),
            host: request.redirect_uri.host(),
            publisher: request.publisher,
            resource: request.resource,
            scopes: item.policy.scopes.clone(),
            key_id: key,
            created_at: item.created_at,
            refreshed_at: used_at.last().copied(),
            expires_at: item.policy.expires_at,
        })
    }
}
