//! `POST /api/events`

use keyward_api::prelude::*;
use keyward_core::credentials::scope::Scope;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::json::Written;
use keyward_core::webhooks::{Audience, EventType};
use keyward_manage::credentials::keys;
use keyward_manage::tenants;
use keyward_manage::webhooks::PublishedEvent;
use keyward_store::webhooks::PUBLISH;

pub fn route() -> Route {
    Route::post("/api/events", "PublishEvent")
        .summary("Send an event to a tenant's webhooks")
        .admin(Admins::Backend)
        .status(202)
        .errors(&[Code::NotFound, Code::Conflict])
        .uses(&[PUBLISH])
        .handler(publish)
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewEvent {
    tenant_id: TenantId,
    #[serde(rename = "type")]
    kind: EventType,
    /// Any JSON. It is delivered as written, so large numbers keep their digits.
    #[schema(value_type = Value, example = json!({ "orderId": 42 }))]
    data: Written,
    /// Only to this key, or the key that has replaced it, and to no endpoint.
    key_id: Option<KeyId>,
    /// Only to keys and endpoints with this scope.
    scope: Option<Scope>,
    /// Only to keys that reach this subaccount.
    subaccount: Option<u32>,
}

async fn publish(call: &mut Call<Caller>, Json(new): Json<NewEvent>) -> Result<PublishedEvent> {
    let tenant = tenants::find(&call.work, &new.tenant_id).await?.unless_erased()?.id;
    if tenant.is_admin() {
        call.work.only_for(Admins::Owner, "send an event to the operator's own webhooks")?;
    }
    let lineage = match &new.key_id {
        Some(id) => Some(keys::find_in(&call.work, &tenant, id).await?.lineage),
        None => None,
    };
    let audience = Audience::filtered(lineage, new.scope.map(|it| it.to_string()), new.subaccount);
    Ok(call.work.publish(&tenant, new.kind.as_str(), &new.data, audience)?.into())
}
