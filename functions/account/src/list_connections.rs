//! `GET /v1/auth/connections`

use keyward_api::prelude::*;
use keyward_manage::credentials::connections::{self, ConnectionList};

pub fn route() -> Route {
    Route::get("/v1/auth/connections", "ListConnections")
        .summary("List connected applications: all of the tenant's with auth:manage, or else those of the calling key")
        .any_key()
        .or_roles(&[Role::Portal])
        .uses(permissions::LIST_CONNECTIONS)
        .handler(list_connections)
}

async fn list_connections(
    call: &mut Call<Caller>,
    paged: Paged<NoFilter>,
) -> Result<ConnectionList> {
    let page = connections::list(&call.work, call.caller.tenant_id(), &paged.request).await?;
    Ok(ConnectionList { connections: page.items, cursor: paged.cursor(page.next) })
}
