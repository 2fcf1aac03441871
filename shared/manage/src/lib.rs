//! Operations on keys, tenants and tiers, shared by the routes and the command line.
//!
//! An operation reads, decides, and stages its writes in a [`Work`]. Whoever called it commits them
//! in one transaction, and calls it again if a condition lost a race.

pub mod actions;
pub mod audit;
pub mod credentials;
pub mod metering;
mod operator;
pub mod permissions;
pub mod secrets;
pub mod tenants;
pub mod usage;
pub mod webhooks;
mod work;

use std::time::Duration;

use keyward_core::error::{Error, Result};

pub use crate::credentials::keys::{KeyRecord, MintedKey, NewKey};
pub use crate::operator::Operator;
pub use crate::work::{Actor, Attempts, Work};

/// Applies one field of a patch.
fn apply<T>(field: &mut T, change: Option<T>) {
    if let Some(value) = change {
        *field = value;
    }
}

/// Reads an optional field that gives a span in seconds.
fn span(field: &str, seconds: Option<i64>, default: Duration, most: Duration) -> Result<Duration> {
    let span =
        seconds.map_or(Some(default), |seconds| seconds.try_into().ok().map(Duration::from_secs));
    span.filter(|span| *span <= most)
        .ok_or_else(|| Error::invalid(field, format!("must be 0 to {}", most.as_secs())))
}
