//! Making, changing and ending webhook endpoints.

mod access;
pub mod deliveries;
mod forms;

use keyward_core::audit::Changes;
use keyward_core::credentials::admin::Admins;
use keyward_core::credentials::scope::Scopes;
use keyward_core::error::{Error, Result};
use keyward_core::id::TenantId;
use keyward_core::secrets::secret::WebhookSecret;
use keyward_core::secrets::webhook_secrets::WebhookSecrets;
use keyward_core::webhooks::Recipient;
use keyward_core::webhooks::endpoint::{
    DisabledReason, Endpoint, EndpointId, EndpointStatus, MOST_ENDPOINTS, TypeFilter,
};
use keyward_store::credentials::links::Link;
use keyward_store::db::range::{Page, PageRequest};
use serde_json::json;

use self::access::Manager;
pub use self::forms::{EndpointPatch, EndpointRecord, MintedEndpoint, NewEndpoint};
use super::endpoint_changes::{note, save};
use crate::actions::{RecordAction, allowed};
use crate::credentials::keys::{checks, hold_makers};
use crate::credentials::revocation::Deleted;
use crate::webhooks::{RotatedSecret, SecretRotation, replace_secret};
use crate::{Work, apply, tenants};

const MOST_FILTERS: usize = 100;

pub async fn create(work: &mut Work, new: NewEndpoint) -> Result<MintedEndpoint> {
    let manager = Manager::held(work).await?;
    let tenant = match manager.tenant_for(new.tenant_id.as_ref())? {
        Some(id) => tenants::find_stored(work, &id).await?,
        None => tenants::find(work, &TenantId::admin()).await?,
    };
    may_change(work, &tenant.id)?;
    checks::url_in("url", work, &new.url).await?;
    let mut roster = work.store().roster(&tenant.id).await?;
    if roster.ids.len() >= MOST_ENDPOINTS {
        let message = format!(
            "There are {MOST_ENDPOINTS} endpoints already, which is the maximum. Delete one first."
        );
        return Err(Error::conflict(message).with_details(json!({ "limit": MOST_ENDPOINTS })));
    }
    let (keyring, random) = (work.keyring().await?, &work.services.random);
    let (id, secret) = (EndpointId::at(work.now, random), WebhookSecret::generate(random));
    let mut endpoint = Endpoint {
        secrets: WebhookSecrets::first(&secret, &id, &keyring.ring, random)?,
        id,
        url: new.url,
        description: new.description,
        event_types: filters(new.event_types)?,
        scopes: manager.grant(new.scopes, None, &tenant)?,
        tenant_id: tenant.id.clone(),
        health: Default::default(),
        created_by: work.actor.name(),
        created_at: work.now,
        revision: 0,
    };
    roster.ids.push(endpoint.id.clone());
    work.transaction.save(&mut roster)?;
    link(work, &manager, &endpoint).await?;
    save(work, &mut endpoint, "endpoint.created")?;
    Ok(MintedEndpoint {
        secret: secret.expose().to_owned(),
        record: EndpointRecord::new(endpoint, Some(&tenant), work.now),
    })
}

pub async fn show(work: &Work, id: &EndpointId) -> Result<EndpointRecord> {
    let (endpoint, tenant) = Manager::at_the_gate(work)?.find(work, id).await?;
    Ok(EndpointRecord::new(endpoint, Some(&tenant), work.now))
}

/// Newest first. An admin who names no tenant gets everybody's.
pub async fn list(
    work: &Work,
    tenant: Option<&TenantId>,
    status: Option<EndpointStatus>,
    request: &PageRequest,
) -> Result<Page<EndpointRecord>> {
    let keep = |it: &Endpoint| status.is_none_or(|status| it.health.status() == status);
    let page = match Manager::at_the_gate(work)?.tenant_for(tenant)? {
        None => work.store().list_endpoints(request, keep).await?,
        Some(id) => {
            let all = work.store().endpoints_of(&[&tenants::find(work, &id).await?.id]).await?;
            let named = all.into_iter().filter(keep).map(|it| (it.id.to_string(), it));
            let items =
                named.filter(|(id, _)| request.after.as_ref().is_none_or(|after| id < after));
            Page::merge(vec![Page { items: items.collect(), next: None }], request.limit)
        }
    };
    let tenants =
        tenants::find_all(work, page.items.iter().map(|it| &it.tenant_id).collect()).await?;
    Ok(page.map(|it| {
        let tenant = tenants.get(&it.tenant_id);
        EndpointRecord::new(it, tenant, work.now)
    }))
}

