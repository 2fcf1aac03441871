//! The route table that tests see: the product's, and a probe for each kind of access that the gate offers.

use keyward_api::Access;
use keyward_api::prelude::*;
use keyward_cli::catalog;
use serde_json::json;

use super::signer::Credential;
use super::{Key, Stack};

/// Every route that takes a key in the usual headers, each with a request line for it. Path parameters name `target` or its tenant.
pub fn guarded_routes(target: &Key) -> Vec<(Route, String)> {
    let line = |route: &Route| {
        let id = if route.path().starts_with("/api/tenants") { &target.tenant } else { &target.id };
        let key = route.route_key();
        key.split('/')
            .map(|part| if part.starts_with('{') { id } else { part })
            .collect::<Vec<_>>()
            .join("/")
    };
    let guarded = all_routes().into_iter().filter(|route| {
        !matches!(route.access(), Access::Open | Access::Provider | Access::Forwarded)
            && !keyward_api::oauth::is_spoken_at(route.path())
    });
    guarded.map(|route| (route.clone(), line(&route))).collect()
}

/// Tries every route. Each of `expected` holds the names of routes, with spaces between them.
pub async fn assert_reaches(stack: &Stack, what: &str, credential: &Credential, expected: &[&str]) {
    let mut routes = guarded_routes(&stack.admin);
    routes.retain(|(route, _)| !route.path().starts_with("/test"));
    // These end the credential, so they go last.
    routes.sort_by_key(|(route, _)| {
        ["Logout", "RevokeOwnKey", "StartPortalSession", "EndPortalSession"].contains(&route.name())
    });
    let mut reached = Vec::new();
    for (route, line) in routes {
        let reply = credential.call(stack, line, json!({})).await;
        assert!(reply.status < 429, "{what}: {reply:?}");
        if !matches!(reply.status, 401 | 403) {
            assert_ne!(route.access(), &Access::Admin);
            reached.push(route.name());
        }
    }
    let mut expected: Vec<_> = expected.iter().flat_map(|names| names.split(' ')).collect();
    expected.sort_unstable();
    reached.sort_unstable();
    assert_eq!(reached, expected, "{what}");
}

pub(super) fn all_routes() -> Vec<Route> {
    let probes = [
        Route::get("/test/scoped", "TestScoped")
            .scopes(&["orders:read", "orders:write"])
            .handler(pass),
        Route::post("/test/once", "TestOnce")
            .any_key()
            .idempotency(Idempotency::Required)
            .handler(pass),
        Route::get("/test/public", "TestPublic").public(&["markets:read"]).handler(pass),
        Route::get("/test/ai", "TestFeature").public(&["markets:read"]).feature("ai").handler(pass),
    ];
    catalog::routes().into_iter().map(|(_, route)| route).chain(probes).collect()
}

async fn pass<C>(_: &mut Call<C>, (): ()) -> Result<bool> {
    Ok(true)
}
