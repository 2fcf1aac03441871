//! `GET /oauth/authorize`

use keyward_api::oauth::PAGES;
use keyward_api::prelude::*;
use keyward_auth::render;
use keyward_core::credentials::connection::{
    Authorization, CHALLENGE_LIFE, Challenge, OAuthSetting, RedirectUri,
};
use keyward_core::credentials::scope::Scopes;

use crate::application::Application;
use crate::browser::Browser;
use crate::consent::Consent;
use crate::{grant_token, page, server};

pub const PATH: &str = PAGES[0];
const MAX_STATE_BYTES: usize = 1_500;

pub fn route() -> Route {
    server::anonymous(Route::get(PATH, "Authorize"))
        .summary("Begin to connect an application: the code flow, with PKCE")
        .web_page(page::error)
        .handler(authorize)
}

#[derive(Deserialize, IntoParams)]
struct AuthorizationRequest {
    #[param(example = "code")]
    response_type: String,
    /// A registered id, or the URL of a client id metadata document.
    client_id: String,
    /// One of the client's own. On loopback, its port may differ.
    redirect_uri: String,
    code_challenge: String,
    #[param(example = "S256")]
    code_challenge_method: String,
    /// One of the setting's `resources`.
    resource: String,
    /// Scopes, with spaces between them. Left out, it is all of the setting's.
    scope: Option<String>,
    state: Option<String>,
}

/// No error is sent to the redirect URI: anyone can register one, so that would make this route an open redirector.
async fn authorize(
    call: &mut Call<Anyone>,
    input: Result<FormQuery<AuthorizationRequest>>,
) -> Result<WebPage> {
    let setting = server::enter(call).await?;
    let FormQuery(asked) = input?;
    for (name, given, only) in [
        ("response_type", &asked.response_type, "code"),
        ("code_challenge_method", &asked.code_challenge_method, "S256"),
    ] {
        if given != only {
            return Err(Error::invalid(name, format!("must be {only}")));
        }
    }
    if asked.state.as_ref().is_some_and(|state| state.len() > MAX_STATE_BYTES) {
        return Err(Error::invalid("state", format!("must be at most {MAX_STATE_BYTES} bytes")));
    }
    let unlisted =
        || Error::invalid("resource", "is not one that applications can be connected to here");
    let resource = setting.resource(&asked.resource).ok_or_else(unlisted)?;
    let scopes = scopes_in(asked.scope.as_deref(), &setting)?;
    let redirect_uri: RedirectUri = asked.redirect_uri.parse().in_field("redirect_uri")?;
    let Application { name, redirect_uris, publisher } =
        Application::find(&call.work, &asked.client_id).await?;
    if !redirect_uris.iter().any(|own| own.allows(&redirect_uri)) {
        return Err(Error::invalid("redirect_uri", "is not one of this application's"));
    }
    let request = Authorization::new(
        &asked.client_id,
        publisher,
        redirect_uri,
        resource,
        asked.code_challenge,
    )
    .ok_or_else(|| {
        Error::invalid("code_challenge", "must be a SHA-256, in 43 characters of URL-safe base64")
    })?;

    let (work, keyring) = (&call.work, call.work.keyring().await?);
    let issuer = call.request.public_url(&work.services.settings)?;
    let browser = Browser::of(&call.request, &issuer, &work.services.random);
    let challenge = Challenge {
        request,
        name,
        scopes,
        state: asked.state,
        issuer,
        browser: browser.hash(&keyring.ring),
        expires_at: work.now + CHALLENGE_LIFE,
    };
    let text = challenge.signed(&keyring.ring)?;
    let mut answer = match &setting.login_url {
        Some(url) => page::redirect(server::with_query(url.as_str(), [("challenge", Some(&text))])),
        None => Consent { challenge, text, setting }.ask_for_a_key(work, None).await?,
    };
    render::set_headers(&mut answer.0, [("set-cookie", browser.set_cookie())]);
    Ok(answer)
}

/// Those of the setting's scopes that were asked for. `None` is all of them.
fn scopes_in(asked: Option<&str>, setting: &OAuthSetting) -> Result<Option<Scopes>> {
    let asked: Vec<_> = grant_token::scope_words(asked.unwrap_or_default()).collect();
    match setting.scopes.filtered(|scope| asked.contains(&scope)) {
        _ if asked.is_empty() => Ok(None),
        offered if offered == setting.scopes => Ok(None),
        offered if offered.is_empty() => {
            Err(Error::invalid("scope", "names none that an application can be given here"))
        }
        offered => Ok(Some(offered)),
    }
}