pub async fn update(
    work: &mut Work,
    id: &EndpointId,
    patch: EndpointPatch,
) -> Result<EndpointRecord> {
    let manager = Manager::held(work).await?;
    let (mut endpoint, tenant) = manager.find_within_reach(work, id).await?;
    may_change(work, &tenant.id)?;
    let was = EndpointRecord::new(endpoint.clone(), Some(&tenant), work.now);
    // Whoever has more events sent to a URL answers for it, as its maker does.
    let mut redirected = false;
    if let Some(url) = patch.url {
        let url = url.ok_or_else(|| {
            Error::invalid("url", "cannot be cleared. Disable or delete the endpoint instead")
        })?;
        if url != endpoint.url {
            checks::url_in("url", work, &url).await?;
            (endpoint.url, redirected) = (url, true);
            endpoint.health.restart();
            manager.drop_withheld_scopes(&mut endpoint, &tenant);
        }
    }
    if let Some(scopes) = patch.scopes {
        let had = endpoint.scopes_under(&tenant);
        endpoint.scopes = manager.grant(scopes, had.clone(), &tenant)?;
        let keeps = |had: Scopes| {
            endpoint.scopes.as_ref().is_some_and(|now| now.iter().all(|it| had.contains(it)))
        };
        redirected |= !had.is_none_or(keeps);
    }
    apply(&mut endpoint.description, patch.description);
    apply(&mut endpoint.event_types, patch.event_types.map(filters).transpose()?);
    match (patch.disabled.map(Option::unwrap_or_default), endpoint.health.disabled) {
        (Some(true), None) => endpoint.health.disabled = Some((DisabledReason::Manual, work.now)),
        (Some(false), Some(_)) => {
            (endpoint.health.disabled, redirected) = (None, true);
            endpoint.health.restart();
        }
        _ => {}
    }
    if redirected {
        link(work, &manager, &endpoint).await?;
    }
    work.transaction.save(&mut endpoint)?;
    let record = EndpointRecord::new(endpoint, Some(&tenant), work.now);
    let derived = ["status", "disabledReason", "disabledAt", "failingSince"];
    let changes = Changes::between(&was, &record)?.without(&derived);
    work.note_changes("endpoint.updated", Some(&tenant.id), Some(id.to_string()), changes)?;
    Ok(record)
}

pub async fn rotate_secret(
    work: &mut Work,
    id: &EndpointId,
    rotation: SecretRotation,
) -> Result<RotatedSecret> {
    let (overlap, manager) = (rotation.overlap()?, Manager::held(work).await?);
    let (mut endpoint, _) = manager.find_within_reach(work, id).await?;
    may_change(work, &endpoint.tenant_id)?;
    let owner = Recipient::Endpoint(id.clone());
    let rotated = replace_secret(work, &mut endpoint.secrets, &owner, overlap).await?;
    link(work, &manager, &endpoint).await?;
    save(work, &mut endpoint, "endpoint.secret_rotated")?;
    Ok(rotated)
}

pub async fn delete(work: &mut Work, id: &EndpointId) -> Result<Deleted> {
    let (endpoint, _) = Manager::at_the_gate(work)?.find_within_reach(work, id).await?;
    may_change(work, &endpoint.tenant_id)?;
    let mut roster = work.store().roster(&endpoint.tenant_id).await?;
    roster.ids.retain(|other| other != id);
    work.transaction.save(&mut roster)?;
    work.transaction.delete_endpoint(&endpoint);
    note(work, &endpoint, "endpoint.deleted")?;
    Ok(Deleted::alone(true))
}

/// What the caller may do with an endpoint that it can see.
pub async fn actions(work: &Work, id: &EndpointId) -> Result<Vec<RecordAction>> {
    let endpoint = match Manager::at_the_gate(work)?.find_within_reach(work, id).await {
        Err(refusal) if refusal.code.status() < 500 => return Ok(Vec::new()),
        found => found?.0,
    };
    let may_edit =
        work.may_change_as(Admins::Backend) && may_change(work, &endpoint.tenant_id).is_ok();
    let may_replay = work.may_change_as(Admins::Support) && endpoint.health.disabled.is_none();
    Ok(allowed([
        (RecordAction::Edit, may_edit),
        (RecordAction::Replay, may_replay),
        (RecordAction::ReadDeliveries, true),
    ]))
}

/// An operator's endpoint hears about every tenant.
fn may_change(work: &Work, tenant: &TenantId) -> Result<()> {
    let admins = if tenant.is_admin() { Admins::Owner } else { Admins::Backend };
    work.only_for(admins, "make or change an operator's endpoint")
}

/// Lets a cascade from the caller find the endpoint.
async fn link(work: &mut Work, manager: &Manager, endpoint: &Endpoint) -> Result<()> {
    manager.may_redirect()?;
    for parent in hold_makers(work).await? {
        work.transaction.link(&Link::to_endpoint(parent, &endpoint.id, work.now)?)?;
    }
    Ok(())
}

fn filters(given: Option<Vec<TypeFilter>>) -> Result<Vec<TypeFilter>> {
    let too_many = || Error::invalid("eventTypes", format!("at most {MOST_FILTERS} are allowed"));
    Some(given.unwrap_or_default()).filter(|all| all.len() <= MOST_FILTERS).ok_or_else(too_many)
}
