//! Limits, and what a request takes from them.

pub mod allowance;
mod charge;
mod counter;
pub mod credits;
mod daily;
mod meter;
pub mod note;
pub mod period;
pub mod prepaid;
mod reading;

pub use self::charge::{Billed, Charge, MeterOwner, Payer, Takes};
pub use self::counter::{Addition, Counter, period_number};
pub use self::daily::{Account, DayTotals};
pub use self::meter::Meter;
pub use self::reading::{Counts, Reading, checksum};
