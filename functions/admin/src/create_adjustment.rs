//! `POST /api/tenants/{id}/adjustments`

use keyward_api::prelude::*;
use keyward_core::usage::adjustment::Adjustment;
use keyward_manage::usage::adjustments::{self, NewAdjustment};

pub fn route() -> Route {
    Route::post("/api/tenants/{id}/adjustments", "CreateAdjustment")
        .summary("Correct a tenant's bill, on the current day")
        .admin(Admins::Backend)
        .status(201)
        .errors(&[Code::Conflict])
        .uses(keyward_store::usage::references::USE)
        .uses(&[keyward_store::audit::RECORD_CHANGE])
        .handler(create_adjustment)
}

async fn create_adjustment(
    call: &mut Call<Caller>,
    Json(new): Json<NewAdjustment>,
) -> Result<Made<Adjustment>> {
    let id = call.path_id("id", "tenant")?;
    let (adjustment, is_new) = adjustments::create(&mut call.work, &id, new).await?;
    Ok(if is_new { Made::Now(adjustment) } else { Made::Before(adjustment) })
}
