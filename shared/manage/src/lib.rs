//! Operations on keys and tenants, shared by the routes and the command line.
//!
//! An operation reads, decides, and stages its writes in a [`Work`]. Whoever called it commits them
//! in one transaction, and calls it again if a condition lost a race.

pub mod keys;
mod operator;
pub mod tenants;
mod work;

pub use crate::keys::{KeyRecord, MintedKey, NewKey};
pub use crate::operator::Operator;
pub use crate::work::{Actor, RACE_ATTEMPTS, Work, lost_every_race};

/// Applies one field of a patch.
fn apply<T>(field: &mut T, change: Option<T>) {
    if let Some(value) = change {
        *field = value;
    }
}
