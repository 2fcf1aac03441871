//! The gate's answer as data, for a backend that is told it rather than standing behind it.

use std::collections::BTreeMap;

use keyward_core::credentials::access_token::TokenSummary;
use keyward_core::credentials::key::Key;
use keyward_core::error::Result;
use keyward_core::fields::ExternalId;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::metadata::Metadata;
use keyward_core::metering::allowance::LimitUse;
use keyward_core::metering::credits::Credits;
use keyward_core::settings::ErrorStyle;
use keyward_core::tenants::Tenant;
use keyward_core::tenants::tier::{TierName, TierRef};
use keyward_core::usage::label::ChargeId;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::limit_status::LimitStatus;
use crate::{Admission, Refusal, render};

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Verdict {
    pub valid: bool,
    /// `VALID`, or the refusal's code as the `problem` style gives it.
    #[schema(example = "VALID")]
    pub code: &'static str,
    /// The HTTP status to answer with.
    #[schema(example = 200)]
    pub status: u16,
    /// For a refusal: what to tell the client.
    pub message: Option<String>,
    /// `null` on the public tier, and for a key that did not prove itself.
    pub key_id: Option<KeyId>,
    pub tenant_id: Option<TenantId>,
    /// Your own id for the tenant.
    pub external_id: Option<ExternalId>,
    #[schema(value_type = Option<TierName>)]
    pub tier: Option<TierRef>,
    /// `["*"]` for an owner's admin key.
    pub scopes: Vec<String>,
    pub features: Vec<String>,
    pub metadata: Option<Metadata>,
    /// The one subaccount that the key is pinned to. Your backend must keep it out of the others.
    pub subaccount: Option<u32>,
    /// Each of the tenant's shared limits, with this request counted if it passed.
    pub limits: Vec<LimitUse>,
    /// The key's own balance, if it has one.
    pub credits: Option<Credits>,
    /// Only for a request that was made with a token.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub token: Option<TokenSummary>,
    /// For a request that was admitted and charged: the id of its charge.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charge_id: Option<ChargeId>,
    /// For a request that was admitted with an estimate or a `chargeId`: what to settle or refund it with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub receipt: Option<String>,
    /// For a refusal: the error to send on, in the deployment's style.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<std::collections::HashMap<String, Value>>)]
    pub body: Option<Value>,
    /// To pass on to the client: the rate-limit headers, and `retry-after` on a 429.
    pub headers: BTreeMap<&'static str, String>,
}

impl Verdict {
    /// As [`Verdict::of`], and a refusal has its `body`. `instance` is the route's template.
    pub fn with_body(
        outcome: Result<Admission, Refusal>,
        style: ErrorStyle,
        instance: &str,
        request_id: &str,
    ) -> Result<Self> {
        let refusal = outcome.as_ref().err();
        let body = refusal.map(|refusal| render::body(&refusal.error, style, instance, request_id));
        Ok(Self { body, ..Self::of(outcome)? })
    }

    /// A fault on our side is no verdict, and stays an error.
    pub fn of(outcome: Result<Admission, Refusal>) -> Result<Self> {
        match outcome {
            Ok(admission) => {
                let (receipt, Admission { caller, bill, .. }) = (admission.receipt(), admission);
                let who = caller.as_ref().map(|caller| (caller.key(), caller.tenant()));
                let tier = who
                    .map_or_else(|| TierName::public().into(), |(key, _)| key.policy.tier.clone());
                let about = Self::about(who, Some(tier), Some(&bill.limit_status()))?;
                let token = caller.and_then(|caller| caller.token());
                Ok(Self { charge_id: bill.charge_id().cloned(), receipt, token, ..about })
            }
            Err(Refusal { error, .. }) if error.code.status() >= 500 => Err(error),
            Err(Refusal { error, key, tenant, token, limit_status, .. }) => {
                let tier = key.as_ref().map(|key| key.policy.tier.clone());
                let who = key.as_deref().zip(tenant.as_deref());
                let mut verdict = Self::about(who, tier, limit_status.as_deref())?;
                verdict
                    .headers
                    .extend(error.retry_after.map(|seconds| ("retry-after", seconds.to_string())));
                Ok(Self {
                    valid: false,
                    code: error.code.as_str(),
                    status: error.code.status(),
                    message: Some(error.message),
                    token: token.map(|token| *token),
                    ..verdict
                })
            }
        }
    }

    fn about(
        who: Option<(&Key, &Tenant)>,
        tier: Option<TierRef>,
        limit_status: Option<&LimitStatus>,
    ) -> Result<Self> {
        let (key, tenant) = who.unzip();
        let limits = tier.as_ref().map(TierRef::tier).transpose()?;
        let public_scopes =
            || limits.iter().flat_map(|tier| tier.scopes.iter()).map(str::to_owned).collect();
        Ok(Self {
            valid: true,
            code: "VALID",
            status: 200,
            message: None,
            key_id: key.map(|key| key.id.clone()),
            tenant_id: key.map(|key| key.tenant_id.clone()),
            scopes: key.map_or_else(public_scopes, |key| key.shown_scopes()),
            features: limits.map(|tier| tier.features.clone()).unwrap_or_default(),
            tier,
            metadata: key.and_then(|key| key.policy.metadata.clone()),
            subaccount: key.and_then(|key| key.policy.subaccount),
            external_id: tenant.and_then(|tenant| tenant.external_id.clone()),
            limits: limit_status.map(LimitStatus::limits).unwrap_or_default(),
            credits: key.and_then(|key| limit_status?.balance(&key.policy.credits?)),
            token: None,
            charge_id: None,
            receipt: None,
            body: None,
            headers: limit_status.into_iter().flat_map(LimitStatus::headers).collect(),
        })
    }
}
