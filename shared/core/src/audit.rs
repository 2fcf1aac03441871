//! Audit entries.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::address::Address;
use crate::id::{KeyId, TenantId};
use crate::id_type;
use crate::random::Random;
use crate::time::{DAY, Timestamp};

pub const RETENTION: Duration = DAY.saturating_mul(90);
/// The type of an entry for a refused request. Every other type is a change.
pub const AUTH_FAILED: &str = "auth.failed";

id_type!(
    /// An audit entry's id.
    AuditId,
    "aud_"
);

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AuditEntry {
    pub id: AuditId,
    /// For folded failures, the time of the first.
    pub at: Timestamp,
    #[serde(rename = "type")]
    #[schema(example = "key.revoked")]
    pub kind: String,
    /// Why a request was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    pub tenant_id: Option<TenantId>,
    pub key_id: Option<KeyId>,
    /// The id of the credential that acted, or `cli`; `null` if nobody proved who they were.
    pub actor: Option<String>,
    pub ip: Option<String>,
    /// The route's method and template.
    pub route: Option<String>,
    pub request_id: Option<String>,
    /// How many failures of one key, address and code fell in this clock minute; 1 for a change.
    pub count: u64,
}

/// The request behind an entry. All of it is empty for the command line.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    pub address: Option<Address>,
    /// A template, never a raw path.
    pub route: Option<String>,
    pub request_id: Option<String>,
}

impl AuditEntry {
    pub fn new(kind: &str, origin: &Origin, now: Timestamp, random: &Random) -> Self {
        Self {
            id: AuditId::generate(random),
            at: now,
            kind: kind.to_owned(),
            code: None,
            tenant_id: None,
            key_id: None,
            actor: None,
            ip: origin.address.map(|address| address.to_string()),
            route: origin.route.clone(),
            request_id: origin.request_id.clone(),
            count: 1,
        }
    }
}
