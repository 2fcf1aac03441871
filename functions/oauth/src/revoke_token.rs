//! `POST /oauth/revoke`

use keyward_api::oauth;
use keyward_api::prelude::*;
use keyward_core::credentials::connection::Renewal;
use keyward_core::credentials::key::Key;
use keyward_core::secrets::secret::ApiKey;
use keyward_manage::Work;
use keyward_manage::credentials::{access_tokens, connections};

use crate::server;

pub const PATH: &str = "/oauth/revoke";

pub fn route() -> Route {
    server::anonymous(Route::post(PATH, "RevokeToken"))
        .summary("End the connection that a refresh token or an access token belongs to (RFC 7009)")
        .uses(permissions::END_CONNECTION)
        .handler(revoke_token)
}

#[derive(Deserialize, ToSchema)]
struct RevocationRequest {
    token: String,
    /// If it is given, it must be the connection's.
    client_id: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct TokenRevoked {}

/// As the RFC says, a token that is unknown or has ended is no error. A request that ends a connection is never throttled,
/// and works with the setting off.
async fn revoke_token(
    call: &mut Call<Anyone>,
    input: Result<Form<RevocationRequest>>,
) -> Result<Bare<TokenRevoked>> {
    let item = match &input {
        Ok(Form(asked)) => {
            holder_of(&call.work, &asked.token).await?.filter(|it| it.is_live(call.work.now))
        }
        Err(_) => None,
    };
    let client_id = input.as_ref().ok().and_then(|Form(asked)| asked.client_id.as_deref());
    let is_own = item
        .as_ref()
        .and_then(|it| it.kind.connection())
        .map(|it| client_id.is_none_or(|id| it.request.is_from(id)));
    if is_own != Some(true) {
        server::enter(call).await?;
    }
    input?;
    match (item, is_own) {
        (None, _) => {}
        (Some(item), Some(true)) => connections::end_for_its_holder(&mut call.work, &item)?,
        (_, Some(_)) => {
            return Err(oauth::error(
                "invalid_grant",
                "This token was issued to another client_id.",
            ));
        }
        (_, None) => {
            return Err(oauth::error(
                "unsupported_token_type",
                "Only a connection's tokens can be revoked. To end this token, revoke its key.",
            ));
        }
    }
    Ok(Bare(TokenRevoked {}))
}

/// The connection or the key that a genuine token is of.
async fn holder_of(work: &Work, text: &str) -> Result<Option<Key>> {
    let keyring = work.keyring().await?;
    if let Some(renewal) = Renewal::open(text, &keyring.ring).filter(|it| !it.is_a_code()) {
        return work.store().any_key(&renewal.connection_id(&keyring.ring)).await;
    }
    let Some(presented) = ApiKey::presented(text) else { return Ok(None) };
    let Some(token) = access_tokens::open(work, &presented).await? else { return Ok(None) };
    Ok(work.store().any_key(&token.key).await?.filter(|item| token.is_from(item, &keyring.ring)))
}
