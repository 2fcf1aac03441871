//! What a tenant had and used in one billing period.
//!
//! A statement is *fixed* when its period ends: it then has its tier and maximums. It is *closed* when late settlements
//! and refunds can no longer come: it then has its figures too, and no longer needs the meter.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Figures;
use super::day::FINAL_AFTER;
use crate::error::Result;
use crate::id::TenantId;
use crate::id_type;
use crate::metering::allowance::{Allowance, AllowanceKind, LimitName, Unit};
use crate::metering::period::Period;
use crate::metering::{Counter, Reading};
use crate::tenants::Tenant;
use crate::tenants::tier::TierName;
use crate::text::digest;
use crate::time::Timestamp;

id_type!(
    /// A statement's id.
    #[schema(example = "stmt_4kQ9vXr2LmT7bWc1ZsHd")]
    StatementId,
    "stmt_"
);

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Statement {
    pub id: StatementId,
    /// When the period began.
    pub from: Timestamp,
    /// When it ended, and the next began.
    pub to: Timestamp,
    /// The tier that the tenant was on at the end.
    pub tier: TierName,
    /// A final statement never changes.
    #[serde(rename = "final")]
    pub is_final: bool,
    /// The tier's monthly limits.
    pub limits: Vec<StatementLimit>,
    /// The credits that packs paid.
    pub prepaid: u64,
    /// The sum of the adjustments that were made in the period.
    pub adjustments: Figures,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StatementLimit {
    pub name: LimitName,
    pub unit: Unit,
    /// With the period's grants.
    pub max: u64,
    /// What packs paid for is not in it.
    pub used: u64,
    /// How far `used` is above `max`.
    pub overage: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredStatement {
    pub tenant_id: TenantId,
    /// Its figures are 0 until it is closed, and it is never marked as final.
    pub statement: Statement,
    /// The counter of each of its limits. `None` once it is closed.
    counters: Option<Vec<String>>,
}

impl StoredStatement {
    /// Fixes the statement for a `period` at whose end the tenant stood as it does here. A built-in tier has none.
    pub fn fixed(tenant: &Tenant, period: Period) -> Result<Option<Self>> {
        if !tenant.has_custom_tier() {
            return Ok(None);
        }
        let line = |it: &Allowance| {
            let AllowanceKind::Shared(name, _) = it.of.clone() else { return None };
            let limit = StatementLimit { name, unit: it.unit, max: it.max, used: 0, overage: 0 };
            Some((limit, Counter::of(it).to_string()))
        };
        let (limits, counters) = tenant.monthly_allowances(period)?.iter().filter_map(line).unzip();
        // A statement that is made again after a restore has the same id, so that it is not billed twice.
        let mut id = digest(&format!("{} {}", tenant.id, period.end.millis()));
        id.truncate(20);
        let statement = Statement {
            id: StatementId(format!("stmt_{id}")),
            from: period.start,
            to: period.end,
            tier: tenant.tier.name().clone(),
            is_final: false,
            limits,
            prepaid: 0,
            adjustments: Figures::default(),
        };
        Ok(Some(Self { tenant_id: tenant.id.clone(), statement, counters: Some(counters) }))
    }

    pub fn is_closed(&self) -> bool {
        self.counters.is_none()
    }

    /// Takes its figures from the tenant's meter, unless it is closed.
    pub fn close(&mut self, meter: &Reading, adjustments: Figures) {
        let Some(counters) = self.counters.take() else { return };
        let count = |name: &str| meter.named(name).try_into().unwrap_or(0);
        for (limit, counter) in self.statement.limits.iter_mut().zip(counters) {
            limit.used = count(&counter);
            limit.overage = limit.used.saturating_sub(limit.max);
        }
        self.statement.prepaid = count(&Counter::prepaid_in_month(self.statement.from).to_string());
        self.statement.adjustments = adjustments;
    }

    pub fn is_final(&self, now: Timestamp) -> bool {
        self.is_closed() && self.statement.to + FINAL_AFTER <= now
    }
}
