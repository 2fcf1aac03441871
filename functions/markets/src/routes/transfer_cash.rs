//! `POST /v1/cash/transfer`

use keyward_api::prelude::*;

use crate::ack::{RequestAck, acknowledge};
use crate::amount::Amount;
use crate::{READ, WRITE, account};

pub fn route() -> Route {
    Route::post("/v1/cash/transfer", "TransferCash")
        .summary("Move cash between subaccounts; a 200 can carry a rejection")
        .roles(&[Role::Session])
        .signed(keyward_signed::read)
        .idempotency(Idempotency::Honoured)
        .errors(&[Code::ReachExceeded])
        .uses(&[READ, WRITE])
        .handler(transfer_cash)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Transfer {
    amount: Amount,
    from: u32,
    to: u32,
}

async fn transfer_cash(
    call: &mut Call<Caller>,
    Json(transfer): Json<Transfer>,
) -> Result<Bare<RequestAck>> {
    let (caller, work) = (&call.caller, &mut call.work);
    let amount = transfer.amount.requested("amount")?;
    let (from, to) =
        (caller.subaccount(Some(transfer.from))?, caller.subaccount(Some(transfer.to))?);
    if from == to {
        return Err(Error::invalid("to", "must differ from `from`"));
    }
    account::deposit(work, caller.tenant_id(), to, amount).await?;
    let outcome = account::withdraw(work, caller.tenant_id(), from, amount).await;
    acknowledge(work, outcome)
}
