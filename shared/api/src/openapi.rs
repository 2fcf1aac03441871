//! The OpenAPI document, made from the route table.

mod errors;

use keyward_core::credentials::kind::Role;
use serde_json::{Value, json};

use crate::operation::Operation;
use crate::route::{Access, Idempotency, Route};

/// The document, as pretty JSON.
pub fn document(routes: &[Route]) -> String {
    let mut paths = json!({});
    let mut schemas = errors::schemas();
    for route in routes {
        let Some(method) = route.method() else { continue };
        let mut operation = Operation::default();
        (route.describe)(&mut operation);
        for (name, schema) in std::mem::take(&mut operation.schemas) {
            let earlier = schemas.insert(name.clone(), schema.clone());
            debug_assert!(earlier.is_none_or(|it| it == schema), "two types are named {name}");
        }
        paths[route.path()][method.as_str().to_ascii_lowercase()] = operation.into_json(route);
    }
    let document = json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Keyward",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "API keys, limits and signed webhooks. Times are Unix milliseconds.",
            "license": { "name": "MIT", "identifier": "MIT" },
        },
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "apiKey": { "type": "apiKey", "in": "header", "name": "X-API-Key" },
                "deviceKey": { "type": "apiKey", "in": "header", "name": "X-Device-Key" },
                "signedRequest": {
                    "type": "apiKey",
                    "in": "header",
                    "name": "X-Signature",
                    "description": "A session key's signature, with X-Public-Key and X-Request-Id. Or, for any signing key, the body goes inside a signed envelope.",
                },
                "providerSignature": { "type": "apiKey", "in": "header", "name": "webhook-signature" },
                "oauthClient": { "type": "http", "scheme": "basic", "description": "The key's id, and the key." },
                "bearer": { "type": "http", "scheme": "bearer", "description": "The key, or `<id>:<key>`." },
            },
        },
    });
    format!("{document:#}\n")
}

impl Operation {
    fn into_json(self, route: &Route) -> Value {
        let in_path = route
            .path()
            .split('/')
            .filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        let parameter = |name| {
            // Every parameter is an id, but for a file's name.
            let pattern = if name == "file" { "^[A-Za-z0-9_.-]+$" } else { "^[A-Za-z0-9_-]+$" };
            let schema = json!({ "type": "string", "pattern": pattern });
            json!({ "name": name, "in": "path", "required": true, "schema": schema })
        };
        let mut parameters: Vec<_> = in_path.map(parameter).collect();
        parameters.extend(self.parameters);
        if route.idempotency() != Idempotency::Ignored {
            parameters.push(json!({
            "name": keyward_auth::idempotency::HEADER,
            "in": "header",
            "required": route.idempotency() == Idempotency::Required,
            "description": "Makes a retry within 24 hours return the first response instead of acting again.",
            "schema": { "type": "string", "minLength": 1, "maxLength": 255, "pattern": "^[!#-+--~]+$" },
        }));
        }

        let mut responses = errors::responses(route);
        let usual = (route.spec.status, "Success.");
        for (status, description) in self.other_success.into_iter().chain([usual]) {
            let success = &mut responses[status.to_string()];
            success["description"] = json!(description);
            if *route.access() != Access::Open {
                success["headers"] = errors::rate_limit_headers();
            }
            if let Some(content) = &self.content {
                success["content"] = content.clone();
            }
        }
        let (mut security, mut needs) = security(route.access());
        if route.spec.read_client.is_some() {
            needs += " A connection needs its code or its refresh token instead.";
            // The second is a client that sends its credentials in the body.
            security = vec![json!({ "oauthClient": [] }), json!({})];
        }
        for role in route.roles() {
            let scheme = json!({ scheme_of(*role): [] });
            if !security.contains(&scheme) {
                security.push(scheme);
            }
        }
        if !route.roles().is_empty() {
            needs += &format!(
                "{} {}.",
                if needs.is_empty() { "Needs" } else { " Or" },
                Role::any_of(route.roles())
            );
        }
        if matches!(route.access(), Access::Admin | Access::Key { .. }) {
            needs += &format!(" An admin key's role must be {}.", route.admins());
        }
        let mut operation = json!({
            "operationId": route.name(),
            "summary": route.summary(),
            "description": needs,
            "tags": [tag(route)],
            "security": security,
            "parameters": parameters,
            "responses": responses,
        });
        if route.is_reference() {
            operation["x-reference-api"] = json!(true);
        }
        if route.spec.answers_head {
            operation["x-answers-head"] = json!(true);
        }
        if let Some(body) = self.body {
            operation["requestBody"] = body;
        }
        operation
    }
}

fn tag(route: &Route) -> &'static str {
    match route.path().split('/').nth(2) {
        _ if crate::oauth::is_spoken_at(route.path()) => "oauth",
        Some(area) if *route.access() != Access::Open => area,
        _ => "meta",
    }
}

/// The operation's `security`, and the same in words.
fn security(access: &Access) -> (Vec<Value>, String) {
    let keyed = |scopes: &[&str]| vec![json!({ "apiKey": scopes }), json!({ "bearer": scopes })];
    match access {
        Access::Open => (Vec::new(), "Open to all.".to_owned()),
        Access::Provider => (
            vec![json!({ "providerSignature": [] })],
            "Needs the provider's Standard Webhooks signature.".to_owned(),
        ),
        Access::Roles(_) => (Vec::new(), String::new()),
        Access::Forwarded => (keyed(&[]), "Needs a trusted proxy, or a `keys:verify` key in `X-Keyward-Verifier`. The credential is its client's.".to_owned()),
        Access::Admin => (keyed(&[]), "Needs an admin key.".to_owned()),
        Access::TokenMaker => (keyed(&[]), "Needs a customer's stored API key that is not public and lacks `keys:verify`.".to_owned()),
        Access::Key { scopes: [], .. } => (keyed(&[]), "Needs any key.".to_owned()),
        Access::Key { scopes, public: false } => {
            (keyed(scopes), format!("Needs `{}`.", scopes.join("` and `")))
        }
        Access::Key { scopes, public: true } => (
            [keyed(scopes), vec![json!({})]].concat(),
            format!("Needs `{}`, or no key where the public tier is on.", scopes.join("` and `")),
        ),
    }
}

fn scheme_of(role: Role) -> &'static str {
    match role {
        _ if role.signs() => "signedRequest",
        Role::Device => "deviceKey",
        Role::ReadOnly => "apiKey",
        _ => "bearer",
    }
}
