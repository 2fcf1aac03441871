//! Forms that clients were written against before they met Keyward.

use serde_json::json;

use crate::harness::{Stack, WRONG_KEY};

const PRICES: &str = "GET /api/market/prices";
const KEY: &str = "sk_prod_abc123";

#[tokio::test]
async fn prices_take_a_key_in_three_places_or_none() {
    let stack = Stack::with(&[
        ("API_KEYS", "sk_prod_abc123:pro"),
        ("KEYWARD_PUBLIC_TIER", "true"),
        ("KEYWARD_QUERY_KEYS", "true"),
    ])
    .await;
    let market = json!({ "title": "Rain?", "outcomes": ["Yes", "No"], "liquidity": "100" });
    stack.as_admin("POST /api/markets").json(market).await.created();
    for (request, limit) in [
        (stack.call(PRICES).key(KEY), "2000"),
        (stack.call(PRICES).bearer(KEY), "2000"),
        (stack.call(format!("{PRICES}?api_key={KEY}")), "2000"),
        (stack.call(PRICES), "30"),
    ] {
        let reply = request.await;
        assert_eq!(reply.ok()["markets"][0]["prices"], json!(["0.5", "0.5"]));
        assert_eq!(reply.header("x-ratelimit-limit"), limit);
    }
    let closed = stack.function_with(&[("KEYWARD_PUBLIC_TIER", "false")]);
    closed.call(PRICES).await.refused(401, "API_KEY_MISSING");
}

#[tokio::test]
async fn the_two_other_styles_have_their_fixed_messages() {
    let stack = Stack::with(&[("KEYWARD_ERROR_STYLE", "error")]).await;
    let key = stack.key(json!({ "rateLimit": 1 })).await;
    stack.advance(15);
    stack.me(&key).await.ok();
    for (request, message) in [
        (stack.me(WRONG_KEY), "Invalid API key"),
        (stack.call("GET /api/keys").key(&key), "Admin access required"),
        (stack.me(&key), "Rate limit exceeded. Try again in 45 seconds."),
    ] {
        assert_eq!(request.await.json["error"]["message"], message);
    }
    stack.revoke(&key).await;
    let reply = stack.function_with(&[("KEYWARD_ERROR_STYLE", "errors")]).me(&key).await;
    assert_eq!(reply.json["errors"][0]["message"], "Invalid or revoked API key");
}

#[tokio::test]
async fn only_a_key_in_api_keys_shows_its_conventional_start() {
    let stack = Stack::with(&[("API_KEYS", KEY), ("ADMIN_API_KEYS", "sk_prod_def456")]).await;
    let imported = json!({ "keys": [{ "key": "sk_prod_ghi789" }] });
    stack.as_admin("POST /api/keys/import").json(imported).await.ok();
    let listed = stack.as_admin("GET /api/keys").await.ok();
    let shown = listed["keys"].as_array().unwrap().iter().filter(|key| key["id"] != stack.admin.id);
    let mut shown: Vec<_> = shown.map(|key| format!("{} {}", key["key"], key["prefix"])).collect();
    shown.sort();
    assert_eq!(shown, [r#""sk***6" "sk""#, r#""sk***9" "sk""#, r#""sk_prod_***123" "sk""#]);
}
