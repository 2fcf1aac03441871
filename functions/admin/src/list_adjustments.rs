//! `GET /api/tenants/{id}/adjustments`

use keyward_api::prelude::*;
use keyward_manage::usage::adjustments::{self, AdjustmentList, AdjustmentQuery};

pub fn route() -> Route {
    Route::get("/api/tenants/{id}/adjustments", "ListAdjustments")
        .summary("List the corrections to a tenant's bill, newest first")
        .admin(Admins::All)
        .uses(&[keyward_store::usage::history::READ])
        .handler(list_adjustments)
}

async fn list_adjustments(
    call: &mut Call<Caller>,
    paged: Paged<AdjustmentQuery>,
) -> Result<AdjustmentList> {
    let id = call.path_id("id", "tenant")?;
    let page = adjustments::list(&call.work, &id, paged.filter, &paged.request).await?;
    Ok(AdjustmentList { adjustments: page.items, cursor: paged.cursor(page.next) })
}
