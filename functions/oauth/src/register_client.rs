//! `POST /oauth/register`

use keyward_api::oauth;
use keyward_api::prelude::*;
use keyward_core::credentials::connection::RedirectUri;
use keyward_core::fields::Name;

use crate::application::Application;
use crate::{grant_token, server};

pub const PATH: &str = "/oauth/register";
const MAX_REDIRECT_URIS: usize = 10;

pub fn route() -> Route {
    server::anonymous(Route::post(PATH, "RegisterClient"))
        .summary("Give an application a client id, which is signed and not stored (RFC 7591)")
        .status(201)
        .handler(register_client)
}

/// Other fields are ignored. Every client is a public one, whatever it asks to be.
#[derive(Deserialize, ToSchema)]
struct ClientMetadata {
    /// 1 to 10. Each is HTTPS, or HTTP on loopback.
    #[serde(default)]
    redirect_uris: Vec<String>,
    client_name: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct RegisteredClient {
    client_id: String,
    /// In Unix seconds.
    client_id_issued_at: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_name: Option<Name>,
    redirect_uris: Vec<RedirectUri>,
    token_endpoint_auth_method: &'static str,
    grant_types: Vec<&'static str>,
    response_types: Vec<&'static str>,
}

async fn register_client(
    call: &mut Call<Anyone>,
    input: Result<Json<ClientMetadata>>,
) -> Result<Bare<RegisteredClient>> {
    server::enter(call).await?;
    let Json(asked) =
        input.map_err(|error| oauth::error("invalid_client_metadata", error.message))?;
    let bad_uri = |why: String| oauth::error("invalid_redirect_uri", why);
    if !(1..=MAX_REDIRECT_URIS).contains(&asked.redirect_uris.len()) {
        return Err(bad_uri(format!("redirect_uris must hold 1 to {MAX_REDIRECT_URIS} URLs.")));
    }
    let uris = asked.redirect_uris.into_iter().map(RedirectUri::try_from).collect::<Result<_, _>>();
    let application = Application::new(
        asked.client_name.as_deref(),
        uris.map_err(|why| bad_uri(format!("Each of redirect_uris {why}.")))?,
    );
    Ok(Bare(RegisteredClient {
        client_id: application
            .signed(&call.work.keyring().await?.ring)
            .map_err(|error| bad_uri(error.message))?,
        client_id_issued_at: call.work.now.seconds(),
        client_name: application.name,
        redirect_uris: application.redirect_uris,
        token_endpoint_auth_method: "none",
        grant_types: vec![grant_token::AUTHORIZATION_CODE, grant_token::REFRESH_TOKEN],
        response_types: vec!["code"],
    }))
}
