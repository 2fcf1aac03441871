//! Refunds. Each raises its payment's `amountRefunded` in the same transaction, so they cannot add up to too much.

use keyward_api::prelude::*;
use keyward_core::id::TenantId;
use keyward_core::id_type;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::Audience;
use keyward_manage::Work;
use keyward_store::ItemKind;
use keyward_store::db::item::{ItemKey, Record};
use keyward_store::db::range::Range;

use crate::payment::{Currency, Payment, PaymentId, PaymentStatus};

id_type!(RefundId, "ref_");

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Refund {
    id: RefundId,
    tenant_id: TenantId,
    payment_id: PaymentId,
    amount: u64,
    currency: Currency,
    created_at: Timestamp,
}

impl Refund {
    pub fn issue(work: &mut Work, mut payment: Payment, amount: u64) -> Result<Self> {
        if payment.status != PaymentStatus::Succeeded {
            return Err(Error::conflict("Only a payment that has succeeded can be refunded."));
        }
        let left = payment.amount - payment.amount_refunded;
        if amount > left {
            return Err(Error::conflict(format!("Only {left} of this payment is left to refund.")));
        }
        payment.amount_refunded += amount;
        work.transaction.save(&mut payment)?;

        let Payment { id: payment_id, tenant_id, currency, .. } = payment;
        let refund = Self {
            id: RefundId::at(work.now, &work.services.random),
            tenant_id,
            payment_id,
            amount,
            currency,
            created_at: work.now,
        };
        work.transaction.put(&refund)?;
        work.publish(
            &refund.tenant_id,
            "refund.created",
            &refund,
            Audience::holding("refunds:read"),
        )?;
        Ok(refund)
    }

    pub async fn find(work: &Work, tenant: &TenantId, id: &RefundId) -> Result<Self> {
        work.store()
            .get(Self::all(tenant).item(ItemKind::PaymentRefund, id), work.now)
            .await?
            .ok_or_else(|| Error::not_found("refund"))
    }

    pub fn all(tenant: &TenantId) -> Range {
        Range::of_tenant(Table::Reference, tenant, "REFUND#")
    }
}

impl Record for Refund {
    fn item_key(&self) -> ItemKey {
        Self::all(&self.tenant_id).item(ItemKind::PaymentRefund, &self.id)
    }
}
