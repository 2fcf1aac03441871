//! The client credentials grant.

use keyward_api::oauth;
use keyward_api::prelude::*;
use keyward_core::credentials::access_token::LONGEST_LIFE;
use keyward_manage::credentials::access_tokens::{self, NewToken};

use super::{TokenRequest, TokenResponse};
use crate::server;

pub async fn grant(
    call: &Call<Option<Caller>>,
    caller: &Caller,
    asked: &TokenRequest,
) -> Result<TokenResponse> {
    let (mut scopes, held) = (asked.scopes()?, caller.key().policy.scopes.of_the_guarded_api());
    let setting = if asked.resource.is_some() { server::setting(call).await? } else { None };
    let mut resource = None;
    if let Some((text, setting)) = asked.resource.as_ref().zip(setting) {
        resource = Some(setting.resource(text).ok_or_else(unlisted)?.digest());
        // An MCP client asks for all that its server advertises, whatever its key has.
        scopes = scopes.map(|asked| {
            let cut = asked.filtered(|it| held.contains(it) || !setting.scopes.contains(it));
            if cut.is_empty() { asked } else { cut }
        });
    }
    let granted = scopes.clone().unwrap_or(held);
    let expires_in = LONGEST_LIFE.as_secs().try_into().ok();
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

fn unlisted() -> Error {
    oauth::error(
        "invalid_target",
        "The resource is not one that tokens are issued for here. Name one, or leave it out.",
    )
}
