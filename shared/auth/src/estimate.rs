//! A cost that is known only after the answer, such as a model's tokens.

use std::sync::Arc;

use keyward_core::error::{Error, Result};
use keyward_core::usage::MAX_COST;
use keyward_store::metering::backlog::Change;
use keyward_store::metering::settlements::{self, Settlement};
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::receipt::Receipt;
use crate::{Admission, Gate, Services};

/// Among a request's extensions, behind a gate that has [`Demand::estimate`](crate::Demand::estimate).
#[derive(Clone)]
pub struct Estimate {
    admission: Arc<Admission>,
}

/// What was charged at first, and what is charged now. Both are in credits.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Settled {
    pub estimate: u32,
    pub cost: u32,
}

impl Estimate {
    pub(crate) fn of(admission: &Arc<Admission>) -> Option<Self> {
        admission.bill.terms.estimate.map(|_| Self { admission: admission.clone() })
    }

    /// The receipt with which another process can settle this estimate.
    pub fn receipt(&self) -> String {
        self.admission.receipt().unwrap_or_default()
    }

    /// As [`Gate::settle`]. On Lambda, await it before you answer.
    ///
    /// After a 503, or if the future is dropped, this process goes on trying for the rest of the hour.
    pub async fn settle(&self, cost: u32) -> Result<Settled> {
        let bill = &self.admission.bill;
        let (services, receipt) = (&bill.terms.services, bill.own_receipt()?);
        let estimate = to_settle(services, &receipt, cost)?;
        let due = bill.due(Change::Settle(estimate.clone(), cost), &receipt);
        due.try_with(settle(services, &estimate, cost)).await
    }
}

impl Gate {
    /// Replaces an estimate by `cost`, wherever it was counted. It is safe to repeat with the same cost.
    pub async fn settle(&self, receipt: &str, cost: u32) -> Result<Settled> {
        let services = self.services();
        let estimate = to_settle(services, &Receipt::open(receipt, services).await?, cost)?;
        settle(services, &estimate, cost).await
    }
}

fn to_settle(services: &Services, receipt: &Receipt, cost: u32) -> Result<settlements::Estimate> {
    if cost > MAX_COST {
        return Err(Error::invalid("cost", format!("must be 0 to {MAX_COST}")));
    }
    let fixed = "This receipt's cost was not an estimate, so it can be refunded but not settled.";
    let estimate = receipt.estimate().ok_or_else(|| Error::conflict(fixed))?;
    if receipt.is_late(services.clock.now()) {
        return Err(Error::conflict(
            "This receipt is more than an hour old. If it was not settled in time, the estimate is what was charged.",
        ));
    }
    Ok(estimate)
}

async fn settle(
    services: &Services,
    estimate: &settlements::Estimate,
    cost: u32,
) -> Result<Settled> {
    let settlement = services.store.settle(estimate, cost, services.clock.now()).await;
    match settlement.map_err(Error::unconfirmed)? {
        Settlement::At(first) if first == cost => Ok(Settled { estimate: estimate.cost, cost }),
        Settlement::At(first) => {
            let message = format!("This receipt was already settled, at a cost of {first}.");
            Err(Error::conflict(message).with_details(json!({ "cost": first })))
        }
        Settlement::Refunded => {
            let message = "This charge has been refunded, so it cannot be settled.";
            Err(Error::conflict(message).with_details(json!({ "cost": 0, "refunded": true })))
        }
    }
}
