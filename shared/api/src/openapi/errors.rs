//! Errors in the OpenAPI document.

use std::collections::BTreeMap;

use keyward_core::credentials::admin::Admins;
use keyward_core::error::Code;
use serde_json::{Value, json};

use crate::oauth;
use crate::operation::reference;
use crate::route::{Access, Idempotency, Route};

const ANY_ROUTE: &[Code] = &[Code::ValidationFailed, Code::PayloadTooLarge, Code::Internal];
const THE_GATE: &[Code] = &[
    Code::ApiKeyMissing,
    Code::ApiKeyInvalid,
    Code::ApiKeyRevoked,
    Code::ApiKeyExpired,
    Code::TokenExpired,
    Code::KeyDisabled,
    Code::TenantDisabled,
    Code::WrongCredential,
    Code::IpNotAllowed,
    Code::AuthRateLimited,
    Code::RateLimitExceeded,
    Code::CreditsExhausted,
    Code::DependencyUnavailable,
];

/// A route's error responses, by status.
pub fn responses(route: &Route) -> Value {
    let gives = |code: &&Code| {
        let by_access = match route.access() {
            Access::Open => false,
            Access::Roles(_) | Access::Forwarded => THE_GATE.contains(code),
            Access::TokenMaker => THE_GATE.contains(code) && **code != Code::CreditsExhausted,
            Access::Provider => matches!(
                code,
                Code::RequestSignatureInvalid
                    | Code::AuthRateLimited
                    | Code::RateLimitExceeded
                    | Code::DependencyUnavailable
            ),
            Access::Admin => THE_GATE.contains(code) || **code == Code::AdminRequired,
            Access::Key { scopes, .. } => {
                THE_GATE.contains(code)
                    || (**code == Code::InsufficientScope && !scopes.is_empty())
                    || (**code == Code::AdminRequired && route.admins() != Admins::All)
            }
        };
        by_access
            || ANY_ROUTE.contains(code)
            || (**code == Code::UntrustedProxy && route.reads_secrets())
            || route.spec.errors.contains(code)
            || (matches!(
                code,
                Code::RequestSignatureInvalid
                    | Code::RequestTimestampSkew
                    | Code::DuplicateRequestId
            ) && route.spec.read_signed.is_some())
            || (**code == Code::RequestSignatureInvalid && route.spec.signed_body)
            || (matches!(code, Code::IdempotencyInProgress | Code::IdempotencyConflict)
                && route.idempotency() != Idempotency::Ignored)
            || (**code == Code::IdempotencyKeyRequired
                && route.idempotency() == Idempotency::Required)
            || (**code == Code::UnsupportedEncoding
                && route.method().is_some_and(|method| !method.is_safe()))
            || (matches!(
                code,
                Code::QuotaExceeded | Code::PaymentRequired | Code::OriginNotAllowed
            ) && route.is_billed()
                && !matches!(route.access(), Access::Admin | Access::Provider))
            || (**code == Code::NotFound && route.path().contains('{'))
            || (**code == Code::FeatureNotInTier && route.spec.feature.is_some())
    };
    let mut lines = BTreeMap::<u16, Vec<String>>::new();
    let is_a_page = route.spec.error_page.is_some();
    let speaks_oauth = oauth::is_spoken_at(route.path()) && !is_a_page;
    for code in Code::ALL.iter().filter(gives) {
        let (status, name) = if speaks_oauth {
            oauth::status_and_code(*code)
        } else {
            (code.status(), code.as_str())
        };
        lines.entry(status).or_default().push(format!("- `{name}`: {}.", code.title()));
    }
    let content = match speaks_oauth {
        _ if is_a_page => json!({ "text/html": {} }),
        true => json!({ "application/json": { "schema": reference("OAuthError") } }),
        false => json!({ "application/problem+json": { "schema": reference("Problem") } }),
    };
    lines
        .into_iter()
        .map(|(status, lines)| {
            (status.to_string(), json!({ "description": lines.join("\n"), "content": content }))
        })
        .collect()
}

pub fn rate_limit_headers() -> Value {
    let header =
        |description| json!({ "description": description, "schema": { "type": "integer" } });
    json!({
        "X-RateLimit-Limit": header("The maximum of the limit with least left."),
        "X-RateLimit-Remaining": header("How much of it is left."),
        "X-RateLimit-Reset": header("When it resets, in Unix seconds."),
    })
}

pub fn schemas() -> BTreeMap<String, Value> {
    let (text, details) = (json!({ "type": "string" }), json!({ "type": "object" }));
    let problem = json!({
        "type": "object",
        "description": "An error in the `problem` style (RFC 9457), which is the default.",
        "examples": [{
            "type": "urn:keyward:error:api-key-revoked", "title": Code::ApiKeyRevoked.title(), "status": 401, "code": "API_KEY_REVOKED",
            "detail": "This API key was revoked. Use another key.", "instance": "/v1/auth/api-keys/me", "requestId": "req_7hQ2mXc9LkT4vBn1ZsWd",
        }],
        "required": ["type", "title", "status", "detail", "instance", "code", "requestId"],
        "properties": {
            "type": text, "title": text, "status": { "type": "integer" }, "detail": text, "instance": text,
            "code": text, "requestId": text, "details": details,
        },
    });
    let entry = json!({
        "type": "object",
        "required": ["code", "message"],
        "properties": { "code": text, "message": text, "details": details },
    });
    let envelope = json!({
        "type": "object",
        "description": "An error in the `error` or the `errors` style: it has the field of that name.",
        "required": ["success"],
        "properties": {
            "success": { "type": "boolean", "const": false },
            "error": reference("ErrorEntry"),
            "errors": { "type": "array", "items": reference("ErrorEntry") },
        },
    });
    let oauth = json!({
        "type": "object",
        "description": "An error in the form of RFC 6749, section 5.2.",
        "required": ["error", "error_description"],
        "properties": { "error": text, "error_description": text },
    });
    [
        ("Problem", problem),
        ("OAuthError", oauth),
        ("ErrorEntry", entry),
        ("ErrorEnvelope", envelope),
    ]
    .map(|(name, schema)| (name.to_owned(), schema))
    .into()
}
