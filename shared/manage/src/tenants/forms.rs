//! Tenants as admins send them and see them.

use std::collections::BTreeMap;

use keyward_core::address::Networks;
use keyward_core::credentials::scope::Scopes;
use keyward_core::fields::{ExternalId, Name, patch};
use keyward_core::id::TenantId;
use keyward_core::metadata::Metadata;
use keyward_core::metering::allowance::LimitName;
use keyward_core::metering::credits::CreditAmount;
use keyward_core::metering::period::BillingDay;
use keyward_core::tenants::tier::TierName;
use keyward_core::tenants::{ErasureStatus, NextTier, Tenant};
use keyward_core::text::Invalid;
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa::openapi::schema::{ObjectBuilder, OneOfBuilder, Type};

use crate::actions::RecordAction;

#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewTenant {
    pub name: Name,
    /// The setting `defaultTier` if left out.
    pub tier: Option<TierName>,
    /// Applies to all of its keys, on top of their own.
    pub ip_allowlist: Option<Networks>,
    /// What it can give its own keys from the console; its tier's scopes if left out.
    pub grantable_scopes: Option<Scopes>,
    pub disabled: Option<bool>,
    /// No two tenants can have the same one.
    pub external_id: Option<ExternalId>,
    /// Only admins see it.
    pub metadata: Option<Metadata>,
    /// 1 if left out.
    pub billing_day: Option<BillingDay>,
    /// Its own `max` for some of its tier's limits, by name.
    pub limits: Option<BTreeMap<LimitName, CreditAmount>>,
    /// The end of a trial.
    pub expires_at: Option<Timestamp>,
    /// Its guarded requests get a 402.
    pub payment_required: Option<bool>,
    pub next_tier: Option<NewNextTier>,
}

/// A move to another tier, at a later time.
#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewNextTier {
    pub tier: TierName,
    #[schema(schema_with = when_schema)]
    pub at: When,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "Value")]
pub enum When {
    At(Timestamp),
    /// The end of the current billing period.
    PeriodEnd,
}

/// A field that is left out is kept; `null` goes back to the default.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TenantPatch {
    #[serde(default, deserialize_with = "patch")]
    pub name: Option<Option<Name>>,
    /// A move clears `limits`, `expiresAt` and `nextTier`. Keys keep their own tier until the tenant has been on a custom one.
    #[serde(default, deserialize_with = "patch")]
    pub tier: Option<Option<TierName>>,
    #[serde(default, deserialize_with = "patch")]
    pub ip_allowlist: Option<Option<Networks>>,
    #[serde(default, deserialize_with = "patch")]
    pub grantable_scopes: Option<Option<Scopes>>,
    #[serde(default, deserialize_with = "patch")]
    pub disabled: Option<Option<bool>>,
    #[serde(default, deserialize_with = "patch")]
    pub external_id: Option<Option<ExternalId>>,
    #[serde(default, deserialize_with = "patch")]
    pub metadata: Option<Option<Metadata>>,
    /// It acts when the current month ends.
    #[serde(default, deserialize_with = "patch")]
    pub billing_day: Option<Option<BillingDay>>,
    /// Starts a fresh month now. The billing day becomes today's, unless `billingDay` is given too.
    pub restart_period: Option<bool>,
    /// Replaces all of its own maximums.
    #[serde(default, deserialize_with = "patch")]
    pub limits: Option<Option<BTreeMap<LimitName, CreditAmount>>>,
    #[serde(default, deserialize_with = "patch")]
    pub expires_at: Option<Option<Timestamp>>,
    /// Its guarded requests get a 402. The portal and Keyward's own routes go on working.
    #[serde(default, deserialize_with = "patch")]
    pub payment_required: Option<Option<bool>>,
    /// `null` cancels the move.
    #[serde(default, deserialize_with = "patch")]
    pub next_tier: Option<Option<NewNextTier>>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct TenantRecord {
    pub id: TenantId,
    pub name: Option<Name>,
    pub tier: TierName,
    /// Whether it has ever been on a custom tier. Its keys then have its tier, and only scopes that it may grant.
    pub keys_follow_tier: bool,
    pub ip_allowlist: Vec<String>,
    pub grantable_scopes: Scopes,
    pub disabled: bool,
    pub external_id: Option<ExternalId>,
    pub metadata: Option<Metadata>,
    pub billing_day: BillingDay,
    /// Its own `max` for some of its tier's limits, by name.
    pub limits: BTreeMap<LimitName, CreditAmount>,
    /// From then on it is as if disabled, but its portal can still read and revoke.
    pub expires_at: Option<Timestamp>,
    pub payment_required: bool,
    pub next_tier: Option<NextTier>,
    /// `null` unless it has been erased.
    pub erasure: Option<ErasureStatus>,
    /// When its erasure was asked for.
    pub erased_at: Option<Timestamp>,
    /// `null` for the admin tenant and a static key's.
    pub created_at: Option<Timestamp>,
    /// Only with `?actions=true`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub actions: Option<Vec<RecordAction>>,
}

impl From<Tenant> for TenantRecord {
    fn from(tenant: Tenant) -> Self {
        // An edit to the tier may have removed a limit.
        let mut limits = tenant.limits.clone();
        limits.retain(|name, _| tenant.limit(name, "limits").is_ok());
        Self {
            // A tenant whose tier has left the tiers file must still be listed, so that it can be corrected.
            grantable_scopes: tenant.grantable().cloned().unwrap_or_default(),
            created_at: tenant.is_stored().then_some(tenant.created_at),
            ip_allowlist: tenant.ip_allowlist.entries().collect(),
            keys_follow_tier: tenant.keys_follow_tier(),
            id: tenant.id,
            name: tenant.name,
            tier: tenant.tier.into(),
            disabled: tenant.disabled,
            external_id: tenant.external_id,
            metadata: tenant.metadata,
            billing_day: tenant.billing.day,
            limits,
            expires_at: tenant.expires_at,
            payment_required: tenant.payment_required,
            next_tier: tenant.next_tier,
            erasure: tenant.erasure.map(|it| it.status),
            erased_at: tenant.erasure.map(|it| it.at),
            actions: None,
        }
    }
}

impl TryFrom<Value> for When {
    type Error = Invalid;

    fn try_from(value: Value) -> Result<Self, Invalid> {
        match value.as_i64() {
            Some(millis) => Ok(Self::At(Timestamp::from_millis(millis))),
            None if value == "periodEnd" => Ok(Self::PeriodEnd),
            None => {
                Err(Invalid("must be a time in Unix milliseconds, or \"periodEnd\"".to_owned()))
            }
        }
    }
}

fn when_schema() -> OneOfBuilder {
    OneOfBuilder::new()
        .description(Some(
            "Unix milliseconds, or `periodEnd` for the end of the current billing period.",
        ))
        .item(ObjectBuilder::new().schema_type(Type::Integer))
        .item(ObjectBuilder::new().schema_type(Type::String).enum_values(Some(["periodEnd"])))
}
