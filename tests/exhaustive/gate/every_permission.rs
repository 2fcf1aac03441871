//! Walks the route table through the rarer paths of the gate and of idempotency, each of which needs a permission.

use keyward_api::prelude::Idempotency;
use keyward_api::{Access, Route};
use keyward_auth::Role;
use keyward_authorizer::Authorizer;
use serde_json::json;

use crate::harness::event::http_api_event;
use crate::harness::identity::acting_as;
use crate::harness::signer::Credential;
use crate::harness::{HOME, Stack, guarded_routes, pepper, portal};

#[tokio::test]
async fn every_route_that_takes_a_secret_moves_it_to_the_newest_pepper() {
    let stack = Stack::start().await;
    let session = stack.session(&stack.master().await, json!({})).await;
    let mut calls = Vec::new();
    for (route, line) in guarded_routes(&stack.key(json!({})).await) {
        let takes = |role| route.roles().contains(&role);
        let as_key = |secret| Credential::Header("x-api-key", secret);
        let credential = match route.access() {
            Access::Roles(roles) if roles.iter().all(|role| role.signs()) => continue,
            Access::Roles(_) if takes(Role::WriteToken) => {
                stack.pairing(&stack.device(&session).await).await.1
            }
            Access::Roles(_) if takes(Role::PortalLink) => {
                as_key(portal::link(&stack, &stack.admin, &session.account).await)
            }
            Access::Roles(_) if takes(Role::Portal) => {
                as_key(portal::session(&stack, &stack.admin, &session.account).await)
            }
            Access::Roles(_) => stack.device(&session).await,
            Access::TokenMaker => as_key(stack.key(json!({})).await.secret),
            _ => as_key(stack.admin_key().await.secret),
        };
        calls.push((line, credential));
    }
    let verifier = stack.admin_key().await;
    calls.push((
        "GET /v1/auth/check".to_owned(),
        Credential::Header("x-keyward-verifier", verifier.secret),
    ));
    let (authorized, client) = (stack.key(json!({})).await, stack.key(json!({})).await);
    pepper::rotate(&stack).await;

    let function = stack.function();
    let ring = &function.services.secrets.current().await.unwrap().ring;
    for (line, credential) in calls {
        let reply = credential.call(&function, &line, json!({})).await;
        let Credential::Header(_, text) = &credential else { unreachable!() };
        let id = ring.key_id(&text.trim_start_matches("Bearer ").parse().unwrap());
        let key = function.services.store.any_key(&id).await.unwrap().unwrap();
        assert_eq!(key.digest.unwrap().pepper, 2, "{reply:?}");
    }
    let authorizer = Authorizer::new(&function.gate(), "GET /a markets:read".parse().unwrap());
    let event = http_api_event("GET /a", Some(&authorized.secret), HOME).to_string();
    acting_as("Authorizer", authorizer.invoke(&event)).await.unwrap();
    function.grant_token(&client, "").await.has_status(200);
    for moved in [authorized, client] {
        let key = function.services.store.any_key(&moved.id.parse().unwrap()).await.unwrap();
        assert_eq!(key.unwrap().digest.unwrap().pepper, 2);
    }
}

#[tokio::test]
async fn every_route_that_honours_an_idempotency_key_replays() {
    let stack = Stack::start().await;
    let honours = |(route, _): &(Route, String)| route.idempotency() != Idempotency::Ignored;
    let session = stack.session(&stack.master().await, json!({})).await;
    for (route, line) in guarded_routes(&stack.key(json!({})).await).into_iter().filter(honours) {
        let credential = match route.access() {
            Access::Roles(_) => Credential::Triple(session.clone()),
            _ => Credential::Header("x-api-key", stack.admin.secret.clone()),
        };
        let send =
            || credential.call(&stack, &line, json!({})).header("idempotency-key", route.name());
        let first = send().await;
        assert_eq!(send().await.has_status(first.status).header("idempotent-replay"), "true");
    }
}
