//! The global secondary indexes. They lag, so they only ever serve listings and sweeps.

use crate::attributes::{GONE_AT, VERSION};

/// An index with string keys.
#[derive(Debug)]
#[non_exhaustive]
pub struct Index {
    pub name: &'static str,
    pub partition: &'static str,
    pub sort: &'static str,
    /// The attributes that it holds besides the keys.
    pub projected: &'static [&'static str],
}

/// Keys or tenants of one kind, newest first. Revoked keys are a kind apart, so that they never slow a listing.
pub const BY_KIND: Index = Index {
    name: "byKind",
    partition: "kindList",
    sort: "listOrder",
    projected: &[VERSION, "state", "expiresAt", "subaccount"],
};
/// The same, within one tenant.
pub const BY_TENANT: Index = Index { name: "byTenant", partition: "tenantList", ..BY_KIND };

/// It leaves out `count`, so that folding a failure into an entry writes to no index.
pub const AUDIT_BY_KIND: Index =
    Index { projected: &[VERSION, GONE_AT, "type", "tenantId"], ..BY_KIND };
pub const AUDIT_BY_TENANT: Index = Index { projected: AUDIT_BY_KIND.projected, ..BY_TENANT };
pub const AUDIT_BY_KEY: Index = Index { name: "byKey", partition: "keyList", ..AUDIT_BY_KIND };

/// The webhook worker's tasks, by when they are due.
pub const BY_DUE: Index = Index {
    name: "byDue",
    partition: "dueList",
    sort: "dueOrder",
    projected: &[VERSION, GONE_AT, "task", "sweepAt"],
};
