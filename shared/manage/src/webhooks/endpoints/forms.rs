//! Endpoints as clients send them and see them.

use keyward_core::credentials::scope::Scopes;
use keyward_core::fields::{Name, WebhookUrl, patch};
use keyward_core::id::TenantId;
use keyward_core::tenants::Tenant;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::endpoint::{
    DisabledReason, Endpoint, EndpointId, EndpointStatus, TypeFilter,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::actions::RecordAction;

#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewEndpoint {
    pub url: WebhookUrl,
    pub description: Option<Name>,
    /// With none, it gets every type.
    pub event_types: Option<Vec<TypeFilter>>,
    /// The caller's own unless given, and never more.
    pub scopes: Option<Scopes>,
    /// For an admin. Left out, the endpoint is the operator's, and gets Keyward's own events for every tenant.
    pub tenant_id: Option<TenantId>,
}

/// An absent field is kept, and `null` puts it back to its default.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct EndpointPatch {
    #[serde(default, deserialize_with = "patch")]
    pub url: Option<Option<WebhookUrl>>,
    #[serde(default, deserialize_with = "patch")]
    pub description: Option<Option<Name>>,
    #[serde(default, deserialize_with = "patch")]
    pub event_types: Option<Option<Vec<TypeFilter>>>,
    #[serde(default, deserialize_with = "patch")]
    pub scopes: Option<Option<Scopes>>,
    /// While it is `true`, events are kept as `skipped`.
    #[serde(default, deserialize_with = "patch")]
    pub disabled: Option<Option<bool>>,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct EndpointRecord {
    pub id: EndpointId,
    /// `null` for the operator's.
    pub tenant_id: Option<TenantId>,
    pub url: WebhookUrl,
    pub description: Option<Name>,
    pub event_types: Vec<TypeFilter>,
    /// Those in force. `["*"]` is every scope.
    pub scopes: Vec<String>,
    pub status: EndpointStatus,
    pub disabled: bool,
    pub disabled_reason: Option<DisabledReason>,
    pub disabled_at: Option<Timestamp>,
    /// The first failure since its last success.
    pub failing_since: Option<Timestamp>,
    /// When the overlap of a rotated secret ends, while one is running.
    pub previous_secret_until: Option<Timestamp>,
    /// The id of the credential that made it, or `cli`.
    pub created_by: Option<String>,
    pub created_at: Timestamp,
    /// Only with `?actions=true`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub actions: Option<Vec<RecordAction>>,
}

/// A new endpoint. Its secret is never shown again.
#[derive(Serialize, ToSchema)]
pub struct MintedEndpoint {
    /// `null` in an idempotent replay.
    #[schema(value_type = Option<String>, required)]
    pub secret: String,
    #[serde(flatten)]
    pub record: EndpointRecord,
}

impl EndpointRecord {
    pub(super) fn new(endpoint: Endpoint, tenant: Option<&Tenant>, now: Timestamp) -> Self {
        let scopes = tenant.map_or(endpoint.scopes.clone(), |tenant| endpoint.scopes_under(tenant));
        let (disabled_reason, disabled_at) = endpoint.health.disabled.unzip();
        Self {
            scopes: scopes
                .map_or(vec!["*".to_owned()], |it| it.iter().map(str::to_owned).collect()),
            status: endpoint.health.status(),
            disabled: disabled_at.is_some(),
            disabled_reason,
            disabled_at,
            failing_since: endpoint.health.failing.map(|(first, _)| first),
            previous_secret_until: endpoint.secrets.overlap_ends_at(now),
            id: endpoint.id,
            tenant_id: Some(endpoint.tenant_id).filter(|id| !id.is_admin()),
            url: endpoint.url,
            description: endpoint.description,
            event_types: endpoint.event_types,
            created_by: endpoint.created_by,
            created_at: endpoint.created_at,
            actions: None,
        }
    }
}
