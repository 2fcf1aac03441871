//! Where one attempt goes. A key's `webhookUrl` and an endpoint are two sources of the same thing.
//!
//! They are read for each attempt, so a revocation, a rotation or a new URL holds from the next.

use futures_util::try_join;
use keyward_core::error::Result;
use keyward_core::fields::WebhookUrl;
use keyward_core::id::KeyId;
use keyward_core::secrets::webhook_secrets::WebhookSecrets;
use keyward_core::tenants::Tenant;
use keyward_core::webhooks::endpoint::{Endpoint, EndpointId};
use keyward_core::webhooks::{Delivery, Event, Outcome, Recipient};
use keyward_manage::credentials::keys;
use keyward_manage::{Work, tenants};

pub struct Target {
    pub url: WebhookUrl,
    pub secrets: WebhookSecrets,
    pub body: String,
    /// If it is one, and so has a health to keep.
    pub endpoint: Option<Endpoint>,
}

/// Why nothing is sent.
pub enum Unsent {
    /// It counts as an attempt, with this outcome.
    Failed(Option<WebhookUrl>, Outcome),
    Skipped,
}

pub async fn of(work: &Work, delivery: &Delivery) -> Result<Result<Target, Unsent>> {
    let (event, tenant) = try_join!(
        work.store().event(&delivery.tenant_id, &delivery.event_id, work.now),
        tenants::find(work, &delivery.tenant_id),
    )?;
    if tenant.is_erased() && !delivery.outlives_its_tenant() {
        return Ok(Err(Unsent::Skipped));
    }
    let Some(event) = event else { return Ok(hopeless("the event is past its 30 days")) };
    let target = match &delivery.recipient {
        Recipient::Lineage(first) => {
            of_rotation_chain(work, delivery.key_id.as_ref().unwrap_or(first), event, &tenant)
                .await?
        }
        Recipient::Endpoint(id) => of_endpoint(work, id, &event, &tenant).await?,
    };
    Ok(target.and_then(|target| {
        if delivery.is_operators || tenant.is_active(work.now) {
            return Ok(target);
        }
        let why = if tenant.disabled { "the tenant is disabled" } else { "the tenant has expired" };
        Err(Unsent::Failed(Some(target.url), Outcome::failed(why)))
    }))
}

async fn of_rotation_chain(
    work: &Work,
    id: &KeyId,
    event: Event,
    tenant: &Tenant,
) -> Result<Result<Target, Unsent>> {
    let key = keys::newest_live(work, id).await?.map(|key| key.under(tenant));
    let Some(key) = key.filter(|key| event.audience.includes(key)) else {
        return Ok(hopeless("the key no longer works, or may no longer see this event"));
    };
    let body = event.body_for_key(&key)?;
    let key = key.into_issued();
    Ok(match key.policy.webhook_url {
        Some(url) if key.policy.disabled => {
            Err(Unsent::Failed(Some(url), Outcome::failed("the key is suspended")))
        }
        Some(url) => Ok(Target { url, secrets: key.webhook_secrets, body, endpoint: None }),
        None => hopeless("the key has no webhookUrl any more"),
    })
}

async fn of_endpoint(
    work: &Work,
    id: &EndpointId,
    event: &Event,
    tenant: &Tenant,
) -> Result<Result<Target, Unsent>> {
    Ok(match work.store().any_endpoint(id).await? {
        None => hopeless("the endpoint has been deleted"),
        Some(it) if it.health.disabled.is_some() || !event.is_wanted_by(&it) => {
            Err(Unsent::Skipped)
        }
        Some(it) if !event.audience.includes_endpoint(&it, tenant) => {
            hopeless("the endpoint no longer has this event's scope")
        }
        Some(it) => Ok(Target {
            url: it.url.clone(),
            secrets: it.secrets.clone(),
            body: event.body_for(it.is_operators()),
            endpoint: Some(it),
        }),
    })
}

fn hopeless(why: &str) -> Result<Target, Unsent> {
    Err(Unsent::Failed(None, Outcome::hopeless(why)))
}
