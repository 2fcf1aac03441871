//! Applications that connect through OAuth's code flow.

mod attacks;
mod bounds;
mod documents;
mod endings;
mod grants;
mod signed_in;
mod with_a_key;

use serde_json::json;

use crate::harness::{Key, Stack};

/// A deployment that offers connections, and a customer's key with the scope `geo:read`.
async fn offering(login_url: Option<&str>) -> (Stack, Key) {
    let stack = Stack::with_stream(&[]).await;
    stack.offer_connections(login_url).await;
    let key = stack.customer(json!([{ "name": "monthly", "per": "month", "max": 1_000 }])).await;
    (stack, key)
}
