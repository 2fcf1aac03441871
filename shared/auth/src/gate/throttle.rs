//! A rate limit for requests that are not counted on a key.

use std::sync::Arc;

use keyward_core::error::Result;
use keyward_core::metering::Meter;
use keyward_store::metering::{Debit, Hold};

use crate::Gate;
use crate::limit_status::LimitStatus;
use crate::metrics::Metric;

impl Gate {
    /// Counts a request under `name`, or fails with a 429 if `per_minute` have been counted there already.
    #[doc(hidden)]
    pub async fn throttle(&self, name: &str, per_minute: u32) -> Result<()> {
        let (services, now) = (self.services(), self.services().clock.now());
        let charge =
            Arc::new(keyward_decide::rate_charge(Meter::of_visitor(name), per_minute, now));
        let mut hold = Hold::new(&services.store, &services.clock, now);
        let debits = self.deadline().work(hold.take(&[charge])).await?;
        hold.keep();
        if debits.iter().all(Debit::is_taken) {
            return Ok(());
        }
        Metric::RateLimited.count(now);
        Err(LimitStatus::of(&debits, true, now).shortfall())
    }
}
