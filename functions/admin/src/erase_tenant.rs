//! `DELETE /api/tenants/{id}`

use keyward_api::prelude::*;
use keyward_manage::tenants::{TenantRecord, erasure};

pub fn route() -> Route {
    Route::delete("/api/tenants/{id}", "EraseTenant")
        .summary("End a tenant's credentials now, and remove its personal data within a day")
        .admin(Admins::Backend)
        .status(202)
        .errors(&[Code::Conflict])
        .ends_a_credential()
        .uses(permissions::EDIT_TENANT)
        .handler(erase_tenant)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Confirmation {
    /// The tenant's id again, since an erasure cannot be undone.
    #[param(required = true, value_type = String)]
    confirm: Option<String>,
}

async fn erase_tenant(
    call: &mut Call<Caller>,
    Query(query): Query<Confirmation>,
) -> Result<TenantRecord> {
    let id = call.path_id("id", "tenant")?;
    erasure::begin(&mut call.work, &id, query.confirm.as_deref()).await
}
