//! Custom tiers, and a backend that verifies its customers' keys.

use serde_json::{Value, json};

use super::{Deployment, Function, Key, Request};

impl Deployment {
    /// Creates a custom tier, or replaces it.
    pub async fn tier(&self, id: &str, definition: Value) -> Value {
        self.as_admin(format!("PUT /api/tiers/{id}")).json(definition).await.ok()
    }

    /// A key of a new tenant, on the tier `plan` with these limits, the scope `geo:read` and the feature `batch`.
    pub async fn customer(&self, limits: Value) -> Key {
        self.tier(
            "plan",
            json!({ "scopes": ["geo:read"], "features": ["batch"], "limits": limits }),
        )
        .await;
        self.key(json!({ "tier": "plan" })).await
    }

    /// Another key of the same tenant.
    pub async fn sibling(&self, of: &Key, mut fields: Value) -> Key {
        fields["tenantId"] = json!(of.tenant);
        self.key(fields).await
    }

    /// What `function` is asked by a backend whose client sent `key`.
    pub fn verify_on(&self, function: &Function, key: &Key, mut asked: Value) -> Request {
        asked["key"] = json!(key.secret);
        function.call("POST /api/keys/verify").key(&self.admin).json(asked)
    }

    pub fn verify_batch_on(&self, function: &Function, checks: &[Value]) -> Request {
        function
            .call("POST /api/keys/verify-batch")
            .key(&self.admin)
            .json(json!({ "checks": checks }))
    }

    pub async fn verdicts(&self, checks: &[Value]) -> Vec<Value> {
        self.verify_batch_on(self, checks).await.ok()["verdicts"].as_array().unwrap().clone()
    }

    pub async fn verdict(&self, key: &Key, asked: Value) -> Value {
        self.verify_on(self, key, asked).await.ok()
    }

    /// How many of `count` requests, one after another, are admitted.
    pub async fn admitted(&self, key: &Key, count: usize) -> usize {
        let mut admitted = 0;
        for _ in 0..count {
            admitted += usize::from(self.verdict(key, json!({})).await["valid"] == true);
        }
        admitted
    }

    pub async fn limits(&self, tenant: &str) -> Value {
        self.as_admin(format!("GET /api/tenants/{tenant}/limits")).await.ok()["limits"].take()
    }

    /// Of each of the tenant's limits.
    pub async fn used(&self, tenant: &str) -> Vec<u64> {
        let limits = self.limits(tenant).await;
        limits.as_array().unwrap().iter().map(|limit| limit["used"].as_u64().unwrap()).collect()
    }

    pub fn grant(&self, tenant: &str, limit: &str, amount: u64) -> Request {
        let body = json!({ "limit": limit, "amount": amount });
        self.as_admin(format!("POST /api/tenants/{tenant}/grants")).json(body)
    }
}
