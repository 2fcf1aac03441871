//! `POST /v1/cash/withdraw`

use keyward_api::prelude::*;

use super::credit_tenant::CashMovement;
use crate::ack::{RequestAck, acknowledge};
use crate::{READ, WRITE, account};

pub fn route() -> Route {
    Route::post("/v1/cash/withdraw", "WithdrawCash")
        .summary("Take play money out of the account; a 200 can carry a rejection")
        .roles(&[Role::AdminRootedSession])
        .signed(keyward_signed::read)
        .idempotency(Idempotency::Honoured)
        .uses(&[READ, WRITE])
        .handler(withdraw_cash)
}

async fn withdraw_cash(
    call: &mut Call<Caller>,
    Json(cash): Json<CashMovement>,
) -> Result<Bare<RequestAck>> {
    let (subaccount, amount) =
        (call.caller.subaccount(cash.subaccount)?, cash.amount.requested("amount")?);
    let outcome =
        account::withdraw(&mut call.work, call.caller.tenant_id(), subaccount, amount).await;
    acknowledge(&mut call.work, outcome)
}
