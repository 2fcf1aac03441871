//! `GET /v1/portfolio`

use keyward_api::prelude::*;

use crate::READ;
use crate::account::{Account, Portfolio};

pub fn route() -> Route {
    Route::get("/v1/portfolio", "GetPortfolio")
        .summary("Show a subaccount's cash")
        .scopes(&["portfolio:read"])
        .errors(&[Code::ReachExceeded])
        .uses(&[READ])
        .handler(get_portfolio)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Which {
    /// The one that the caller is pinned to if left out, or else 0.
    subaccount: Option<u32>,
}

async fn get_portfolio(call: &mut Call<Caller>, Query(which): Query<Which>) -> Result<Portfolio> {
    Account::of(&call.work, call.caller.tenant_id(), call.caller.subaccount(which.subaccount)?)
        .await
        .map(Portfolio::from)
}
