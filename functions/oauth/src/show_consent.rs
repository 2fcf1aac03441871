//! `GET /oauth/consent`

use keyward_api::oauth::PAGES;
use keyward_api::prelude::*;

use crate::consent::Consent;
use crate::page::{self, Customer};
use crate::server;

pub fn route() -> Route {
    server::anonymous(Route::get(PAGES[1], "ShowConsent"))
        .summary("Ask a customer whom you have signed in whether to connect an application")
        .web_page(page::error)
        .uses(keyward_auth::PERMISSIONS)
        .handler(show_consent)
}

/// As a portal link with a `challenge` gives them.
#[derive(Deserialize, IntoParams)]
struct ConsentLink {
    challenge: String,
    link: String,
}

async fn show_consent(
    call: &mut Call<Anyone>,
    input: Result<FormQuery<ConsentLink>>,
) -> Result<WebPage> {
    let setting = server::enter(call).await?;
    let FormQuery(ConsentLink { challenge, link }) = input?;
    let consent = Consent::resume(call, challenge, setting).await?;
    let caller = consent.linked_customer(call, &link).await?;
    let tenant = caller.tenant();
    let account = tenant.name.as_ref().map_or(tenant.id.as_str(), |name| name.as_str());
    let customer = Customer::Linked { link: &link, account };
    consent.ask(&call.work, consent.scopes(|scope| caller.has_scope(scope))?, customer).await
}
