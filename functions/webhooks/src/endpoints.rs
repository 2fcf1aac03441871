//! The routes under `/v1/webhooks/endpoints`.

mod deliveries;

use keyward_api::prelude::*;
use keyward_core::credentials::scope::{AUTH_MANAGE, WEBHOOKS_MANAGE};
use keyward_core::id::TenantId;
use keyward_core::webhooks::endpoint::EndpointStatus;
use keyward_manage::actions::ActionsQuery;
use keyward_manage::credentials::revocation::Deleted;
use keyward_manage::webhooks::endpoints::{
    self, EndpointPatch, EndpointRecord, MintedEndpoint, NewEndpoint,
};
use keyward_manage::webhooks::{RotatedSecret, SecretRotation};
use keyward_store::audit::RECORD_CHANGE;
use keyward_store::webhooks::{LIST, PUBLISH, READ};

const ALL: &str = "/v1/webhooks/endpoints";
const ONE: &str = "/v1/webhooks/endpoints/{id}";

pub fn routes() -> impl Iterator<Item = Route> {
    let own = [
        for_managers(Admins::Backend, Route::post(ALL, "CreateEndpoint"))
            .summary("Add a webhook endpoint; its secret is shown once")
            .status(201)
            .errors(&[Code::Conflict, Code::NotFound, Code::ReachExceeded])
            .uses(permissions::EDIT_ENDPOINT)
            .secrets(&["/secret"])
            .handler(create),
        for_managers(Admins::All, Route::get(ALL, "ListEndpoints"))
            .summary("List webhook endpoints, newest first; an admin's list spans tenants")
            .errors(&[Code::NotFound])
            .uses(&[LIST])
            .handler(list),
        for_managers(Admins::All, Route::get(ONE, "GetEndpoint"))
            .summary("Show a webhook endpoint")
            .handler(show),
        for_managers(Admins::Backend, Route::patch(ONE, "UpdateEndpoint"))
            .summary("Change, disable or enable a webhook endpoint")
            .errors(&[Code::ReachExceeded])
            .uses(permissions::EDIT_ENDPOINT)
            .handler(update),
        for_managers(Admins::Backend, Route::delete(ONE, "DeleteEndpoint"))
            .summary("Delete a webhook endpoint")
            .errors(&[Code::ReachExceeded])
            .ends_a_credential()
            .uses(&[PUBLISH, Permission::new(Table::Webhooks, Action::Delete), RECORD_CHANGE])
            .handler(delete),
        for_managers(
            Admins::Backend,
            Route::post("/v1/webhooks/endpoints/{id}/rotate-secret", "RotateEndpointSecret"),
        )
        .summary("Replace an endpoint's secret, leaving the old one an overlap")
        .errors(&[Code::Conflict, Code::ReachExceeded])
        .uses(permissions::EDIT_ENDPOINT)
        .secrets(&["/secret"])
        .handler(rotate_secret),
    ];
    own.into_iter().chain(deliveries::routes())
}

fn for_managers(admins: Admins, route: Draft<Undecided>) -> Draft<Caller> {
    let route = route.scopes(&[AUTH_MANAGE, WEBHOOKS_MANAGE]).or_roles(&[Role::Portal]);
    route.for_admins(admins).personal().uses(&[READ])
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Filter {
    #[param(inline)]
    status: Option<EndpointStatus>,
    /// For an admin. `ten_admin` gives the operator's.
    #[param(value_type = Option<String>)]
    tenant_id: Option<TenantId>,
}

#[derive(Serialize, ToSchema)]
struct EndpointList {
    endpoints: Vec<EndpointRecord>,
    cursor: Option<String>,
}

async fn create(call: &mut Call<Caller>, Json(new): Json<NewEndpoint>) -> Result<MintedEndpoint> {
    endpoints::create(&mut call.work, new).await
}

async fn list(call: &mut Call<Caller>, paged: Paged<Filter>) -> Result<EndpointList> {
    let Filter { status, tenant_id } = &paged.filter;
    let page = endpoints::list(&call.work, tenant_id.as_ref(), *status, &paged.request).await?;
    Ok(EndpointList { endpoints: page.items, cursor: paged.cursor(page.next) })
}

async fn show(
    call: &mut Call<Caller>,
    AddedQuery(query): AddedQuery<ActionsQuery>,
) -> Result<EndpointRecord> {
    let id = call.path_id("id", "endpoint")?;
    let mut record = endpoints::show(&call.work, &id).await?;
    if query.is_asked() {
        record.actions = Some(endpoints::actions(&call.work, &id).await?);
    }
    Ok(record)
}

async fn update(
    call: &mut Call<Caller>,
    Json(patch): Json<EndpointPatch>,
) -> Result<EndpointRecord> {
    let id = call.path_id("id", "endpoint")?;
    endpoints::update(&mut call.work, &id, patch).await
}

async fn delete(call: &mut Call<Caller>, (): ()) -> Result<Deleted> {
    let id = call.path_id("id", "endpoint")?;
    endpoints::delete(&mut call.work, &id).await
}

async fn rotate_secret(
    call: &mut Call<Caller>,
    Json(rotation): Json<SecretRotation>,
) -> Result<RotatedSecret> {
    let id = call.path_id("id", "endpoint")?;
    endpoints::rotate_secret(&mut call.work, &id, rotation).await
}
