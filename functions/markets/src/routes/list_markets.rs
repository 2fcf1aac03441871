//! `GET /v1/markets` and `GET /api/market/prices`

use keyward_api::prelude::*;

use crate::LIST;
use crate::market::{Market, MarketView};

pub fn route() -> Route {
    Route::get("/v1/markets", "ListMarkets")
        .summary("List markets, newest first")
        .public(&["markets:read"])
        .uses(&[LIST])
        .handler(list_markets)
}

/// A market never closes, so these are all of them.
pub fn prices_route() -> Route {
    Route::get("/api/market/prices", "ListPrices")
        .summary("List the open markets with their current prices, newest first")
        .public(&["markets:read"])
        .feature("market-data")
        .uses(&[LIST])
        .handler(list_markets)
}

#[derive(Serialize, ToSchema)]
struct MarketList {
    markets: Vec<MarketView>,
    cursor: Option<String>,
}

async fn list_markets(
    call: &mut Call<Option<Caller>>,
    paged: Paged<NoFilter>,
) -> Result<MarketList> {
    let (markets, cursor) = paged.read::<Market, _>(&call.work, Market::all(), |_| true).await?;
    Ok(MarketList { markets, cursor })
}
