//! Noticing a send that DynamoDB never answered.
//!
//! The SDK retries after a time-out, a reset or a 5xx, and reports only its last attempt. An earlier one may have been
//! applied, or may still be on its way.

use std::cell::Cell;

use aws_sdk_dynamodb::config::interceptors::{
    AfterDeserializationInterceptorContextRef, BeforeTransmitInterceptorContextRef,
};
use aws_sdk_dynamodb::config::{ConfigBag, Intercept, RuntimeComponents};
use aws_sdk_dynamodb::error::BoxError;

tokio::task_local! {
    /// Cheaper than giving each call an interceptor of its own.
    static UNANSWERED: Cell<u32>;
}

#[derive(Debug)]
pub(super) struct CountUnanswered;

/// Awaits one call to DynamoDB, and also says whether any of its sends went unanswered.
pub(crate) async fn with_doubt<T>(call: impl Future<Output = T>) -> (T, bool) {
    let watched = async { (call.await, UNANSWERED.with(|count| count.get() > 0)) };
    UNANSWERED.scope(Cell::new(0), watched).await
}

impl Intercept for CountUnanswered {
    fn name(&self) -> &'static str {
        "CountUnanswered"
    }

    fn read_before_transmit(
        &self,
        _: &BeforeTransmitInterceptorContextRef<'_>,
        _: &RuntimeComponents,
        _: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        _ = UNANSWERED.try_with(|count| count.update(|count| count + 1));
        Ok(())
    }

    fn read_after_deserialization(
        &self,
        context: &AfterDeserializationInterceptorContextRef<'_>,
        _: &RuntimeComponents,
        _: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        if context.output_or_error().is_ok() || context.response().status().is_client_error() {
            _ = UNANSWERED.try_with(|count| count.update(|count| count.saturating_sub(1)));
        }
        Ok(())
    }
}
