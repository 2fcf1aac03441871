//! `GET /api/tenants/{id}`

use keyward_api::prelude::*;
use keyward_manage::actions::{self, ActionsQuery};
use keyward_manage::tenants::{self, TenantRecord};

pub fn route() -> Route {
    Route::get("/api/tenants/{id}", "GetTenant")
        .summary("Show a tenant")
        .admin(Admins::All)
        .handler(get_tenant)
}

async fn get_tenant(
    call: &mut Call<Caller>,
    AddedQuery(query): AddedQuery<ActionsQuery>,
) -> Result<TenantRecord> {
    let tenant = tenants::find(&call.work, &call.path_id("id", "tenant")?).await?;
    let actions = query.is_asked().then(|| actions::on_tenant(&call.work, &tenant));
    Ok(TenantRecord { actions, ..tenant.into() })
}
