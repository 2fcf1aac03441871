//! The tables. The template and `keyward dev` both create theirs from this definition.

use std::collections::BTreeMap;

use keyward_core::settings::SettingError;

use crate::db::index::{self, Index};

const KEY_INDEXES: &[Index] = &[index::BY_KIND, index::BY_TENANT, index::BY_TERM];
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
    /// Each key's use by day, to bill from.
    Usage,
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
        Self::Usage,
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
            Self::Keys => ("Keys", "KEYWARD_TABLE_KEYS", KEY_INDEXES),
            Self::Counters => ("Counters", "KEYWARD_TABLE_COUNTERS", &[]),
            Self::Audit => ("Audit", "KEYWARD_TABLE_AUDIT", AUDIT_INDEXES),
            Self::Failures => ("Failures", "KEYWARD_TABLE_FAILURES", AUDIT_INDEXES),
            Self::Idempotency => ("Idempotency", "KEYWARD_TABLE_IDEMPOTENCY", &[]),
            Self::Webhooks => ("Webhooks", "KEYWARD_TABLE_WEBHOOKS", &[index::BY_DUE]),
            Self::Reference => ("Reference", "KEYWARD_TABLE_REFERENCE", &[]),
            Self::Usage => ("Usage", "KEYWARD_TABLE_USAGE", &[]),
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

    /// Names one table and no others.
    pub fn only(table: Table, name: String) -> Self {
        Self([(table, name)].into())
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

    pub fn of(&self, table: Table) -> &str {
        self.0.get(&table).map_or("", String::as_str)
    }
}
