//! What a caller may do with a key, a tenant or an endpoint, so that a page offers nothing that would be refused.
//!
//! This only advises. Each operation checks for itself, and a test holds the two together.

use keyward_core::credentials::admin::Admins;
use keyward_core::credentials::key::{Key, KeyInForce, State};
use keyward_core::credentials::reach::Reach;
use keyward_core::credentials::scope::WEBHOOKS_MANAGE;
use keyward_core::error::Result;
use keyward_core::tenants::Tenant;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::Work;
use crate::credentials::keys::checks;
use crate::credentials::self_service;

#[derive(Clone, Copy, Debug, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct ActionsQuery {
    /// With `true`, the record has `actions`: what the caller may do with it.
    actions: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum RecordAction {
    /// For a tenant, also all that changes its bill or gives it a key or an endpoint.
    Edit,
    Rotate,
    Suspend,
    Revoke,
    /// Revoking what a key has made.
    Cascade,
    /// Sending a webhook again.
    Replay,
    ReadDeliveries,
    OpenPortal,
    Erase,
}

impl ActionsQuery {
    pub fn is_asked(self) -> bool {
        self.actions == Some(true)
    }
}

impl Work {
    /// Whether the caller is an admin with one of these roles, or a customer who may make changes.
    pub fn may_change_as(&self, admins: Admins) -> bool {
        let is_frozen = self.caller().is_ok_and(|it| it.tenant().has_expired(self.now));
        self.may_revoke_as(admins) && !is_frozen
    }

    /// A portal can still revoke once its tenant's trial has ended.
    pub fn may_revoke_as(&self, admins: Admins) -> bool {
        let only_reads = self.caller().is_ok_and(|it| it.key().policy.only_reads);
        self.only_for(admins, "").is_ok() && !only_reads
    }
}

/// Through the routes for admins.
pub async fn on_any_key(work: &Work, key: &Key) -> Result<Vec<RecordAction>> {
    let may_end = work.may_touch(key).is_ok() && work.may_revoke_as(Admins::BackendOrSupport);
    let is_stored = checks::stored(key).is_ok();
    let is_changeable = may_end
        && is_stored
        && key.kind.is_api_key()
        && !key.is_dead(work.now)
        && work.store().erased_among([&key.tenant_id].into()).await?.is_empty();
    let may_edit = is_changeable && work.may_change_as(Admins::Backend);
    let may_replay =
        work.may_change_as(if key.is_admin() { Admins::Owner } else { Admins::Support });
    Ok(allowed([
        (RecordAction::Edit, may_edit),
        (RecordAction::Rotate, may_edit && key.is_current(work.now) && !key.is_admin()),
        (RecordAction::Suspend, is_changeable && key.id != *work.caller()?.key_id()),
        (RecordAction::Revoke, may_end && is_stored && key.state != State::Revoked),
        (RecordAction::Cascade, may_end && (is_stored || key.is_admin())),
        (RecordAction::Replay, may_replay),
    ]))
}

/// Through the routes of self-service.
pub fn on_own_key(work: &Work, key: &KeyInForce) -> Result<Vec<RecordAction>> {
    let (caller, is_stored) = (work.caller()?.key(), checks::stored(key).is_ok());
    let may_change = work.may_change_as(Admins::Owner);
    let is_covered = Reach::of(caller, &work.services.settings)?.covers(&key.policy).is_ok();
    let may_edit = may_change && is_stored && is_covered && key.is_live(work.now);
    let may_rotate =
        may_edit && key.is_current(work.now) && self_service::may_rotate(caller, key).is_ok();
    let may_revoke =
        work.may_revoke_as(Admins::Owner) && self_service::within_reach(work, key).is_ok();
    let has_webhooks = caller.kind.is_portal() || caller.has_scope(WEBHOOKS_MANAGE);
    Ok(allowed([
        (RecordAction::Edit, may_edit),
        (RecordAction::Rotate, may_rotate),
        (RecordAction::Revoke, may_revoke && is_stored && key.state != State::Revoked),
        (RecordAction::Replay, may_change && has_webhooks),
    ]))
}

pub fn on_tenant(work: &Work, tenant: &Tenant) -> Vec<RecordAction> {
    let may_edit = tenant.is_stored() && !tenant.is_erased() && work.may_change_as(Admins::Backend);
    allowed([
        (RecordAction::Edit, may_edit),
        (
            RecordAction::OpenPortal,
            may_edit && !tenant.disabled && work.may_open_portal(tenant).is_ok(),
        ),
        (RecordAction::Erase, may_edit),
    ])
}

/// Those that are paired with `true`.
pub fn allowed<T>(all: impl IntoIterator<Item = (T, bool)>) -> Vec<T> {
    all.into_iter().filter_map(|(action, is_allowed)| is_allowed.then_some(action)).collect()
}
