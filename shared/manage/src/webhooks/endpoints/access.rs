//! Who may see and use which endpoint. Nobody gets, through one, an event that they could not have received themselves.

use keyward_core::credentials::key::{KeyInForce, State};
use keyward_core::credentials::kind::Manages;
use keyward_core::credentials::scope::{
    AUTH_MANAGE, KEYS_VERIFY, Scopes, WEBHOOKS_MANAGE, is_keywards_own,
};
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::TenantId;
use keyward_core::tenants::Tenant;
use keyward_core::webhooks::endpoint::{Endpoint, EndpointId};
use serde_json::json;

use crate::{Actor, Work, tenants};

/// Whoever is asking: a tenant's key or portal, or `None` for an admin.
pub struct Manager(Option<KeyInForce>);

impl Manager {
    pub fn at_the_gate(work: &Work) -> Result<Self> {
        match work.actor {
            Actor::Operator => Ok(Self(None)),
            _ => Self::of(work.caller()?.key_in_force().clone()),
        }
    }

    /// The caller as it is now, held so until the commit.
    pub async fn held(work: &mut Work) -> Result<Self> {
        match work.actor {
            Actor::Operator => Ok(Self(None)),
            _ => Self::of(work.hold_caller().await?),
        }
    }

    /// The tenant that a request is about. `None` only for an admin who names none.
    pub fn tenant_for(&self, named: Option<&TenantId>) -> Result<Option<TenantId>> {
        match &self.0 {
            None => Ok(named.cloned()),
            Some(key) if named.is_none_or(|id| *id == key.tenant_id) => {
                Ok(Some(key.tenant_id.clone()))
            }
            Some(_) => Err(Error::invalid(
                "tenantId",
                "only an admin can name another tenant. Leave it out",
            )),
        }
    }

    pub async fn find(&self, work: &Work, id: &EndpointId) -> Result<(Endpoint, Tenant)> {
        let is_own =
            |it: &Endpoint| self.0.as_ref().is_none_or(|key| key.tenant_id == it.tenant_id);
        let found = work.store().any_endpoint(id).await?.filter(is_own);
        let endpoint = found.ok_or_else(|| Error::not_found("endpoint"))?;
        let tenant = tenants::find(work, &endpoint.tenant_id).await?;
        Ok((endpoint, tenant))
    }

    pub async fn find_within_reach(
        &self,
        work: &Work,
        id: &EndpointId,
    ) -> Result<(Endpoint, Tenant)> {
        let (endpoint, tenant) = self.find(work, id).await?;
        let tenant = tenant.unless_erased()?;
        match endpoint.scopes_under(&tenant) {
            None if self.0.is_some() => {
                return Err(exceeded("has every scope, as an admin made it"));
            }
            None => {}
            Some(scopes) => {
                scopes.iter().try_for_each(|scope| lacking(scope, self.may_read(scope)))?
            }
        }
        Ok((endpoint, tenant))
    }

    /// A portal stands for its whole tenant, so the scopes of Keyward's own routes keep no endpoint from it.
    pub fn may_read(&self, scope: &str) -> bool {
        self.0.as_ref().is_none_or(|key| {
            key.has_scope(scope)
                || (key.kind.is_portal() && is_keywards_own(scope) && scope != KEYS_VERIFY)
        })
    }

    /// The scopes for an endpoint that `had` these: those that are `asked` for, or else the caller's own.
    pub fn grant(
        &self,
        asked: Option<Scopes>,
        had: Option<Scopes>,
        tenant: &Tenant,
    ) -> Result<Option<Scopes>> {
        match (&self.0, asked) {
            (None, Some(_)) if tenant.id.is_admin() => Err(Error::invalid(
                "scopes",
                "an operator's endpoint has none. Narrow it with eventTypes, or give a tenantId",
            )),
            (None, asked) => Ok(asked),
            (Some(key), None) => Ok(Some(key.policy.scopes.clone())),
            (Some(key), Some(asked)) => {
                let allowed = |scope| {
                    key.has_scope(scope) || had.as_ref().is_some_and(|it| it.contains(scope))
                };
                asked.iter().try_for_each(|scope| lacking(scope, allowed(scope)))?;
                Ok(Some(asked))
            }
        }
    }

    /// Otherwise an upgrade would bring back scopes that whoever chose the URL never had.
    pub fn drop_withheld_scopes(&self, endpoint: &mut Endpoint, tenant: &Tenant) {
        if self.0.is_some() {
            endpoint.scopes = endpoint.scopes_under(tenant);
        }
    }

    /// Whoever holds a key that is being replaced must not leave behind something that outlives it.
    pub fn may_redirect(&self) -> Result<()> {
        let why = "A rotated key cannot add or enable an endpoint, give it more scopes, or change its URL or its secret. Use the key that replaced it.";
        match self.0.as_ref().is_some_and(|key| key.state == State::Rotated) {
            true => Err(Error::new(Code::ReachExceeded, why)),
            false => Ok(()),
        }
    }

    fn of(key: KeyInForce) -> Result<Self> {
        let manages = match key.kind.rules().manages {
            Manages::TenantsKeys => true,
            Manages::KeysWithinItself => {
                key.is_admin() || (key.has_scope(AUTH_MANAGE) && key.has_scope(WEBHOOKS_MANAGE))
            }
            Manages::Nothing | Manages::ReadOnlyKeys => false,
        };
        let why = "Endpoints need a portal, or an API key with auth:manage and webhooks:manage.";
        let manager = Self(Some(key).filter(|key| !key.is_admin()));
        manages.then_some(manager).ok_or_else(|| Error::new(Code::InsufficientScope, why))
    }
}

fn lacking(scope: &str, allowed: bool) -> Result<()> {
    if allowed { Ok(()) } else { Err(exceeded(&format!("has the scope {scope}"))) }
}

fn exceeded(how: &str) -> Error {
    let message = format!(
        "That endpoint has more permissions than your key: it {how}. Use a key with more permissions."
    );
    Error::new(Code::ReachExceeded, message).with_details(json!({ "field": "scopes" }))
}
