//! The identity provider. Its metadata and its keys are read anew for each sign-in, so it can rotate them at any time.

mod transport;

use std::time::{Duration, UNIX_EPOCH};

use keyward_api::prelude::*;
use keyward_auth::Services;
use keyward_core::time::Clock;
use openidconnect::core::{
    CoreAuthDisplay, CoreAuthPrompt, CoreAuthenticationFlow, CoreClientAuthMethod,
    CoreErrorResponseType, CoreGenderClaim, CoreJsonWebKey, CoreJweContentEncryptionAlgorithm,
    CoreJwsSigningAlgorithm as Algorithm, CoreProviderMetadata, CoreRevocableToken,
    CoreRevocationErrorResponse, CoreTokenIntrospectionResponse, CoreTokenType,
};
use openidconnect::{
    AuthType, AuthorizationCode, ClientId, ClientSecret, CsrfToken, EmptyExtraTokenFields,
    EndpointMaybeSet, EndpointNotSet, EndpointSet, IdTokenFields, Nonce, OAuth2TokenResponse,
    PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, RequestTokenError, Scope,
    StandardErrorResponse, StandardTokenResponse, TokenResponse, UserInfoClaims,
};
use secrecy::ExposeSecret;

use self::transport::Transport;
use crate::Config;
use crate::attempt::{Attempt, start_again};
use crate::claims::Claims;

/// Whatever the provider lists, a token must be signed with a key that only the provider holds.
const ALGORITHMS: [Algorithm; 9] = [
    Algorithm::RsaSsaPkcs1V15Sha256,
    Algorithm::RsaSsaPkcs1V15Sha384,
    Algorithm::RsaSsaPkcs1V15Sha512,
    Algorithm::RsaSsaPssSha256,
    Algorithm::RsaSsaPssSha384,
    Algorithm::RsaSsaPssSha512,
    Algorithm::EcdsaP256Sha256,
    Algorithm::EcdsaP384Sha384,
    Algorithm::EdDsa,
];
/// How much of the provider's or the library's words a message repeats.
const MOST_QUOTED: usize = 400;

type Tokens = StandardTokenResponse<
    IdTokenFields<
        Claims,
        EmptyExtraTokenFields,
        CoreGenderClaim,
        CoreJweContentEncryptionAlgorithm,
        Algorithm,
    >,
    CoreTokenType,
>;

/// The library's usual client, but for keeping every claim.
type Client = openidconnect::Client<
    Claims,
    CoreAuthDisplay,
    CoreGenderClaim,
    CoreJweContentEncryptionAlgorithm,
    CoreJsonWebKey,
    CoreAuthPrompt,
    StandardErrorResponse<CoreErrorResponseType>,
    Tokens,
    CoreTokenIntrospectionResponse,
    CoreRevocableToken,
    CoreRevocationErrorResponse,
    EndpointSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointMaybeSet,
    EndpointMaybeSet,
>;

pub struct Provider<'a> {
    config: &'a Config,
    client: Client,
    transport: Transport,
    clock: Clock,
}

impl<'a> Provider<'a> {
    pub async fn discover(config: &'a Config, services: &Services) -> Result<Self> {
        let transport = Transport::new(services);
        let metadata =
            CoreProviderMetadata::discover_async(config.issuer.clone(), &transport).await;
        let metadata = metadata.map_err(|error| unusable("metadata and keys", &causes(&error)))?;
        // The console sends the browser there, so it must not be a `javascript:` URL, for one.
        let scheme = metadata.authorization_endpoint().url().scheme();
        if scheme != "https" && scheme != config.issuer.url().scheme() {
            return Err(unusable("metadata", "authorization_endpoint must be an HTTPS URL"));
        }
        let methods = metadata.token_endpoint_auth_methods_supported();
        let auth_type =
            match methods.is_none_or(|it| it.contains(&CoreClientAuthMethod::ClientSecretBasic)) {
                true => AuthType::BasicAuth,
                false => AuthType::RequestBody,
            };
        let id = ClientId::new(config.client_id.clone());
        let secret = config
            .client_secret
            .as_ref()
            .map(|it| ClientSecret::new(it.expose_secret().to_owned()));
        let client = Client::from_provider_metadata(metadata, id, secret).set_auth_type(auth_type);
        Ok(Self { config, client, transport, clock: services.clock.clone() })
    }

