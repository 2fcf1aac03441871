//! `GET /v1/account/charges`

use keyward_api::prelude::*;
use keyward_core::credentials::scope::AUTH_MANAGE;
use keyward_manage::usage::charges::{self, ChargeList, ChargeQuery};

pub fn route() -> Route {
    Route::get("/v1/account/charges", "ListAccountCharges")
        .summary("List the caller's tenant's billed requests, newest first")
        .scopes(&[AUTH_MANAGE])
        .or_roles(&[Role::Portal])
        .errors(&[Code::ReachExceeded])
        .uses(charges::READ)
        .handler(list_charges)
}

async fn list_charges(call: &mut Call<Caller>, paged: Paged<ChargeQuery>) -> Result<ChargeList> {
    let tenant = charges::tenant_of(&call.caller)?;
    let list = charges::list(&call.work, tenant, paged.filter.clone(), &paged.request).await?;
    Ok(ChargeList { cursor: paged.cursor(list.cursor), ..list })
}
