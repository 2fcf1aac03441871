//! The gate for other people's APIs: verify, forward auth, and the Lambda authorizer.

mod authorizer;
mod check;
mod explain;
mod refund;
mod route_map;
mod settle;
mod verify;
mod verify_batch;

use keyward_api::prelude::*;
use keyward_auth::Demand;
use keyward_core::credentials::scope::Scopes;
use keyward_core::tenants::tier::{self, MAX_FEATURE_BYTES};
use keyward_core::text::quoted;
use keyward_core::usage::MAX_COST;

pub use crate::authorizer::Authorizer;
pub use crate::route_map::{ROUTES_SETTING, RouteMap};

pub fn routes() -> Vec<Route> {
    vec![
        verify::route(),
        verify_batch::route(),
        settle::route(),
        refund::route(),
        explain::route(),
        check::route(),
    ]
}

/// What one of the operator's routes asks, however that was written down.
fn demand(
    scopes: &Scopes,
    feature: Option<&str>,
    cost: Option<u32>,
    public: bool,
) -> Result<Demand> {
    let cost = Some(cost.unwrap_or(1))
        .filter(|cost| *cost <= MAX_COST)
        .ok_or_else(|| Error::invalid("cost", format!("must be 0 to {MAX_COST}")))?;
    // A refusal repeats the feature, so one that no tier can have is refused here.
    let is_built_in = |name: &str| tier::built_in().any(|(_, tier)| tier.has_feature(name));
    if let Some(name) = feature.filter(|it| it.len() > MAX_FEATURE_BYTES && !is_built_in(it)) {
        let why = format!("{} is longer than {MAX_FEATURE_BYTES} bytes", quoted(name));
        return Err(Error::invalid("feature", why));
    }
    let demand = feature
        .into_iter()
        .fold(Demand::default().scopes(scopes.iter()).cost(cost), Demand::feature);
    Ok(if public { demand.public() } else { demand })
}
