//! Whether a request may pass the gate, and what it is to be charged. Nothing here does I/O.
//!
//! [`next`] takes a request and the facts that have been read so far. It gives either the decision or the facts that
//! it still needs, which the caller reads before it asks again. The limits are not judged here: the store does that as
//! it takes the charges.

mod charges;
mod decision;
mod demand;
mod facts;
mod judge;
mod lookup;
pub mod presented;
mod request;
mod signed;
mod steps;
#[cfg(test)]
mod tests;
mod tokens;

use keyward_core::error::Result;

pub use crate::charges::rate_charge;
pub use crate::decision::{Cleared, Decision, Denied, Identity};
pub use crate::demand::{Counting, Demand};
use crate::facts::Stop;
pub use crate::facts::{Facts, Need, StoredKey};
pub use crate::presented::Presented;
pub use crate::request::{Nameable, Request};
pub use crate::signed::{RequestId, Signed, SignedRequest};

pub enum Step {
    /// None of these is among the facts, and all can be read at once.
    Need(Vec<Need>),
    Decided(Decision),
}

/// An error means that an item which the decision needs is damaged or missing.
pub fn next(request: &Request<'_>, facts: &Facts) -> Result<Step> {
    match lookup::find(request, facts) {
        Ok(found) => Ok(Step::Decided(steps::decide(request, &facts.keyring, found))),
        Err(Stop::Need(needs)) => Ok(Step::Need(needs)),
        Err(Stop::Failed(error)) => Err(error),
    }
}
