//! `GET /.well-known/oauth-authorization-server`, and the same document where OpenID Connect has its own.

use keyward_api::prelude::*;

use crate::grant_token;

pub fn routes() -> [Route; 2] {
    [
        Route::get("/.well-known/oauth-authorization-server", "GetOAuthMetadata")
            .summary("Tell an OAuth client where and how to get a token (RFC 8414)"),
        Route::get("/.well-known/openid-configuration", "GetOpenIdMetadata")
            .summary("The same document, for OAuth libraries that look only here. Keyward issues no ID tokens"),
    ]
    .map(|draft| draft.open().reads_secrets().errors(&[Code::DependencyUnavailable]).handler(get_metadata))
}

#[derive(Serialize, ToSchema)]
struct OAuthMetadata {
    issuer: String,
    token_endpoint: String,
    grant_types_supported: Vec<&'static str>,
    token_endpoint_auth_methods_supported: Vec<&'static str>,
    response_types_supported: Vec<&'static str>,
}

async fn get_metadata(call: &mut Call<Anyone>, (): ()) -> Result<Bare<OAuthMetadata>> {
    let issuer = call.request.public_url(&call.work.services.settings)?;
    Ok(Bare(OAuthMetadata {
        token_endpoint: format!("{issuer}{}", grant_token::PATH),
        issuer,
        grant_types_supported: vec![grant_token::CLIENT_CREDENTIALS],
        token_endpoint_auth_methods_supported: vec!["client_secret_basic", "client_secret_post"],
        response_types_supported: Vec::new(),
    }))
}
