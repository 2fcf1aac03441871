//! `GET /v1/trades/{id}`

use keyward_api::prelude::*;

use crate::READ;
use crate::trade::{Trade, TradeView};

pub fn route() -> Route {
    Route::get("/v1/trades/{id}", "GetTrade")
        .summary("Show a trade")
        .scopes(&["trades:read"])
        .uses(&[READ])
        .handler(get_trade)
}

async fn get_trade(call: &mut Call<Caller>, (): ()) -> Result<TradeView> {
    Ok(Trade::find(call).await?.view(call.work.now))
}
