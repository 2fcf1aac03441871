//! The one error type. It speaks to two audiences: `message` to the client, `cause` to the log.

use std::fmt::Display;

use serde_json::{Value, json};

use crate::text::Invalid;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}{}", cause.as_ref().map(|cause| format!(" ({cause})")).unwrap_or_default())]
#[non_exhaustive]
pub struct Error {
    pub code: Code,
    /// What was wrong and what to do.
    pub message: String,
    pub details: Option<Box<Value>>,
    /// Seconds, for `Retry-After`.
    pub retry_after: Option<u64>,
    /// Never sent to a client.
    pub cause: Option<String>,
    fault: Option<Fault>,
}

/// What is behind a 500. A client is told the same in each case, and trying again at once helps in neither.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// A stored item does not parse or decrypt, or names something that is gone.
    Damage,
    /// A mistake in the code, or in how it was deployed.
    Defect,
}

macro_rules! codes {
    ($($variant:ident $status:literal $name:literal $title:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Code {
            $(#[doc = $title] $variant,)*
        }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The code as the `problem` style gives it.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn status(self) -> u16 {
                match self { $(Self::$variant => $status,)* }
            }

            pub fn title(self) -> &'static str {
                match self { $(Self::$variant => $title,)* }
            }
        }
    };
}

codes! {
    ValidationFailed 400 "VALIDATION_FAILED" "The request is not valid";
    IdempotencyKeyRequired 400 "IDEMPOTENCY_KEY_REQUIRED" "An Idempotency-Key is required";
    RequestTimestampSkew 400 "REQUEST_TIMESTAMP_SKEW" "The request id is too old or too far ahead";
    ApiKeyMissing 401 "API_KEY_MISSING" "No API key was sent";
    ApiKeyInvalid 401 "API_KEY_INVALID" "The API key is not valid";
    ApiKeyRevoked 401 "API_KEY_REVOKED" "The API key was revoked";
    ApiKeyExpired 401 "API_KEY_EXPIRED" "The API key has expired";
    TokenExpired 401 "TOKEN_EXPIRED" "The token has expired";
    RequestSignatureInvalid 401 "REQUEST_SIGNATURE_INVALID" "The signature is not valid";
    PaymentRequired 402 "PAYMENT_REQUIRED" "A payment is due";
    InsufficientScope 403 "INSUFFICIENT_SCOPE" "A scope is missing";
    IpNotAllowed 403 "IP_NOT_ALLOWED" "This IP address is not allowed";
    OriginNotAllowed 403 "ORIGIN_NOT_ALLOWED" "This origin is not allowed";
    AdminRequired 403 "ADMIN_REQUIRED" "An admin key is required";
    FeatureNotInTier 403 "FEATURE_NOT_IN_TIER" "The tier lacks this feature";
    TenantDisabled 403 "TENANT_DISABLED" "The tenant is disabled";
    KeyDisabled 403 "KEY_DISABLED" "The API key is suspended";
    ReachExceeded 403 "REACH_EXCEEDED" "The key would have more permissions than the caller";
    WrongCredential 403 "WRONG_CREDENTIAL" "This route takes another kind of credential";
    UntrustedProxy 403 "UNTRUSTED_PROXY" "The request did not come through a trusted proxy";
    SignInRefused 403 "SIGN_IN_REFUSED" "The sign-in was refused";
    NotFound 404 "NOT_FOUND" "Not found";
    MethodNotAllowed 405 "METHOD_NOT_ALLOWED" "The path does not take this method";
    Conflict 409 "CONFLICT" "The request conflicts with the current state";
    IdempotencyInProgress 409 "IDEMPOTENCY_IN_PROGRESS" "The same request is still running";
    InsufficientBalance 409 "INSUFFICIENT_BALANCE" "There is not enough cash, or not enough shares";
    DuplicateRequestId 409 "DUPLICATE_REQUEST_ID" "This signed request has run already";
    PayloadTooLarge 413 "PAYLOAD_TOO_LARGE" "The body is too large";
    UnsupportedEncoding 415 "UNSUPPORTED_ENCODING" "The body is compressed";
    IdempotencyConflict 422 "IDEMPOTENCY_CONFLICT" "The Idempotency-Key belongs to another request";
    AuthRateLimited 429 "AUTH_RATE_LIMITED" "This IP address is locked out";
    RateLimitExceeded 429 "RATE_LIMIT_EXCEEDED" "The rate limit is reached";
    CreditsExhausted 429 "CREDITS_EXHAUSTED" "No credits are left";
    QuotaExceeded 429 "QUOTA_EXCEEDED" "The plan's quota is used up";
    RedeliveryLimitExceeded 429 "REDELIVERY_LIMIT_EXCEEDED" "The event cannot be redelivered again";
    Internal 500 "INTERNAL_ERROR" "Internal error";
    DependencyUnavailable 503 "DEPENDENCY_UNAVAILABLE" "A dependency is unavailable";
}

