//! `GET /.well-known/oauth-authorization-server`, and the same document where OpenID Connect has its own.

use keyward_api::prelude::*;
use keyward_core::credentials::scope::Scopes;

use crate::{authorize, grant_token, register_client, revoke_token, server};

pub fn routes() -> [Route; 2] {
    [
        Route::get("/.well-known/oauth-authorization-server", "GetOAuthMetadata")
            .summary("Tell an OAuth client where and how to get a token (RFC 8414)"),
        Route::get("/.well-known/openid-configuration", "GetOpenIdMetadata")
            .summary("The same document, for OAuth libraries that look only here. Keyward issues no ID tokens"),
    ]
    .map(|draft| draft.open().reads_secrets().uses(&[server::READ_SETTING]).errors(&[Code::DependencyUnavailable]).handler(get_metadata))
}

#[derive(Serialize, ToSchema)]
struct OAuthMetadata {
    issuer: String,
    token_endpoint: String,
    grant_types_supported: Vec<&'static str>,
    token_endpoint_auth_methods_supported: Vec<&'static str>,
    response_types_supported: Vec<&'static str>,
    #[serde(flatten)]
    code_flow: Option<CodeFlowMetadata>,
}

/// Only with the setting `oauth`.
#[derive(Serialize, ToSchema)]
struct CodeFlowMetadata {
    authorization_endpoint: String,
    registration_endpoint: String,
    revocation_endpoint: String,
    revocation_endpoint_auth_methods_supported: Vec<&'static str>,
    response_modes_supported: Vec<&'static str>,
    code_challenge_methods_supported: Vec<&'static str>,
    scopes_supported: Scopes,
    client_id_metadata_document_supported: bool,
    authorization_response_iss_parameter_supported: bool,
}

async fn get_metadata(call: &mut Call<Anyone>, (): ()) -> Result<Bare<OAuthMetadata>> {
    let issuer = call.request.public_url(&call.work.services.settings)?;
    let url = |path| format!("{issuer}{path}");
    let mut metadata = OAuthMetadata {
        issuer: issuer.clone(),
        token_endpoint: url(grant_token::PATH),
        grant_types_supported: vec![grant_token::CLIENT_CREDENTIALS],
        token_endpoint_auth_methods_supported: vec!["client_secret_basic", "client_secret_post"],
        response_types_supported: Vec::new(),
        code_flow: None,
    };
    if let Some(setting) = server::setting(call).await? {
        metadata
            .grant_types_supported
            .extend([grant_token::AUTHORIZATION_CODE, grant_token::REFRESH_TOKEN]);
        metadata.token_endpoint_auth_methods_supported.push("none");
        metadata.response_types_supported.push("code");
        metadata.code_flow = Some(CodeFlowMetadata {
            authorization_endpoint: url(authorize::PATH),
            registration_endpoint: url(register_client::PATH),
            revocation_endpoint: url(revoke_token::PATH),
            revocation_endpoint_auth_methods_supported: vec!["none"],
            response_modes_supported: vec!["query"],
            code_challenge_methods_supported: vec!["S256"],
            scopes_supported: setting.scopes,
            client_id_metadata_document_supported: true,
            authorization_response_iss_parameter_supported: true,
        });
    }
    Ok(Bare(metadata))
}
