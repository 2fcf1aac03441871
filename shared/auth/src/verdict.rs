//! The gate's answer as data, for a backend that is told it rather than standing behind it.

use std::collections::BTreeMap;

use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::key::Key;
use keyward_core::metadata::Metadata;
use keyward_core::tier::TierName;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{Admission, Quota, Refusal};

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
    pub tier: Option<TierName>,
    /// `["*"]` for an admin key.
    pub scopes: Vec<String>,
    pub features: Vec<String>,
    pub metadata: Option<Metadata>,
    /// The one subaccount that the key is pinned to. Your backend must keep it out of the others.
    pub subaccount: Option<u32>,
    /// To pass on to the client: the rate-limit headers, and `retry-after` on a 429.
    pub headers: BTreeMap<&'static str, String>,
}

impl Verdict {
    /// A fault on our side is no verdict, and stays an error.
    pub fn of(outcome: Result<Admission, Refusal>) -> Result<Self> {
        match outcome {
            Ok(admission) => {
                let key = admission.caller.as_ref().map(|caller| caller.key());
                Self::about(
                    key,
                    Some(key.map_or_else(TierName::public, |key| key.policy.tier.clone())),
                    admission.quota,
                )
            }
            Err(Refusal { error, .. }) if error.code.status() >= 500 => Err(error),
            Err(Refusal { error, quota, key }) => {
                let mut verdict = Self::about(
                    key.as_deref(),
                    key.as_ref().map(|key| key.policy.tier.clone()),
                    quota,
                )?;
                verdict
                    .headers
                    .extend(error.retry_after.map(|seconds| ("retry-after", seconds.to_string())));
                Ok(Self {
                    valid: false,
                    code: error.code.as_str(),
                    status: error.code.status(),
                    message: Some(error.message),
                    ..verdict
                })
            }
        }
    }

    fn about(key: Option<&Key>, tier: Option<TierName>, quota: Option<Quota>) -> Result<Self> {
        let limits = tier.as_ref().map(TierName::tier).transpose()?;
        let public_scopes =
            || limits.iter().flat_map(|tier| tier.scopes.iter()).map(str::to_owned).collect();
        Ok(Self {
            valid: true,
            code: "VALID",
            status: 200,
            message: None,
            key_id: key.map(|key| key.id.clone()),
            tenant_id: key.map(|key| key.tenant_id.clone()),
            scopes: key.map_or_else(public_scopes, Key::shown_scopes),
            features: limits.map(|tier| tier.features.clone()).unwrap_or_default(),
            tier,
            metadata: key.and_then(|key| key.policy.metadata.clone()),
            subaccount: key.and_then(|key| key.policy.subaccount),
            headers: quota.iter().flat_map(Quota::headers).collect(),
        })
    }
}
