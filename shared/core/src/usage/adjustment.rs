//! A correction to a tenant's bill.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Figures;
use super::day::Day;
use crate::fields::{Name, Reference};
use crate::id::TenantId;
use crate::id_type;
use crate::time::Timestamp;

id_type!(
    /// An adjustment's id.
    #[schema(example = "adj_4kQ9vXr2LmT7bWc1ZsHd")]
    AdjustmentId,
    "adj_"
);

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Adjustment {
    pub id: AdjustmentId,
    pub tenant_id: TenantId,
    pub at: Timestamp,
    /// The day on which it was booked.
    pub day: Day,
    /// Added to the usage history. A negative amount lowers the bill.
    pub credits: i64,
    pub requests: i64,
    #[serde(deserialize_with = "crate::name::stored")]
    pub reason: Name,
    pub reference: Reference,
    /// The id of the admin key that made it.
    pub created_by: Option<String>,
}

impl Adjustment {
    pub fn figures(&self) -> Figures {
        Figures { requests: self.requests, credits: self.credits }
    }
}