impl Error {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        let fault = (code == Code::Internal).then_some(Fault::Defect);
        Self { code, message: message.into(), details: None, retry_after: None, cause: None, fault }
    }

    /// A 400 that names the field.
    pub fn invalid(field: &str, why: impl Display) -> Self {
        Self::new(Code::ValidationFailed, format!("{field}: {why}"))
            .with_details(json!({ "field": field }))
    }

    pub fn method_not_allowed(allowed: &[String]) -> Self {
        let message = format!("This path does not take that method. Use {}.", allowed.join(" or "));
        Self::new(Code::MethodNotAllowed, message)
            .with_details(json!({ "allow": allowed.join(", ") }))
    }

    pub fn not_found(thing: &str) -> Self {
        Self::new(Code::NotFound, format!("No such {thing}. Check the id."))
    }

    pub fn conflict(message: impl Into<String>) -> Self {
        Self::new(Code::Conflict, message)
    }

    /// A 429 that says what the limit is and when to come back.
    pub fn limited(
        code: Code,
        message: String,
        limit: u64,
        window_seconds: u64,
        retry_after: u64,
    ) -> Self {
        let details =
            json!({ "limit": limit, "windowSeconds": window_seconds, "retryAfter": retry_after });
        Self::new(code, message).with_details(details).retry_after(retry_after)
    }

    pub fn unavailable(cause: impl Display) -> Self {
        let message = "Keyward cannot reach its store or its secrets right now. Try again shortly.";
        Self::new(Code::DependencyUnavailable, message).retry_after(1).caused_by(cause)
    }

    /// The same 503, for a write whose outcome is not known.
    pub fn unconfirmed(self) -> Self {
        let message = "Keyward could not confirm this change, so it may or may not have been made. \
            Check the result before you try again, unless the request is safe to repeat, as one with an Idempotency-Key is.";
        Self { message: message.to_owned(), ..self }
            .with_details(json!({ "mayHaveHappened": true }))
    }

    /// A 500 for a [`Fault::Defect`].
    pub fn internal(cause: impl Display) -> Self {
        Self::new(Code::Internal, "Something went wrong on our side. If it happens again, send the request id to the API's provider.")
            .caused_by(cause)
    }

    /// The same 500, for [`Fault::Damage`].
    pub fn damaged(cause: impl Display) -> Self {
        Self { fault: Some(Fault::Damage), ..Self::internal(cause) }
    }

    /// `None` for a client's mistake, and for an outage.
    pub fn fault(&self) -> Option<Fault> {
        self.fault
    }

    pub fn with_details(self, details: Value) -> Self {
        Self { details: Some(Box::new(details)), ..self }
    }

    pub fn retry_after(self, seconds: u64) -> Self {
        Self { retry_after: Some(seconds), ..self }
    }

    pub fn caused_by(self, cause: impl Display) -> Self {
        Self { cause: Some(cause.to_string()), ..self }
    }
}

/// Names the field that a refused value came from.
pub trait InField<T> {
    fn in_field(self, field: &str) -> Result<T>;
}

impl<T> InField<T> for Result<T, Invalid> {
    fn in_field(self, field: &str) -> Result<T> {
        self.map_err(|why| Error::invalid(field, why))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_is_told_from_a_defect_but_not_by_a_client() {
        let (damage, defect) = (Error::damaged("why"), Error::internal("why"));
        assert_eq!((damage.fault(), defect.fault()), (Some(Fault::Damage), Some(Fault::Defect)));
        assert_eq!((damage.code, damage.message), (defect.code, defect.message));
        assert_eq!(Error::unavailable("why").fault(), None);
    }
}
