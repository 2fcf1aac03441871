//! `GET /v1/trades`

use keyward_api::prelude::*;

use super::Subaccounts;
use crate::LIST;
use crate::trade::{Trade, TradeView};

pub fn route() -> Route {
    Route::get("/v1/trades", "ListTrades")
        .summary("List trades, newest first")
        .scopes(&["trades:read"])
        .errors(&[Code::ReachExceeded])
        .uses(&[LIST])
        .handler(list_trades)
}

#[derive(Serialize, ToSchema)]
struct TradeList {
    trades: Vec<TradeView>,
    cursor: Option<String>,
}

async fn list_trades(call: &mut Call<Caller>, paged: Paged<Subaccounts>) -> Result<TradeList> {
    let only = call.caller.narrow(paged.filter.subaccount)?;
    let shown = |trade: &Trade| only.is_none_or(|only| only == trade.subaccount);
    let (trades, cursor): (Vec<Trade>, _) =
        paged.read(&call.work, Trade::all(call.caller.tenant_id()), shown).await?;
    Ok(TradeList { trades: trades.iter().map(|trade| trade.view(call.work.now)).collect(), cursor })
}
