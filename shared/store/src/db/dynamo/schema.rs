//! Inspecting tables and indexes, and creating them in a local engine. On AWS the template does that.

use std::collections::BTreeSet;

use aws_sdk_dynamodb::Client;
use aws_sdk_dynamodb::types::{
    AttributeDefinition, BillingMode, CreateGlobalSecondaryIndexAction, GlobalSecondaryIndex,
    GlobalSecondaryIndexDescription, GlobalSecondaryIndexUpdate, IndexStatus, KeySchemaElement,
    KeyType, Projection, ProjectionType, ScalarAttributeType, TableDescription,
};
use keyward_core::error::{Error, Result};
use keyward_core::time::{MINUTE, Timestamp};

use crate::aws::{Aws, failure, timeouts};
use crate::db::Patience;
use crate::db::attributes::{PARTITION_KEY, SORT_KEY};
use crate::{Index, Table, TableNames};

pub struct Schema {
    client: Client,
    names: TableNames,
}

impl Schema {
    pub fn new(aws: &Aws, names: &TableNames) -> Self {
        // Creating a table or an index can be slow, and a second try would find it there and fail.
        let patient = timeouts(Patience { attempt: Some(MINUTE), call: Some(MINUTE) });
        let config = aws.config_for("DYNAMODB").into_builder().timeout_config(patient).build();
        Self { client: Client::new(&config), names: names.clone() }
    }

    /// Whether every table exists, with every index.
    pub async fn has_tables(&self) -> Result<bool> {
        for &table in Table::ALL {
            if self.missing_indexes(table).await?.is_none_or(|missing| !missing.is_empty()) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Creates the tables and the indexes that do not exist yet.
    pub async fn create_tables(&self) -> Result<()> {
        for &table in Table::ALL {
            let Some(missing) = self.missing_indexes(table).await? else {
                self.create_table(table).await?;
                continue;
            };
            for index in missing {
                self.create_index(table, index).await?;
            }
        }
        Ok(())
    }

    /// The names of the table's indexes that cannot be read yet.
    pub async fn indexes_being_built(&self, table: Table) -> Result<Vec<String>> {
        let present = self.indexes(table).await?.into_iter().flatten();
        let building = present.filter(|it| it.index_status == Some(IndexStatus::Creating));
        Ok(building.filter_map(|it| it.index_name).collect())
    }

    /// For a table that DynamoDB restored: the time that it is a copy of, and the name of its source.
    pub async fn restored_from(&self, table: Table) -> Result<(Option<Timestamp>, Option<String>)> {
        let described = self.describe(table).await?.ok_or_else(|| Error::not_found("table"))?;
        let Some(summary) = described.restore_summary else { return Ok((None, None)) };
        let source =
            summary.source_table_arn.and_then(|arn| Some(arn.rsplit_once('/')?.1.to_owned()));
        Ok((summary.restore_date_time.to_millis().ok().map(Timestamp::from_millis), source))
    }

    /// `None` if the table itself is missing.
    async fn indexes(&self, table: Table) -> Result<Option<Vec<GlobalSecondaryIndexDescription>>> {
        Ok(self.describe(table).await?.map(|it| it.global_secondary_indexes.unwrap_or_default()))
    }

    async fn describe(&self, table: Table) -> Result<Option<TableDescription>> {
        match self.client.describe_table().table_name(self.names.of(table)).send().await {
            Ok(reply) => Ok(reply.table),
            Err(error) => match error.as_service_error() {
                Some(refusal) if refusal.is_resource_not_found_exception() => Ok(None),
                _ => Err(failure("DescribeTable", &error)),
            },
        }
    }

    /// `None` if the table itself is missing.
    async fn missing_indexes(&self, table: Table) -> Result<Option<Vec<&'static Index>>> {
        let Some(present) = self.indexes(table).await? else { return Ok(None) };
        let is_missing =
            |index: &&Index| present.iter().all(|it| it.index_name() != Some(index.name));
        Ok(Some(table.indexes().iter().filter(is_missing).collect()))
    }

    async fn create_table(&self, table: Table) -> Result<()> {
        let mut create = (self.client.create_table())
            .table_name(self.names.of(table))
            .billing_mode(BillingMode::PayPerRequest)
            .set_key_schema(Some(key_schema(PARTITION_KEY, SORT_KEY)?))
            .set_attribute_definitions(Some(key_attributes(table.indexes())?));
        for index in table.indexes() {
            let definition = GlobalSecondaryIndex::builder()
                .index_name(index.name)
                .set_key_schema(Some(key_schema(index.partition, index.sort)?))
                .projection(projection(index));
            create = create.global_secondary_indexes(definition.build().map_err(Error::internal)?);
        }
        create.send().await.map(drop).map_err(|error| failure("CreateTable", &error))
    }

    /// The engine fills it from the items that are there.
    async fn create_index(&self, table: Table, index: &Index) -> Result<()> {
        let definition = CreateGlobalSecondaryIndexAction::builder()
            .index_name(index.name)
            .set_key_schema(Some(key_schema(index.partition, index.sort)?))
            .projection(projection(index));
        let change = GlobalSecondaryIndexUpdate::builder()
            .create(definition.build().map_err(Error::internal)?);
        let update = (self.client.update_table())
            .table_name(self.names.of(table))
            .set_attribute_definitions(Some(key_attributes(std::slice::from_ref(index))?))
            .global_secondary_index_updates(change.build());
        update.send().await.map(drop).map_err(|error| failure("UpdateTable", &error))
    }
}

fn key_attributes(indexes: &[Index]) -> Result<Vec<AttributeDefinition>> {
    let names = indexes.iter().flat_map(|index| [index.partition, index.sort]);
    let names: BTreeSet<_> = names.chain([PARTITION_KEY, SORT_KEY]).collect();
    let text = AttributeDefinition::builder().attribute_type(ScalarAttributeType::S);
    let definition = |name| text.clone().attribute_name(name).build().map_err(Error::internal);
    names.into_iter().map(definition).collect()
}

fn projection(index: &Index) -> Projection {
    let names = index.projected.iter().map(|name| (*name).to_owned());
    Projection::builder()
        .projection_type(ProjectionType::Include)
        .set_non_key_attributes(Some(names.collect()))
        .build()
}

fn key_schema(partition: &str, sort: &str) -> Result<Vec<KeySchemaElement>> {
    let element = |(name, kind)| {
        KeySchemaElement::builder()
            .attribute_name(name)
            .key_type(kind)
            .build()
            .map_err(Error::internal)
    };
    [(partition, KeyType::Hash), (sort, KeyType::Range)].into_iter().map(element).collect()
}
