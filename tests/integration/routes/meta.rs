//! `/v1/health`, `/v1/ready`, `/v1/openapi.json` and `/v1/docs`.

use keyward_api::Access;
use keyward_cli::catalog;
use serde_json::json;

use crate::harness::{Calls, Fault, HOME, Stack};

#[tokio::test]
async fn health_and_the_documents_need_neither_store_nor_pepper() {
    let stack = Stack::start().await;
    std::fs::remove_file(stack.pepper_file()).unwrap();
    assert_eq!(
        stack.call("GET /v1/health").await.has_status(200).json,
        json!({ "status": "ok", "audience": "keyward-tests" })
    );
    for line in ["GET /v1/openapi.json", "GET /v1/docs"] {
        assert!(!stack.call(line).await.has_status(200).header("x-request-id").is_empty());
    }
    assert!(stack.proxy.take_calls().is_empty());
}

#[tokio::test]
async fn ready_checks_the_store_and_the_pepper() {
    let stack = Stack::start().await;
    stack.call("GET /v1/ready").await.has_status(200);
    for table in [keyward_store::Table::Keys, keyward_store::Table::Counters] {
        let outage = stack.proxy.inject(Calls::all().on(table), Fault::Refuse);
        stack.call("GET /v1/ready").await.refused(503, "DEPENDENCY_UNAVAILABLE");
        outage.lift();
    }
    stack.call("GET /v1/ready").await.has_status(200);
    std::fs::remove_file(stack.pepper_file()).unwrap();
    stack.function().call("GET /v1/ready").await.refused(503, "DEPENDENCY_UNAVAILABLE");
}

#[tokio::test]
async fn open_routes_ignore_wrong_keys_and_lockouts() {
    let stack = Stack::start().await;
    stack.fail(10, HOME).await;
    for line in ["GET /v1/health", "GET /v1/ready", "GET /v1/openapi.json", "GET /v1/docs"] {
        stack.call(line).key("wrong").await.has_status(200);
    }
}

#[tokio::test]
async fn openapi_describes_every_route_and_which_need_a_key() {
    let document = Stack::with(&[("KEYWARD_REFERENCE_APIS", "true")])
        .await
        .call("GET /v1/openapi.json")
        .await
        .json;
    for (_, route) in catalog::routes() {
        let Some(method) = route.method() else { continue };
        let operation = &document["paths"][route.path()][method.as_str().to_lowercase()];
        assert!(operation.is_object(), "{} is missing", route.name());
        let secured = operation["security"].as_array().is_some_and(|schemes| !schemes.is_empty());
        assert_eq!(secured, !matches!(route.access(), Access::Open), "{}", route.name());
    }
}

#[tokio::test]
async fn the_docs_page_may_load_nothing_from_outside() {
    let page = Stack::start().await.call("GET /v1/docs").await;
    assert!(
        page.header("content-type").starts_with("text/html") && page.text.contains("openapi.json")
    );
    let policy = page.header("content-security-policy");
    assert!(
        policy.contains("default-src 'none'") && !policy.contains("http") && !policy.contains('*'),
        "{policy}"
    );
}

#[tokio::test]
async fn a_cors_preflight_succeeds_and_allows_nothing_by_itself() {
    let stack = Stack::start().await;
    let options = || stack.call("OPTIONS /api/keys").header("origin", "https://elsewhere.example");
    let reply = options().header("access-control-request-method", "GET").await;
    assert!(!reply.has_status(204).headers.contains_key("access-control-allow-origin"));
    options().await.refused(405, "METHOD_NOT_ALLOWED");
}
