//! `GET /api/tenants/{id}/connections`

use keyward_api::prelude::*;
use keyward_manage::credentials::connections::{self, ConnectionList};
use keyward_manage::tenants;

pub fn route() -> Route {
    Route::get("/api/tenants/{id}/connections", "ListTenantConnections")
        .summary("List the applications that a tenant has connected, newest first")
        .admin(Admins::All)
        .uses(permissions::LIST_CONNECTIONS)
        .handler(list_connections)
}

async fn list_connections(
    call: &mut Call<Caller>,
    paged: Paged<NoFilter>,
) -> Result<ConnectionList> {
    let tenant = tenants::find(&call.work, &call.path_id("id", "tenant")?).await?;
    let page = connections::list(&call.work, &tenant.id, &paged.request).await?;
    Ok(ConnectionList { connections: page.items, cursor: paged.cursor(page.next) })
}
