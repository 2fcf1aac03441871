//! `POST /oauth/consent`

use keyward_api::gateway::Request;
use keyward_api::oauth::PAGES;
use keyward_api::prelude::*;
use keyward_auth::Presented;
use keyward_core::secrets::secret::ApiKey;
use keyward_manage::Actor;
use keyward_manage::credentials::{self, connections};

use crate::consent::Consent;
use crate::{page, server};

pub fn route() -> Route {
    server::anonymous(Route::post(PAGES[1], "DecideConsent"))
        .summary("Take the consent page's answer, and send the browser back to the application")
        .web_page(page::error)
        .uses(keyward_auth::PERMISSIONS)
        .uses(permissions::ISSUE)
        .uses(permissions::SPEND_TOKEN)
        .uses(permissions::FIND_CREDITS)
        .handler(decide_consent)
}

/// The consent page's form.
#[derive(Deserialize, ToSchema)]
struct ConsentForm {
    challenge: String,
    /// `allow`. Anything else refuses.
    decision: String,
    /// The scopes that the page showed. No other is granted.
    scope: Option<String>,
    /// The consent link's token.
    link: Option<String>,
    /// The API key, where there is no `loginUrl`.
    key: Option<String>,
}

async fn decide_consent(
    call: &mut Call<Anyone>,
    input: Result<Form<ConsentForm>>,
) -> Result<WebPage> {
    let setting = server::enter(call).await?;
    let Form(form) = input?;
    let consent = Consent::resume(call, form.challenge.clone(), setting).await?;
    if !is_from_the_page(&call.request, &consent.challenge.issuer) {
        return Err(Error::new(
            Code::ValidationFailed,
            "This answer did not come from the consent page. Connect again from the application.",
        ));
    }
    match &form.link {
        Some(link) => {
            call.work.actor = Actor::Caller(consent.linked_customer(call, link).await?);
            if form.decision == page::ALLOW {
                return connect(call, &consent, &form, None).await;
            }
            credentials::spend_token(&mut call.work).await?;
        }
        None if consent.setting.login_url.is_some() => {
            return Err(Error::new(
                Code::ValidationFailed,
                "You must sign in to connect an application. Connect again from the application.",
            ));
        }
        None if form.decision == page::ALLOW => {
            return match connect_with_a_key(call, &consent, &form).await {
                Err(problem) if problem.code.status() < 500 => {
                    call.work = call.work.fresh();
                    consent.ask_for_a_key(&call.work, Some(&problem)).await
                }
                outcome => outcome,
            };
        }
        None => {}
    }
    Ok(consent.answer("error", "access_denied"))
}

async fn connect_with_a_key(
    call: &mut Call<Anyone>,
    consent: &Consent,
    form: &ConsentForm,
) -> Result<WebPage> {
    let pasted = form.key.as_deref().map(str::trim).filter(|key| !key.is_empty());
    let key = Presented::token(
        pasted.ok_or_else(|| Error::new(Code::ApiKeyMissing, "Paste your API key."))?,
    );
    call.work.actor = Actor::Caller(consent.key_holder(call, key.clone()).await?);
    let Presented::Secret { secret, .. } = key else {
        return Err(Error::internal("the caller has no secret"));
    };
    connect(call, consent, form, Some(&secret)).await
}

async fn connect(
    call: &mut Call<Anyone>,
    consent: &Consent,
    form: &ConsentForm,
    pasted: Option<&ApiKey>,
) -> Result<WebPage> {
    let customer = call.work.hold_caller().await?;
    let was_shown =
        |scope: &str| form.scope.iter().flat_map(|it| it.split(' ')).any(|it| it == scope);
    let scopes = consent.scopes(|scope| was_shown(scope) && customer.has_scope(scope))?;
    let code =
        connections::create(&mut call.work, consent.challenge.clone(), scopes, pasted).await?;
    Ok(consent.answer("code", &code))
}

/// The cookie keeps other sites' forms out. This keeps out those of other hosts of the same site.
fn is_from_the_page(request: &Request, issuer: &str) -> bool {
    let is = |name: &str, expected: &str| request.headers.get(name).is_none_or(|it| it == expected);
    is("origin", issuer) && is("sec-fetch-site", "same-origin")
}
