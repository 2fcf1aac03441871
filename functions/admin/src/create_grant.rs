//! `POST /api/tenants/{id}/grants`

use keyward_api::prelude::*;
use keyward_manage::metering::limits::{self, LimitList, NewGrant};

pub fn route() -> Route {
    Route::post("/api/tenants/{id}/grants", "CreateGrant")
        .summary("Top up one of a tenant's limits, for its current period")
        .admin(Admins::Backend)
        .errors(&[Code::Conflict])
        .uses(permissions::EDIT_TENANT)
        .uses(keyward_store::usage::references::USE)
        .handler(create_grant)
}

async fn create_grant(call: &mut Call<Caller>, Json(new): Json<NewGrant>) -> Result<LimitList> {
    let id = call.path_id("id", "tenant")?;
    limits::grant(&mut call.work, &id, new).await
}
