//! `POST /v1/provider-webhooks/{provider}`

use keyward_api::prelude::*;
use keyward_core::id::TenantId;
use keyward_core::time::{DAY, Timestamp};
use keyward_store::ItemKind;
use keyward_store::db::item::{ItemKey, Record};

use crate::payment::{Payment, PaymentId, PaymentStatus};
use crate::{READ, WRITE};

pub fn route() -> Route {
    Route::post("/v1/provider-webhooks/{provider}", "ReceiveProviderWebhook")
        .summary("Settle a payment, once, on its provider's signed word")
        .provider()
        .errors(&[Code::Conflict])
        .uses(&[READ, WRITE, permissions::PUBLISH])
        .handler(provider_webhook)
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ProviderEvent {
    tenant_id: TenantId,
    payment_id: PaymentId,
    status: Settlement,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Settlement {
    Succeeded,
    Failed,
}

#[derive(Serialize, ToSchema)]
struct ProviderReceipt {
    /// Whether this event had been received before, and so changed nothing.
    duplicate: bool,
}

/// The mark that an event leaves.
#[derive(Serialize, Deserialize)]
struct Received {
    digest: String,
    at: Timestamp,
}

async fn provider_webhook(
    call: &mut Call<Provider>,
    Json(event): Json<ProviderEvent>,
) -> Result<ProviderReceipt> {
    let (Provider { name, message_id, .. }, work) = (&call.caller, &mut call.work);
    let digest = hex::encode(
        work.keyring().await?.ring.tag("provider event", format!("{name} {message_id}").as_bytes()),
    );
    let received = Received { digest, at: work.now };
    // Providers retry until they get a 2xx, so a repeat is answered with one.
    if work.store().get::<Received>(received.item_key(), work.now).await?.is_some() {
        return Ok(ProviderReceipt { duplicate: true });
    }
    let status = match event.status {
        Settlement::Succeeded => PaymentStatus::Succeeded,
        Settlement::Failed => PaymentStatus::Failed,
    };
    let payment = Payment::find(work, &event.tenant_id, &event.payment_id).await?;
    let duplicate = payment.status == status;
    if !duplicate {
        payment.conclude(work, status)?;
    }
    work.transaction.insert(&received, work.now)?;
    Ok(ProviderReceipt { duplicate })
}

impl Record for Received {
    fn item_key(&self) -> ItemKey {
        ItemKey::root(ItemKind::ProviderEvent, format!("PROVIDER_EVENT#{}", self.digest))
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.at + DAY * 30)
    }
}
