//! The grants of a connection: its code, and its refresh tokens.

use keyward_api::oauth;
use keyward_api::prelude::*;
use keyward_core::credentials::connection::{OAuthSetting, Renewal};
use keyward_manage::credentials::connections::{self, Asked, Refused};

use super::{AUTHORIZATION_CODE, TokenRequest, TokenResponse};
use crate::{client, server};

/// How often a refresh token that has been replaced gets its successor again.
const REPEATS_PER_MINUTE: u32 = 120;

/// A request is counted only after it has had its effect. Otherwise a thief could use up the count, and so hide a reuse.
pub async fn grant(
    call: &Call<Option<Caller>>,
    asked: &TokenRequest,
    setting: &OAuthSetting,
) -> Result<TokenResponse> {
    let outcome = trade(call, asked, setting).await;
    if outcome.as_ref().is_err_and(|error| error.code.status() < 429) {
        server::throttle(call).await?;
    }
    outcome
}

async fn trade(
    call: &Call<Option<Caller>>,
    asked: &TokenRequest,
    setting: &OAuthSetting,
) -> Result<TokenResponse> {
    let (keyring, is_a_code) = (call.work.keyring().await?, asked.grant_type == AUTHORIZATION_CODE);
    let (name, sent) =
        if is_a_code { ("code", &asked.code) } else { ("refresh_token", &asked.refresh_token) };
    let renewal = sent
        .as_ref()
        .and_then(|it| Renewal::open(it, &keyring.ring))
        .filter(|it| it.is_a_code() == is_a_code);
    let Some(renewal) = renewal else {
        return Err(match sent {
            Some(_) => oauth::error(
                "invalid_grant",
                format!("This {name} was not issued here, or has been changed."),
            ),
            None => Error::invalid(name, "is missing"),
        });
    };
    let client_id = client::public_id(&call.request, asked.client_id.clone())?;
    if is_a_code && client_id.is_none() {
        return Err(Error::invalid("client_id", "is missing"));
    }
    // RFC 6749 gives a code no `scope`, and clients that send one repeat what they asked for before it was cut.
    let scopes = if is_a_code { None } else { asked.scopes()? };
    let asked = Asked {
        client_id: client_id.as_deref(),
        redirect_uri: asked.redirect_uri.as_deref(),
        resource: asked.resource.as_deref(),
        verifier: asked.code_verifier.as_deref(),
        scopes: scopes.as_ref(),
    };
    let renewed = connections::renew(&call.work, &renewal, &asked, setting).await?.map_err(|refused| match refused {
        Refused::Grant(why) => oauth::error("invalid_grant", why),
        Refused::Resource => oauth::error("invalid_target", "This connection is for another resource."),
        Refused::Scope => oauth::error("invalid_scope", "These scopes are more than the customer agreed to, or do not fit in a token. Leave scope out."),
    })?;
    if renewed.is_a_repeat {
        let name = format!("{}/{}", call.request.route_key, renewal.connection_id(&keyring.ring));
        call.gate.throttle(&name, REPEATS_PER_MINUTE).await?;
    }
    let token = renewed.access_token.expose().to_owned();
    let response = TokenResponse::new(token, &renewed.scopes, renewed.expires_at, call.work.now);
    Ok(TokenResponse { refresh_token: Some(renewed.refresh_token), ..response })
}
