//! Staff sign-in, staff sessions, portals' users, and the people in the audit log.

mod audit;
mod export;
mod portals;
mod sessions;
mod sign_in;

use serde_json::Value;

use crate::harness::{Key, Stack, portal, token_in};

const DANA: &str = "dana@example.com";
const VIEW: &str = "GET /v1/console/session";

/// The token of a portal session whose link was made with `terms`.
async fn portal_with(stack: &Stack, admin: &Key, tenant: &str, terms: Value) -> String {
    let request = stack.call(format!("POST /api/tenants/{tenant}/portal-link")).key(admin);
    let link = token_in(request.json(terms).await.created()["url"].as_str().unwrap());
    stack.call(portal::START).key(link).await.created()["token"].as_str().unwrap().to_owned()
}

/// Every entry that an admin finds with `query`, newest first.
async fn entries(stack: &Stack, query: &str) -> Vec<Value> {
    let request = |cursor: &str| stack.as_admin(format!("GET /api/audit?{query}&{cursor}"));
    stack.pages("entries", request).await.concat()
}
