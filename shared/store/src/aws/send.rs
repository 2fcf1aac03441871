//! Sends the SDK's requests from plain functions.
//!
//! An `async fn` is compiled again in every crate that awaits it, with all of the SDK that it calls. Behind a boxed
//! future, each operation is compiled once, here.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use aws_sdk_dynamodb::config::interceptors::BeforeTransmitInterceptorContextRef;
use aws_sdk_dynamodb::config::{ConfigBag, Intercept, RuntimeComponents};
use aws_sdk_dynamodb::error::{BoxError, SdkError};
use aws_sdk_dynamodb::operation::transact_write_items::builders::TransactWriteItemsFluentBuilder;
use aws_sdk_dynamodb::operation::transact_write_items::{
    TransactWriteItemsError, TransactWriteItemsOutput,
};
use aws_sdk_dynamodb::operation::{batch_get_item, query, update_item};
use aws_sdk_secretsmanager::operation::get_secret_value;
use futures_util::future::BoxFuture;

pub(crate) trait Request {
    type Reply;

    fn sent(self) -> BoxFuture<'static, Self::Reply>;
}

macro_rules! requests {
    ($($operation:ident: $builder:ident, $output:ident, $error:ident;)*) => {$(
        impl Request for $operation::builders::$builder {
            type Reply = Result<$operation::$output, SdkError<$operation::$error>>;

            #[inline(never)]
            fn sent(self) -> BoxFuture<'static, Self::Reply> {
                Box::pin(self.send())
            }
        }
    )*};
}

requests! {
    batch_get_item: BatchGetItemFluentBuilder, BatchGetItemOutput, BatchGetItemError;
    get_secret_value: GetSecretValueFluentBuilder, GetSecretValueOutput, GetSecretValueError;
    query: QueryFluentBuilder, QueryOutput, QueryError;
    update_item: UpdateItemFluentBuilder, UpdateItemOutput, UpdateItemError;
}

/// How many times a request has been sent, the SDK's own retries included.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sends(Arc<AtomicU32>);

impl Sends {
    pub fn count(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }
}

impl Intercept for Sends {
    fn name(&self) -> &'static str {
        "Sends"
    }

    fn read_before_attempt(
        &self,
        _: &BeforeTransmitInterceptorContextRef<'_>,
        _: &RuntimeComponents,
        _: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        self.0.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }
}

impl Request for (TransactWriteItemsFluentBuilder, Sends) {
    type Reply = Result<TransactWriteItemsOutput, SdkError<TransactWriteItemsError>>;

    #[inline(never)]
    fn sent(self) -> BoxFuture<'static, Self::Reply> {
        Box::pin(self.0.customize().interceptor(self.1).send())
    }
}
