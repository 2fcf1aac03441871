//! The tables. The template and `keyward dev` both create theirs from this definition.

use std::collections::{BTreeMap, BTreeSet};

use aws_sdk_dynamodb::types::{
    AttributeDefinition, BillingMode, GlobalSecondaryIndex, KeySchemaElement, KeyType, Projection,
    ProjectionType, ScalarAttributeType,
};
use keyward_core::error::{Error, Result};
use keyward_core::settings::SettingError;

use crate::Store;
use crate::attributes::{PARTITION_KEY, SORT_KEY};
use crate::aws::failure;
use crate::index::{self, Index};

const AUDIT_INDEXES: &[Index] =
    &[index::AUDIT_BY_KIND, index::AUDIT_BY_TENANT, index::AUDIT_BY_KEY];

/// Tables are split by who may write them: every guarded function writes counters, few write keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Table {
    /// Credentials and tenants.
    Keys,
    /// Meters and lockouts.
    Counters,
    /// Audit entries for changes.
    Audit,
    /// Audit entries for refused requests.
    Failures,
    /// What may happen only once: idempotency records, request ids and pairings.
    Idempotency,
    /// Events and their deliveries.
    Webhooks,
    /// The data of the reference APIs.
    Reference,
}

impl Table {
    pub const ALL: &[Self] = &[
        Self::Keys,
        Self::Counters,
        Self::Audit,
        Self::Failures,
        Self::Idempotency,
        Self::Webhooks,
        Self::Reference,
    ];

    pub fn name(self) -> &'static str {
        self.definition().0
    }

    /// The environment variable that holds this table's real name.
    pub fn variable(self) -> &'static str {
        self.definition().1
    }

    pub fn indexes(self) -> &'static [Index] {
        self.definition().2
    }

    fn definition(self) -> (&'static str, &'static str, &'static [Index]) {
        match self {
            Self::Keys => ("Keys", "KEYWARD_TABLE_KEYS", &[index::BY_KIND, index::BY_TENANT]),
            Self::Counters => ("Counters", "KEYWARD_TABLE_COUNTERS", &[]),
            Self::Audit => ("Audit", "KEYWARD_TABLE_AUDIT", AUDIT_INDEXES),
            Self::Failures => ("Failures", "KEYWARD_TABLE_FAILURES", AUDIT_INDEXES),
            Self::Idempotency => ("Idempotency", "KEYWARD_TABLE_IDEMPOTENCY", &[]),
            Self::Webhooks => ("Webhooks", "KEYWARD_TABLE_WEBHOOKS", &[index::BY_DUE]),
            Self::Reference => ("Reference", "KEYWARD_TABLE_REFERENCE", &[]),
        }
    }
}

#[derive(Clone, Debug)]
pub struct TableNames(BTreeMap<Table, String>);

impl TableNames {
    pub fn prefixed(prefix: &str) -> Self {
        Self(
            Table::ALL.iter().map(|table| (*table, format!("{prefix}-{}", table.name()))).collect(),
        )
    }

    /// Reads the variable of each table in `needed`.
    pub fn from_lookup(
        needed: impl IntoIterator<Item = Table>,
        lookup: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, SettingError> {
        let named = |table: Table| match lookup(table.variable()).filter(|name| !name.is_empty()) {
            Some(name) => Ok((table, name)),
            None => Err(SettingError {
                setting: table.variable(),
                problem: "must name a DynamoDB table".to_owned(),
            }),
        };
        needed.into_iter().map(named).collect::<Result<_, _>>().map(Self)
    }

    pub(crate) fn of(&self, table: Table) -> &str {
        self.0.get(&table).map_or("", String::as_str)
    }
}

impl Store {
    /// Creates the tables that do not exist yet, in a local engine. On AWS the template does.
    pub async fn create_tables(&self) -> Result<()> {
        for &table in Table::ALL {
            let indexes = table.indexes();
            let attributes: BTreeSet<_> = indexes
                .iter()
                .flat_map(|index| [index.partition, index.sort])
                .chain([PARTITION_KEY, SORT_KEY])
                .collect();
            let mut create = (self.shared.client.create_table())
                .table_name(self.table_name(table))
                .billing_mode(BillingMode::PayPerRequest)
                .set_key_schema(Some(key_schema(PARTITION_KEY, SORT_KEY)?));
            for name in attributes {
                let definition = AttributeDefinition::builder()
                    .attribute_name(name)
                    .attribute_type(ScalarAttributeType::S);
                create = create.attribute_definitions(definition.build().map_err(Error::internal)?);
            }
            for index in indexes {
                create = create.global_secondary_indexes(index.definition()?);
            }
            match create.send().await {
                Err(error)
                    if !error
                        .as_service_error()
                        .is_some_and(|error| error.is_resource_in_use_exception()) =>
                {
                    return Err(failure("CreateTable", &error));
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl Index {
    fn definition(&self) -> Result<GlobalSecondaryIndex> {
        let projection =
            Projection::builder().projection_type(ProjectionType::Include).set_non_key_attributes(
                Some(self.projected.iter().map(|name| (*name).to_owned()).collect()),
            );
        GlobalSecondaryIndex::builder()
            .index_name(self.name)
            .set_key_schema(Some(key_schema(self.partition, self.sort)?))
            .projection(projection.build())
            .build()
            .map_err(Error::internal)
    }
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
