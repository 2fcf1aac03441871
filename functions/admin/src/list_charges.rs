//! `GET /api/tenants/{id}/charges`

use keyward_api::prelude::*;
use keyward_manage::tenants;
use keyward_manage::usage::charges::{self, ChargeList, ChargeQuery};

pub fn route() -> Route {
    Route::get("/api/tenants/{id}/charges", "ListTenantCharges")
        .summary("List a tenant's billed requests, newest first")
        .admin(Admins::All)
        .uses(charges::READ)
        .handler(list_charges)
}

async fn list_charges(call: &mut Call<Caller>, paged: Paged<ChargeQuery>) -> Result<ChargeList> {
    let tenant = &tenants::find(&call.work, &call.path_id("id", "tenant")?).await?;
    let list = charges::list(&call.work, tenant, paged.filter.clone(), &paged.request).await?;
    Ok(ChargeList { cursor: paged.cursor(list.cursor), ..list })
}
