//! The client credentials grant.

use keyward_api::oauth;
use keyward_api::prelude::*;
use keyward_core::credentials::access_token::LONGEST_LIFE;
use keyward_core::credentials::connection::ResourceDigest;
use keyward_manage::credentials::access_tokens::{self, NewToken};

use super::{TokenRequest, TokenResponse};
use crate::server;

pub async fn grant(
    call: &Call<Option<Caller>>,
    caller: &Caller,
    asked: &TokenRequest,
) -> Result<TokenResponse> {
    let scopes = asked.scopes()?;
    let granted = scopes.clone().unwrap_or_else(|| caller.key().policy.scopes.of_the_guarded_api());
    let (expires_in, resource) =
        (LONGEST_LIFE.as_secs().try_into().ok(), resource(call, asked).await?);
    let new = NewToken { scopes, expires_in, resource, ..NewToken::default() };
    let minted =
        access_tokens::create(&call.work, call.secret()?, new).await.map_err(
            |error| match error.code {
                // Only its scopes can make this token too long.
                Code::ValidationFailed => oauth::error(
                    "invalid_scope",
                    "These scopes do not fit in a token. Ask for fewer, or leave scope out.",
                ),
                _ => error,
            },
        )?;
    Ok(TokenResponse::new(minted.token, &granted, minted.expires_at, call.work.now))
}

async fn resource(
    call: &Call<Option<Caller>>,
    asked: &TokenRequest,
) -> Result<Option<ResourceDigest>> {
    let Some(text) = &asked.resource else { return Ok(None) };
    let Some(setting) = server::setting(call).await? else { return Ok(None) };
    let unlisted = || {
        oauth::error(
            "invalid_target",
            "The resource is not one that tokens are issued for here. Name one, or leave it out.",
        )
    };
    Ok(Some(setting.resource(text).ok_or_else(unlisted)?.digest()))
}
