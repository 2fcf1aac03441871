//! `GET /v1/refunds`

use keyward_api::prelude::*;

use crate::LIST;
use crate::refund::Refund;

pub fn route() -> Route {
    Route::get("/v1/refunds", "ListRefunds")
        .summary("List refunds, newest first")
        .scopes(&["refunds:read"])
        .uses(&[LIST])
        .handler(list_refunds)
}

#[derive(Serialize, ToSchema)]
struct RefundList {
    refunds: Vec<Refund>,
    cursor: Option<String>,
}

async fn list_refunds(call: &mut Call<Caller>, paged: Paged<NoFilter>) -> Result<RefundList> {
    let (refunds, cursor) =
        paged.read::<Refund, _>(&call.work, Refund::all(call.caller.tenant_id()), |_| true).await?;
    Ok(RefundList { refunds, cursor })
}
