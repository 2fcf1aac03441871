//! Sends the SDK's requests from plain functions.
//!
//! An `async fn` is compiled again in every crate that awaits it, with all of the SDK that it calls. Behind a boxed
//! future, each operation is compiled once, here.

use aws_sdk_dynamodb::error::SdkError;
use aws_sdk_dynamodb::operation::{batch_get_item, query, transact_write_items, update_item};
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
    transact_write_items: TransactWriteItemsFluentBuilder, TransactWriteItemsOutput, TransactWriteItemsError;
    update_item: UpdateItemFluentBuilder, UpdateItemOutput, UpdateItemError;
}
