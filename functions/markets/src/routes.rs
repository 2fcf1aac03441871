//! One file a route.

mod confirm_trade;
mod create_market;
mod create_trade;
mod credit_tenant;
mod get_market;
mod get_portfolio;
mod get_quote;
mod get_trace;
mod get_trade;
mod list_markets;
mod list_positions;
mod list_predictions;
mod list_trades;
mod place_order;
mod transfer_cash;
mod withdraw_cash;

use keyward_api::prelude::*;

pub fn routes() -> Vec<Route> {
    [
        create_market::route(),
        credit_tenant::route(),
        list_markets::route(),
        list_markets::prices_route(),
        get_market::route(),
        list_predictions::route(),
        get_quote::route(),
        get_portfolio::route(),
        list_positions::route(),
        create_trade::route(),
        confirm_trade::route(),
        list_trades::route(),
        get_trade::route(),
        get_trace::route(),
    ]
    .map(Route::reference)
    .into()
}

/// Those that take signed requests. They have a binary of their own, so that the rest carry no curve arithmetic.
pub fn signed_routes() -> Vec<Route> {
    [place_order::route(), transfer_cash::route(), withdraw_cash::route()]
        .map(Route::reference)
        .into()
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Subaccounts {
    /// All that the caller reaches, if left out.
    subaccount: Option<u32>,
}
