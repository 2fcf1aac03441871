//! The backend over the AWS SDK. Each call is one attempt.

mod classify;
mod schema;

use std::collections::BTreeSet;

use aws_sdk_dynamodb::Client;
use aws_sdk_dynamodb::error::BuildError;
use aws_sdk_dynamodb::types::{
    ConditionCheck, Delete, KeysAndAttributes, Put, ReturnValue,
    ReturnValuesOnConditionCheckFailure, TransactWriteItem, Update,
};

use self::classify::{classify, of_transaction, of_update};
pub use self::schema::Schema;
use super::backend::{Backend, Batch, Found, Get, Outcome, Query, Refusal, Scan, Sent};
use super::item::{Item, ItemKey};
use super::write::Write;
use crate::aws::{self, Aws};
use crate::{Action, TableNames};

pub(crate) struct Dynamo {
    client: Client,
    names: TableNames,
}

impl Dynamo {
    pub fn new(aws: &Aws, names: TableNames) -> Self {
        Self { client: aws::dynamodb::client(aws), names }
    }

    fn action(&self, write: &Write) -> Result<TransactWriteItem, BuildError> {
        macro_rules! conditional {
            ($builder:expr) => {
                $builder
                    .table_name(self.names.of(write.key().table))
                    .set_condition_expression(write.condition_expression())
                    .set_expression_attribute_names(write.words().names())
                    .set_expression_attribute_values(write.words().values())
            };
        }
        let (action, key) = (TransactWriteItem::builder(), Some(write.key().attributes()));
        let action = match write.action() {
            Action::Put => action
                .put(conditional!(Put::builder()).set_item(Some(write.item().clone())).build()?),
            Action::Update => {
                let update = conditional!(Update::builder()).set_key(key);
                action.update(update.update_expression(write.update_expression()).build()?)
            }
            Action::Delete => action.delete(conditional!(Delete::builder()).set_key(key).build()?),
            _ => action
                .condition_check(conditional!(ConditionCheck::builder()).set_key(key).build()?),
        };
        Ok(action.build())
    }
}

impl Backend for Dynamo {
    fn get<'a>(&'a self, get: &'a Get) -> Sent<'a, Found> {
        Box::pin(async move {
            let tables: BTreeSet<_> = get.keys.iter().map(|key| key.table).collect();
            let mut request = self.client.batch_get_item();
            for &table in &tables {
                let keys = get.keys.iter().filter(|key| key.table == table);
                let keys = KeysAndAttributes::builder()
                    .set_keys(Some(keys.map(ItemKey::attributes).collect()))
                    .consistent_read(get.is_consistent);
                match keys.build() {
                    Ok(keys) => request = request.request_items(self.names.of(table), keys),
                    Err(error) => return unbuilt(&error),
                }
            }
            classify(request.send().await, |_| None).map(|reply| {
                let mut read = reply.responses.unwrap_or_default();
                let mut left = reply.unprocessed_keys.unwrap_or_default();
                let mut found = Found::default();
                for table in tables {
                    let items = read.remove(self.names.of(table)).into_iter().flatten();
                    found.items.extend(items.map(|item| (ItemKey::of(table, &item), item)));
                    let keys = left.remove(self.names.of(table)).into_iter().flat_map(|it| it.keys);
                    found.unprocessed.extend(keys.map(|key| ItemKey::of(table, &key)));
                }
                found
            })
        })
    }

    fn update<'a>(&'a self, write: &'a Write) -> Sent<'a, Item> {
        let request = (self.client.update_item())
            .table_name(self.names.of(write.key().table))
            .set_key(Some(write.key().attributes()))
            .update_expression(write.update_expression())
            .set_condition_expression(write.condition_expression())
            .set_expression_attribute_names(write.words().names())
            .set_expression_attribute_values(write.words().values())
            .set_return_values(write.returns_item().then_some(ReturnValue::AllOld))
            .set_return_values_on_condition_check_failure(
                write.returns_item().then_some(ReturnValuesOnConditionCheckFailure::AllOld),
            );
        Box::pin(async move {
            classify(request.send().await, of_update).map(|it| it.attributes.unwrap_or_default())
        })
    }

    fn transact<'a>(&'a self, writes: &'a [Write], token: &'a str) -> Sent<'a, ()> {
        Box::pin(async move {
            let request = match writes.iter().map(|write| self.action(write)).collect() {
                Ok(actions) => self.client.transact_write_items().set_transact_items(Some(actions)),
                Err(error) => return unbuilt(&error),
            };
            classify(request.client_request_token(token).send().await, of_transaction).map(drop)
        })
    }

    fn query<'a>(&'a self, query: &'a Query) -> Sent<'a, Batch> {
        let request = (self.client.query())
            .table_name(self.names.of(query.table))
            .set_index_name(query.index.map(str::to_owned))
            .consistent_read(query.is_consistent)
            .key_condition_expression(&query.condition)
            .set_expression_attribute_names(query.words.names())
            .set_expression_attribute_values(query.words.values())
            .scan_index_forward(query.lowest_first)
            .set_limit(query.limit.try_into().ok())
            .set_exclusive_start_key(query.after.clone());
        Box::pin(async move {
            classify(request.send().await, |_| None)
                .map(|it| batch(it.items, it.last_evaluated_key))
        })
    }

    fn scan<'a>(&'a self, scan: &'a Scan) -> Sent<'a, Batch> {
        let request = (self.client.scan())
            .table_name(self.names.of(scan.table))
            .consistent_read(true)
            .set_filter_expression(scan.filter.clone())
            .set_expression_attribute_names(scan.words.names())
            .set_expression_attribute_values(scan.words.values())
            .set_limit(scan.limit.try_into().ok())
            .set_exclusive_start_key(scan.after.clone());
        Box::pin(async move {
            classify(request.send().await, |_| None)
                .map(|it| batch(it.items, it.last_evaluated_key))
        })
    }
}

fn batch(items: Option<Vec<Item>>, last: Option<Item>) -> Batch {
    Batch { items: items.unwrap_or_default(), next: last.filter(|key| !key.is_empty()) }
}

fn unbuilt<T>(error: &BuildError) -> Outcome<T> {
    Outcome::Refused(Refusal::Lasting(error.to_string()))
}
