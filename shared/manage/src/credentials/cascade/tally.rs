//! Counts of credentials and webhooks, by kind and by tenant, as a revocation's answer gives them.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use keyward_core::credentials::key::Key;
use keyward_core::credentials::scope::KEYS_VERIFY;
use keyward_core::id::TenantId;
use keyward_core::webhooks::endpoint::Endpoint;
use serde::Serialize;
use utoipa::ToSchema;

const MOST_TENANTS: usize = 100;
const MOST_EXAMPLES: usize = 20;
const ADMIN_KEY: &str = "admin_key";
const VERIFIER: &str = "verifier";
const OPERATOR_ENDPOINT: &str = "operator_endpoint";
const ENDPOINT: &str = "endpoint";
pub(super) const WEBHOOK_URL: &str = "webhook_url";
/// Examples are chosen in this order: what reaches every tenant, then what sends data out, then the rest.
const MOST_HARMFUL: [&str; 5] = [ADMIN_KEY, VERIFIER, OPERATOR_ENDPOINT, ENDPOINT, WEBHOOK_URL];

/// Credentials and webhooks, counted by kind and by tenant.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tally {
    pub total: usize,
    /// `false` if counting was cut short, so there may be more. `keyward keys revoke --dry-run` has no time limit.
    pub complete: bool,
    /// `key`, `verifier`, `admin_key`, `endpoint`, `operator_endpoint`, `webhook_url`, and the other kinds of credential.
    #[schema(example = json!({ "key": 2, "endpoint": 1 }))]
    pub kinds: BTreeMap<&'static str, usize>,
    pub tenant_count: usize,
    /// The 100 with the most.
    pub tenants: Vec<TenantTally>,
    /// Up to 20, starting with those that reach every tenant.
    pub examples: Vec<Tallied>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct TenantTally {
    pub tenant_id: TenantId,
    pub total: usize,
    pub kinds: BTreeMap<&'static str, usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tallied {
    /// For a `webhook_url`, the id of the key that has it.
    pub id: String,
    pub kind: &'static str,
    pub tenant_id: TenantId,
}

impl Tallied {
    pub(super) fn credential(key: &Key) -> Self {
        let kind = match key {
            _ if !key.kind.is_api_key() => key.kind.noun(),
            _ if key.is_admin() => ADMIN_KEY,
            _ if key.has_scope(KEYS_VERIFY) => VERIFIER,
            _ => key.kind.noun(),
        };
        Self { id: key.id.to_string(), kind, tenant_id: key.tenant_id.clone() }
    }

    pub(super) fn webhook_url(key: &Key) -> Self {
        Self { kind: WEBHOOK_URL, ..Self::credential(key) }
    }

    pub(super) fn endpoint(endpoint: &Endpoint) -> Self {
        let kind = if endpoint.is_operators() { OPERATOR_ENDPOINT } else { ENDPOINT };
        Self { id: endpoint.id.to_string(), kind, tenant_id: endpoint.tenant_id.clone() }
    }
}

impl Tally {
    pub(super) fn of(mut found: Vec<&Tallied>, complete: bool) -> Self {
        let (mut kinds, mut by_tenant) = (BTreeMap::new(), BTreeMap::<_, BTreeMap<_, _>>::new());
        for it in &found {
            *kinds.entry(it.kind).or_default() += 1;
            *by_tenant.entry(&it.tenant_id).or_default().entry(it.kind).or_default() += 1;
        }
        let tenant = |(id, kinds): (&TenantId, BTreeMap<_, usize>)| TenantTally {
            tenant_id: id.clone(),
            total: kinds.values().sum(),
            kinds,
        };
        let mut tenants: Vec<_> = by_tenant.into_iter().map(tenant).collect();
        let tenant_count = tenants.len();
        tenants.sort_by_key(|tenant| Reverse(tenant.total));
        tenants.truncate(MOST_TENANTS);
        let rank = |kind| MOST_HARMFUL.iter().position(|it| *it == kind).unwrap_or(usize::MAX);
        found.sort_by_key(|it| rank(it.kind));
        let examples = found.iter().take(MOST_EXAMPLES).map(|it| Tallied::clone(it)).collect();
        Self { total: found.len(), complete, kinds, tenant_count, tenants, examples }
    }
}
