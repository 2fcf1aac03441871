//! `POST /oauth/token`

mod of_a_connection;
mod of_a_key;

use keyward_api::gateway::Request;
use keyward_api::oauth;
use keyward_api::prelude::*;
use keyward_auth::Presented;
use keyward_core::credentials::scope::{Scope, Scopes};
use keyward_core::time::Timestamp;

use crate::{client, server};

pub const PATH: &str = "/oauth/token";
pub const CLIENT_CREDENTIALS: &str = "client_credentials";
pub const AUTHORIZATION_CODE: &str = "authorization_code";
pub const REFRESH_TOKEN: &str = "refresh_token";

pub fn route() -> Route {
    Route::post(PATH, "GrantToken")
        .summary("Give an OAuth client a token for an hour (RFC 6749)")
        .oauth_client(key_of)
        .max_body_bytes(server::MAX_BODY_BYTES)
        .errors(&[Code::ReachExceeded])
        .uses(permissions::MAKE_TOKEN)
        .uses(permissions::RENEW_CONNECTION)
        .handler(grant_token)
}

#[derive(Deserialize, ToSchema)]
struct TokenRequest {
    /// `client_credentials`, or for a connection `authorization_code` or `refresh_token`.
    #[schema(example = "client_credentials")]
    grant_type: String,
    /// The key's id, unless it is sent by HTTP Basic. For a connection, the application's id.
    client_id: Option<String>,
    /// The key, unless it is sent by HTTP Basic.
    client_secret: Option<String>,
    /// Some of the key's or the connection's scopes, with spaces between them. Left out, the token has all of them but
    /// Keyward's own.
    scope: Option<String>,
    /// Binds the token to one of the setting's `resources`. Without that setting it is ignored.
    resource: Option<String>,
    code: Option<String>,
    code_verifier: Option<String>,
    redirect_uri: Option<String>,
    refresh_token: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct TokenResponse {
    #[schema(example = "kwt_…")]
    access_token: String,
    #[schema(example = "Bearer")]
    token_type: &'static str,
    /// In seconds: an hour, unless the key ends sooner.
    expires_in: i64,
    /// The scopes that the token has now. It is left out if there are none.
    #[serde(skip_serializing_if = "String::is_empty")]
    scope: String,
    /// Only for a connection. It works once.
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
}

/// Only the client credentials grant goes through the gate.
fn key_of(request: &Request) -> Result<Option<Presented>> {
    let Form(TokenRequest { grant_type, client_id, client_secret, .. }) =
        Form::from_request(request)?;
    (grant_type == CLIENT_CREDENTIALS)
        .then(|| client::presented(request, client_id, client_secret))
        .transpose()
}

async fn grant_token(
    call: &mut Call<Option<Caller>>,
    Form(asked): Form<TokenRequest>,
) -> Result<Bare<TokenResponse>> {
    if let Some(caller) = &call.caller {
        return of_a_key::grant(call, caller, &asked).await.map(Bare);
    }
    let grants = match server::setting(call).await? {
        Some(setting) if [AUTHORIZATION_CODE, REFRESH_TOKEN].contains(&&*asked.grant_type) => {
            return of_a_connection::grant(call, &asked, &setting).await.map(Bare);
        }
        Some(_) => "client_credentials, authorization_code or refresh_token",
        None => CLIENT_CREDENTIALS,
    };
    Err(oauth::error("unsupported_grant_type", format!("The grant_type must be {grants}.")))
}

/// The scopes in a `scope` parameter. Some clients add `offline_access` to ask for a refresh token, which needs no asking.
pub fn scope_words(text: &str) -> impl Iterator<Item = &str> {
    text.split_whitespace().filter(|word| *word != "offline_access")
}

impl TokenRequest {
    fn scopes(&self) -> Result<Option<Scopes>> {
        let Some(text) = &self.scope else { return Ok(None) };
        if text.trim().is_empty() {
            return Err(oauth::error(
                "invalid_scope",
                "The scope is blank. Name some, or leave it out.",
            ));
        }
        let scopes = scope_words(text)
            .map(str::parse)
            .collect::<Result<Vec<Scope>, _>>()
            .and_then(Scopes::try_from);
        Ok(Some(scopes.map_err(|why| oauth::error("invalid_scope", why.0))?)
            .filter(|it| !it.is_empty()))
    }
}

impl TokenResponse {
    fn new(access_token: String, scopes: &Scopes, expires_at: Timestamp, now: Timestamp) -> Self {
        Self {
            access_token,
            token_type: "Bearer",
            expires_in: (expires_at.millis() - now.millis()).clamp(0, 3_600_000) / 1_000,
            scope: scopes.iter().collect::<Vec<_>>().join(" "),
            refresh_token: None,
        }
    }
}
