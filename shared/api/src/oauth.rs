//! How the routes under `/oauth/` and `/.well-known/` speak: in their RFCs' forms and errors, to pages on any origin.

use http::Response;
use keyward_auth::render;
use keyward_core::error::{Code, Error};
use serde_json::json;

/// The field of an error's details that holds its OAuth code.
const OAUTH_CODE: &str = "oauthError";

/// The gateway replaces these with its own where `CorsOrigins` is set.
const CORS: [(&str, &str); 5] = [
    ("access-control-allow-origin", "*"),
    ("access-control-allow-methods", "GET, POST"),
    ("access-control-allow-headers", "authorization, *"),
    ("access-control-expose-headers", "*"),
    ("access-control-max-age", "7200"),
];

/// The routes there that are for a person's browser.
pub const PAGES: [&str; 2] = ["/oauth/authorize", "/oauth/consent"];

pub fn is_spoken_at(path: &str) -> bool {
    path.starts_with("/oauth/") || path.starts_with("/.well-known/")
}

/// A 400 with one of OAuth's codes, such as `invalid_scope`.
pub fn error(code: &'static str, message: impl Into<String>) -> Error {
    Error::new(Code::ValidationFailed, message).with_details(json!({ OAUTH_CODE: code }))
}

/// Any error, in the form of RFC 6749, section 5.2.
pub(crate) fn render(error: &Error) -> Response<String> {
    let detail = |name: &str| error.details.as_ref()?.get(name)?.as_str();
    let (status, usual) = status_and_code(error.code);
    let code = detail(OAUTH_CODE).unwrap_or(usual);
    let body = json!({ "error": code, "error_description": described(&error.message) });
    let mut response = render::response(status, "application/json", body.to_string());
    let headers = [
        error.retry_after.map(|seconds| ("retry-after", seconds.to_string())),
        detail("allow").map(|methods| ("allow", methods.to_owned())),
        (status == 401).then(|| ("www-authenticate", r#"Basic realm="keyward""#.to_owned())),
    ];
    render::set_headers(&mut response, headers.into_iter().flatten());
    response
}

/// How one of Keyward's codes is told to an OAuth client.
pub(crate) fn status_and_code(code: Code) -> (u16, &'static str) {
    match (code, code.status()) {
        (Code::WrongCredential, _) => (400, "unauthorized_client"),
        (Code::ReachExceeded, _) => (400, "invalid_scope"),
        (Code::UntrustedProxy, status) => (status, "access_denied"),
        (_, 401 | 403) => (401, "invalid_client"),
        (_, status @ (429 | 503)) => (status, "temporarily_unavailable"),
        (_, status @ 500..) => (status, "server_error"),
        (_, status) => (status, "invalid_request"),
    }
}

pub(crate) fn allow_any_origin(response: &mut Response<String>) {
    render::set_headers(response, CORS.map(|(name, value)| (name, value.to_owned())));
}

/// `message` in the characters that the RFC allows a description.
fn described(message: &str) -> String {
    let allowed = |c| match c {
        '"' => '\'',
        ' '..='~' if c != '\\' => c,
        _ => '?',
    };
    message.chars().map(allowed).collect()
}
