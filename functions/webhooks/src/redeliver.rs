//! `POST /v1/webhooks/events/{id}/redeliver`

use keyward_api::prelude::*;
use keyward_core::webhook::MAX_REDELIVERIES;
use keyward_store::webhooks::{PUBLISH, Wake};

use crate::list_events::WebhookEvent;

pub fn route() -> Route {
    Route::post("/v1/webhooks/events/{id}/redeliver", "RedeliverWebhookEvent")
        .summary("Send an event again, under the same id")
        .scopes(&["webhooks:manage"])
        .status(202)
        .errors(&[Code::RedeliveryLimitExceeded])
        .uses(&[Grant::new(Table::Webhooks, Action::Get), PUBLISH])
        .handler(redeliver)
}

async fn redeliver(call: &mut Call<Caller>, (): ()) -> Result<WebhookEvent> {
    let found = call
        .work
        .store()
        .delivery(&call.caller.key().lineage, &call.path_id("event")?, call.work.now)
        .await?;
    let mut delivery = found.ok_or_else(|| Error::not_found("event"))?;
    if delivery.redeliveries >= MAX_REDELIVERIES {
        let message =
            format!("This event has been redelivered {MAX_REDELIVERIES} times, which is the most.");
        return Err(Error::new(Code::RedeliveryLimitExceeded, message)
            .with_details(serde_json::json!({ "limit": MAX_REDELIVERIES })));
    }
    delivery.requeue(call.work.now);
    call.work.transaction.save_delivery(&mut delivery, Wake::Stream)?;
    Ok(delivery.into())
}
