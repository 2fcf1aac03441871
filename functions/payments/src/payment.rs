//! Payments. One starts `pending`, and leaves that state once.

use keyward_api::prelude::*;
use keyward_core::fields::Name;
use keyward_core::id::TenantId;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::Audience;
use keyward_core::{checked_string, id_type};
use keyward_manage::Work;
use keyward_store::ItemKind;
use keyward_store::db::item::{ItemKey, Record, Revised};
use keyward_store::db::range::Range;

const MAX_AMOUNT: u64 = 1_000_000_000_000;

id_type!(PaymentId, "pay_");

checked_string!(
    /// Three letters, as in ISO 4217.
    #[schema(example = "EUR", pattern = "^[A-Za-z]{3}$")]
    Currency,
    |text| match text.len() == 3 && text.bytes().all(|b| b.is_ascii_alphabetic()) {
        true => Ok(()),
        false => Err("must be three letters, such as EUR".to_owned()),
    }
);

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Payment {
    pub id: PaymentId,
    pub tenant_id: TenantId,
    pub amount: u64,
    pub currency: Currency,
    #[serde(default, deserialize_with = "keyward_core::name::stored")]
    pub reference: Option<Name>,
    pub status: PaymentStatus,
    /// Never more than `amount`.
    pub amount_refunded: u64,
    pub created_at: Timestamp,
    /// Counts its changes, so that a receiver can tell which of two webhooks is the later.
    pub revision: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum PaymentStatus {
    Pending,
    Succeeded,
    Failed,
    Cancelled,
}

pub fn checked_amount(amount: u64) -> Result<u64> {
    match amount {
        1..=MAX_AMOUNT => Ok(amount),
        _ => Err(Error::invalid(
            "amount",
            format!("must be a whole number of minor units, from 1 to {MAX_AMOUNT}"),
        )),
    }
}

impl Payment {
    pub async fn find(work: &Work, tenant: &TenantId, id: &PaymentId) -> Result<Self> {
        work.store()
            .get(Self::all(tenant).item(ItemKind::Payment, id), work.now)
            .await?
            .ok_or_else(|| Error::not_found("payment"))
    }

    pub fn all(tenant: &TenantId) -> Range {
        Range::of_tenant(Table::Reference, tenant, "PAYMENT#")
    }

    pub fn conclude(self, work: &mut Work, status: PaymentStatus) -> Result<Self> {
        if self.status != PaymentStatus::Pending {
            return Err(Error::conflict(
                "This payment is no longer pending, so its status cannot change.",
            ));
        }
        Self { status, ..self }.announce(work)
    }

    /// Stages the payment together with the webhook for its status.
    pub fn announce(mut self, work: &mut Work) -> Result<Self> {
        let kind = match self.status {
            PaymentStatus::Pending => "payment.created",
            PaymentStatus::Succeeded => "payment.succeeded",
            PaymentStatus::Failed => "payment.failed",
            PaymentStatus::Cancelled => "payment.cancelled",
        };
        work.transaction.save(&mut self)?;
        work.publish(&self.tenant_id, kind, &self, Audience::holding("payments:read"))?;
        Ok(self)
    }
}

impl Record for Payment {
    fn item_key(&self) -> ItemKey {
        Self::all(&self.tenant_id).item(ItemKind::Payment, &self.id)
    }
}

impl Revised for Payment {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}
