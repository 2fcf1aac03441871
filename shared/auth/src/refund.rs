//! Taking a request that was not served off the bill.

use keyward_core::error::{Error, Result};
use keyward_core::usage::label::ChargeId;
use keyward_store::metering::backlog::{Change, Due};
use serde::Serialize;
use utoipa::ToSchema;

use crate::bill::{Bill, Terms};
use crate::receipt::Receipt;
use crate::{Gate, Services};

/// A refund that is done, or has been accepted.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Refunded {
    /// `null` for a receipt that 0.2.0 issued, and for a request that made no charge.
    #[schema(required)]
    pub charge_id: Option<ChargeId>,
    /// What was taken off the bill. `null` for a refund by id, which is done later.
    #[schema(required)]
    pub credits: Option<u32>,
}

impl Refunded {
    #[doc(hidden)]
    pub fn later(charge_id: ChargeId) -> Self {
        Self { charge_id: Some(charge_id), credits: None }
    }
}

impl Gate {
    /// Takes a charge out of the history, and gives back its credits and its limits of a day or longer. It is safe to
    /// repeat. `status` is the HTTP status that the client got, for the charge's record.
    pub async fn refund(&self, receipt: &str, status: Option<u16>) -> Result<Refunded> {
        refund(self.services(), &Receipt::open(receipt, self.services()).await?, status).await
    }
}

impl Bill {
    /// As [`Gate::refund`], and the process goes on trying if this does not finish.
    pub async fn refund(&self, status: Option<u16>) -> Result<Refunded> {
        let Some(receipt) = Receipt::of(self) else {
            return Ok(Refunded { charge_id: None, credits: Some(0) });
        };
        let asked = receipt.refund(status);
        // Such as a replay, or a request with an admin key.
        if asked.debits.is_empty() {
            return Ok(Refunded { charge_id: receipt.charge_id, credits: Some(0) });
        }
        let due = self.due(Change::Refund(asked), &receipt);
        due.try_with(refund(&self.terms.services, &receipt, status)).await
    }

    pub fn own_receipt(&self) -> Result<Receipt> {
        Receipt::of(self).ok_or_else(|| Error::internal("the request was only asked about"))
    }

    /// Makes `change` a duty of this process.
    pub fn due(&self, change: Change, receipt: &Receipt) -> Due {
        let Terms { services, keyring, .. } = &self.terms;
        self.mark_changed();
        Due::new(&services.store, &services.clock, change, receipt.signed(&keyring.ring))
    }
}

/// Fails unless `status` is one that a refund can report.
pub fn check_status(status: Option<u16>) -> Result<()> {
    match status.is_none_or(|status| (100..600).contains(&status)) {
        true => Ok(()),
        false => Err(Error::invalid("status", "must be an HTTP status, from 100 to 599")),
    }
}

/// The error for a refund that comes after its hour.
pub fn too_late() -> Error {
    Error::conflict(
        "This charge is more than an hour old, so it cannot be refunded. Correct the bill with an adjustment.",
    )
}

async fn refund(services: &Services, receipt: &Receipt, status: Option<u16>) -> Result<Refunded> {
    let now = services.clock.now();
    check_status(status)?;
    if receipt.is_late(now) {
        return Err(too_late());
    }
    let credits = services.store.refund(&receipt.refund(status), now).await;
    let credits = Some(credits.map_err(Error::unconfirmed)?);
    Ok(Refunded { charge_id: receipt.charge_id.clone(), credits })
}