    pub fn authorization_url(self, attempt: &Attempt) -> Result<String> {
        let (state, nonce) =
            (CsrfToken::new(attempt.state.clone()), Nonce::new(attempt.nonce.clone()));
        let verifier = PkceCodeVerifier::new(attempt.verifier.clone());
        let scopes = self.config.scopes.iter().filter(|it| *it != "openid");
        let client = self.client.set_redirect_uri(redirect_url(attempt)?);
        let (url, ..) = client
            .authorize_url(CoreAuthenticationFlow::AuthorizationCode, || state, || nonce)
            .add_scopes(scopes.cloned().map(Scope::new))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&verifier))
            .url();
        Ok(url.into())
    }

    /// Trades the code, checks the ID token, and asks userinfo for what that lacks.
    pub async fn claims_for(self, code: String, attempt: &Attempt) -> Result<Claims> {
        let client = self.client.set_redirect_uri(redirect_url(attempt)?);
        let exchange = client.exchange_code(AuthorizationCode::new(code));
        let exchange = exchange.map_err(|error| unusable("metadata", &causes(&error)))?;
        let exchange = exchange.set_pkce_verifier(PkceCodeVerifier::new(attempt.verifier.clone()));
        let tokens =
            exchange.request_async(&self.transport).await.map_err(|error| match error {
                RequestTokenError::ServerResponse(said)
                    if *said.error() == CoreErrorResponseType::InvalidGrant =>
                {
                    start_again(&format!(
                        "The identity provider refused the code: {}.",
                        cut(&said.to_string())
                    ))
                }
                other => unusable("token endpoint", &causes(&other)),
            })?;

        let (mut claims, subject) = {
            let since_1970 = Duration::from_millis(self.clock.now().millis().unsigned_abs());
            let verifier = (client.id_token_verifier().set_allowed_algs(ALGORITHMS))
                .set_other_audience_verifier_fn(|_| true)
                .set_time_fn(move || (UNIX_EPOCH + since_1970).into());
            let token = tokens
                .id_token()
                .ok_or_else(|| unusable("token endpoint", "it gave no ID token"))?;
            let invalid =
                |why: &str| start_again(&format!("The ID token is not valid: {}.", cut(why)));
            let verified = token.claims(&verifier, &Nonce::new(attempt.nonce.clone()));
            let verified = verified.map_err(|error| invalid(&causes(&error)))?;
            let claims = Claims::of(verified)?;
            claims.check_token(self.config, self.clock.now()).map_err(invalid)?;
            (claims, verified.subject().clone())
        };
        if claims.are_incomplete(self.config)
            && let Ok(request) = client.user_info(tokens.access_token().clone(), Some(subject))
        {
            let userinfo: UserInfoClaims<Claims, CoreGenderClaim> =
                (request.request_async(&self.transport).await)
                    .map_err(|error| unusable("userinfo", &causes(&error)))?;
            claims.complete_from(Claims::of(&userinfo)?);
        }
        Ok(claims)
    }
}

fn redirect_url(attempt: &Attempt) -> Result<RedirectUrl> {
    RedirectUrl::new(attempt.redirect_uri.clone())
        .map_err(|why| Error::invalid("Host or X-Forwarded-Host", why))
}

fn unusable(part: &str, why: &str) -> Error {
    let message = format!("Keyward cannot use the identity provider's {part}: {}.", cut(why));
    Error::new(Code::DependencyUnavailable, &message).retry_after(1).caused_by(message)
}

/// The library's errors say what went wrong only in their sources.
fn causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

fn cut(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(MOST_QUOTED).collect()
}
