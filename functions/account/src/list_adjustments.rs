//! `GET /v1/account/adjustments`

use keyward_api::prelude::*;
use keyward_core::credentials::scope::AUTH_MANAGE;
use keyward_core::fields::Name;
use keyward_core::time::Timestamp;
use keyward_core::usage::day::Day;
use keyward_manage::usage::adjustments::{self, AdjustmentQuery};
use keyward_manage::usage::charges;

pub fn route() -> Route {
    Route::get("/v1/account/adjustments", "ListAccountAdjustments")
        .summary("List the corrections to the caller's tenant's bill, newest first")
        .scopes(&[AUTH_MANAGE])
        .or_roles(&[Role::Portal])
        .errors(&[Code::ReachExceeded])
        .uses(&[keyward_store::usage::history::READ])
        .handler(list_adjustments)
}

/// An adjustment without its `reference` and its author, which are the operator's own.
#[derive(Serialize, ToSchema)]
struct AccountAdjustment {
    id: String,
    at: Timestamp,
    day: Day,
    credits: i64,
    requests: i64,
    reason: Name,
}

#[derive(Serialize, ToSchema)]
struct AccountAdjustmentList {
    adjustments: Vec<AccountAdjustment>,
    #[schema(required)]
    cursor: Option<String>,
}

async fn list_adjustments(
    call: &mut Call<Caller>,
    paged: Paged<AdjustmentQuery>,
) -> Result<AccountAdjustmentList> {
    let tenant = &charges::tenant_of(&call.caller)?.id;
    let page = adjustments::list(&call.work, tenant, paged.filter, &paged.request).await?;
    let page = page.map(|it| AccountAdjustment {
        id: it.id.to_string(),
        at: it.at,
        day: it.day,
        credits: it.credits,
        requests: it.requests,
        reason: it.reason,
    });
    Ok(AccountAdjustmentList { adjustments: page.items, cursor: paged.cursor(page.next) })
}
