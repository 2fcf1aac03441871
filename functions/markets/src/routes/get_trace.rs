//! `GET /v1/traces/{id}`

use keyward_api::prelude::*;

use crate::READ;
use crate::trade::{Step, Trade, TradeView};

pub fn route() -> Route {
    Route::get("/v1/traces/{id}", "GetTrace")
        .summary("Show the steps that a trade went through, by the trade's id")
        .scopes(&["trades:read"])
        .uses(&[READ])
        .handler(get_trace)
}

#[derive(Serialize, ToSchema)]
struct Trace {
    trade: TradeView,
    steps: Vec<Step>,
}

async fn get_trace(call: &mut Call<Caller>, (): ()) -> Result<Trace> {
    let trade = Trade::find(call).await?;
    Ok(Trace { trade: trade.view(call.work.now), steps: trade.steps })
}
