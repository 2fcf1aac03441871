//! `GET /v1/auth/connections`

use keyward_api::prelude::*;
use keyward_manage::credentials::connections::{self, ConnectionList};

/// It takes the place of the key's own limits, which an application could use up to keep itself from being found.
const PER_MINUTE: u32 = 120;

pub fn route() -> Route {
    Route::get("/v1/auth/connections", "ListConnections")
        .summary("List connected applications: all of the tenant's with auth:manage, or else those of the calling key")
        .any_key()
        .or_roles(&[Role::Portal])
        .unmetered()
        .uses(permissions::LIST_CONNECTIONS)
        .handler(list_connections)
}

async fn list_connections(
    call: &mut Call<Caller>,
    paged: Paged<NoFilter>,
) -> Result<ConnectionList> {
    let name = format!("{}/{}", call.request.route_key, call.caller.key_id());
    call.gate.throttle(&name, PER_MINUTE).await?;
    let page = connections::list(&call.work, call.caller.tenant_id(), &paged.request).await?;
    Ok(ConnectionList { connections: page.items, cursor: paged.cursor(page.next) })
}
