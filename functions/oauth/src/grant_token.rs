//! `POST /oauth/token`

use keyward_api::gateway::Request;
use keyward_api::oauth;
use keyward_api::prelude::*;
use keyward_auth::Presented;
use keyward_core::credentials::access_token::LONGEST_LIFE;
use keyward_core::credentials::scope::{Scope, Scopes};
use keyward_core::text::Invalid;
use keyward_manage::credentials::access_tokens::{self, NewToken};

use crate::client;

pub const PATH: &str = "/oauth/token";
pub const CLIENT_CREDENTIALS: &str = "client_credentials";

pub fn route() -> Route {
    Route::post(PATH, "GrantToken")
        .summary("Give an OAuth client a token for an hour (RFC 6749, client credentials)")
        .token_maker()
        .oauth_client(client_of)
        .errors(&[Code::ReachExceeded])
        .uses(permissions::MAKE_TOKEN)
        .handler(grant_token)
}

#[derive(Deserialize, ToSchema)]
struct TokenRequest {
    #[schema(example = "client_credentials")]
    grant_type: String,
    /// The key's id, unless it is sent by HTTP Basic.
    client_id: Option<String>,
    /// The key, unless it is sent by HTTP Basic.
    client_secret: Option<String>,
    /// Some of the key's scopes, with spaces between them. Left out, the token has all of them but Keyward's own.
    scope: Option<String>,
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
}

fn client_of(request: &Request) -> Result<Presented> {
    let Form(TokenRequest { grant_type, client_id, client_secret, .. }) =
        Form::from_request(request)?;
    if grant_type != CLIENT_CREDENTIALS {
        return Err(oauth::error(
            "unsupported_grant_type",
            format!("The grant_type must be {CLIENT_CREDENTIALS}."),
        ));
    }
    client::presented(request, client_id, client_secret)
}

async fn grant_token(
    call: &mut Call<Caller>,
    Form(asked): Form<TokenRequest>,
) -> Result<Bare<TokenResponse>> {
    let invalid_scope = |why: String| oauth::error("invalid_scope", why);
    let scopes = asked
        .scope
        .as_deref()
        .map(scopes_in)
        .transpose()
        .map_err(|Invalid(why)| invalid_scope(why))?;
    let granted =
        scopes.clone().unwrap_or_else(|| call.caller.key().policy.scopes.of_the_guarded_api());
    let new = NewToken {
        scopes,
        expires_in: LONGEST_LIFE.as_secs().try_into().ok(),
        ..NewToken::default()
    };
    // Only its scopes can make this token too long.
    let minted =
        access_tokens::create(&call.work, call.secret()?, new).await.map_err(
            |error| match error.code {
                Code::ValidationFailed => invalid_scope(
                    "These scopes do not fit in a token. Ask for fewer, or leave scope out."
                        .to_owned(),
                ),
                _ => error,
            },
        )?;
    Ok(Bare(TokenResponse {
        access_token: minted.token,
        token_type: "Bearer",
        expires_in: (minted.expires_at.millis() - call.work.now.millis()).max(0) / 1_000,
        scope: granted.iter().collect::<Vec<_>>().join(" "),
    }))
}

fn scopes_in(text: &str) -> Result<Scopes, Invalid> {
    text.trim().split(' ').map(str::parse).collect::<Result<Vec<Scope>, _>>()?.try_into()
}
