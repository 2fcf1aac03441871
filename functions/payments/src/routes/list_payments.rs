//! `GET /v1/payments`

use keyward_api::prelude::*;

use crate::LIST;
use crate::payment::Payment;

pub fn route() -> Route {
    Route::get("/v1/payments", "ListPayments")
        .summary("List payments, newest first")
        .scopes(&["payments:read"])
        .uses(&[LIST])
        .handler(list_payments)
}

#[derive(Serialize, ToSchema)]
struct PaymentList {
    payments: Vec<Payment>,
    cursor: Option<String>,
}

async fn list_payments(call: &mut Call<Caller>, paged: Paged<NoFilter>) -> Result<PaymentList> {
    let (payments, cursor) = paged
        .read::<Payment, _>(&call.work, Payment::all(call.caller.tenant_id()), |_| true)
        .await?;
    Ok(PaymentList { payments, cursor })
}
