//! `GET /v1/portfolio/positions`

use keyward_api::prelude::*;

use super::Subaccounts;
use crate::LIST;
use crate::account::Position;
use crate::amount::Amount;
use crate::market::MarketId;

pub fn route() -> Route {
    Route::get("/v1/portfolio/positions", "ListPositions")
        .summary("List the shares held, newest market first")
        .scopes(&["portfolio:read"])
        .errors(&[Code::ReachExceeded])
        .uses(&[LIST])
        .handler(list_positions)
}

#[derive(Serialize, ToSchema)]
struct PositionList {
    positions: Vec<Holding>,
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Holding {
    subaccount: u32,
    market_id: MarketId,
    outcome_index: usize,
    shares: Amount,
}

async fn list_positions(
    call: &mut Call<Caller>,
    paged: Paged<Subaccounts>,
) -> Result<PositionList> {
    let only = call.caller.narrow(paged.filter.subaccount)?;
    let shown = |position: &Position| {
        position.shares > Amount::ZERO && only.is_none_or(|only| only == position.subaccount)
    };
    let (positions, cursor) =
        paged.read(&call.work, Position::all(call.caller.tenant_id()), shown).await?;
    Ok(PositionList { positions, cursor })
}

impl From<Position> for Holding {
    fn from(Position { subaccount, market_id, outcome_index, shares, .. }: Position) -> Self {
        Self { subaccount, market_id, outcome_index, shares }
    }
}
