//! Receipts: what a request was charged and where, signed, so that any process can settle or refund it.
//!
//! The gate stores nothing for a receipt. It is signed under the ring's index key, which never rotates.

use keyward_core::error::{Error, Result};
use keyward_core::metering::note::Refundable;
use keyward_core::secrets::pepper::Ring;
use keyward_core::time::{HOUR, Timestamp};
use keyward_core::usage::label::ChargeId;
use keyward_store::metering::Debit;
use keyward_store::metering::settlements::{Counted, Estimate, Refund};
use serde::{Deserialize, Serialize};

use crate::bill::{Bill, Terms};
use crate::{Admission, Services};

const PREFIX: &str = "rcpt_";
const PURPOSE: &str = "receipt";

/// 0.2.0 reads `id`, `at`, `cost` and `meters`, so it can settle an estimate's receipt and refuses any other. An
/// estimate under a prepaid limit has `prepaid` in place of `cost` and `meters`, so that 0.2.0 refuses it too.
#[derive(Serialize, Deserialize)]
pub struct Receipt {
    id: String,
    at: Timestamp,
    /// Only for an estimate, as is `meters`.
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    meters: Option<Vec<Counted>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    prepaid: Option<(u32, Vec<Counted>)>,
    /// `None` in a receipt of 0.2.0, as is `debits`.
    #[serde(rename = "charge")]
    pub charge_id: Option<ChargeId>,
    debits: Option<Vec<Refundable>>,
}

impl Receipt {
    /// `None` for a request that was only asked about, or made no charge.
    pub fn of(bill: &Bill) -> Option<Self> {
        let Terms { at, label, estimate, .. } = &bill.terms;
        let mut receipt = Self {
            id: label.as_ref()?.id.to_string(),
            at: *at,
            cost: *estimate,
            meters: estimate.map(|_| Counted::of(bill.debits())),
            prepaid: None,
            charge_id: label.as_ref().map(|label| label.charge_id().clone()),
            debits: Some(bill.debits().filter_map(Debit::refundable).collect()),
        };
        if receipt.meters.iter().flatten().any(Counted::is_prepaid) {
            receipt.prepaid = receipt.cost.take().zip(receipt.meters.take());
        }
        Some(receipt)
    }

    pub async fn open(text: &str, services: &Services) -> Result<Self> {
        let keyring = services.secrets.current().await?;
        let message =
            text.strip_prefix(PREFIX).and_then(|it| keyring.ring.signed_message(PURPOSE, "", it));
        let forged = "was not issued by this deployment. Send the verdict's receipt, unchanged";
        let message = message.ok_or_else(|| Error::invalid("receipt", forged))?;
        serde_json::from_slice(&message).map_err(Error::internal)
    }

    pub fn signed(&self, ring: &Ring) -> String {
        let message = serde_json::to_vec(self).unwrap_or_default();
        format!("{PREFIX}{}", ring.sign(PURPOSE, "", &message))
    }

    pub fn is_late(&self, now: Timestamp) -> bool {
        now > self.at + HOUR
    }

    pub fn estimate(&self) -> Option<Estimate> {
        let (cost, meters) = self.cost.zip(self.meters.clone()).or_else(|| self.prepaid.clone())?;
        Some(Estimate { id: self.id.clone(), at: self.at, cost, meters })
    }

    pub fn refund(&self, status: Option<u16>) -> Refund {
        let debits = self.debits.clone().or_else(|| Some(self.estimate()?.refundable()));
        Refund { id: self.id.clone(), at: self.at, status, debits: debits.unwrap_or_default() }
    }
}

impl Admission {
    /// The receipt to settle or refund with, if the request's cost was an estimate or its attempt had a `charge_id`.
    pub fn receipt(&self) -> Option<String> {
        let Terms { label, estimate, keyring, .. } = &self.bill.terms;
        let is_wanted = estimate.is_some() || label.as_ref()?.given_id.is_some();
        Some(is_wanted.then(|| Receipt::of(&self.bill))??.signed(&keyring.ring))
    }
}
