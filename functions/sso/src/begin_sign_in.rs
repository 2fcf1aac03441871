//! `POST /v1/console/sso`

use keyward_api::prelude::*;

use crate::attempt::Attempt;
use crate::provider::Provider;
use crate::{Config, PER_MINUTE};

pub fn route() -> Route {
    Route::post("/v1/console/sso", "BeginSignIn")
        .summary("Begin a staff member's sign-in at the identity provider")
        .open()
        .reads_secrets()
        .throttled()
        .errors(&[Code::NotFound, Code::RateLimitExceeded, Code::DependencyUnavailable])
        // For the mark that shows whether the pepper is the tables' own.
        .uses(&[Permission::new(Table::Keys, Action::Get)])
        .slow()
        .handler(begin_sign_in)
}

#[derive(Serialize, ToSchema)]
struct BegunSignIn {
    /// The provider's page. It sends the browser back to `/console`, with `code` and `state`.
    url: String,
    /// Keep it in the browser, and send it with them within 10 minutes.
    attempt: String,
}

async fn begin_sign_in(call: &mut Call<Anyone>, (): ()) -> Result<BegunSignIn> {
    let (work, services) = (&call.work, &call.work.services);
    let config = Config::current(services).await?;
    call.throttle(PER_MINUTE).await?;
    let console = format!("{}/console", call.request.public_url(&services.settings)?);
    let attempt = Attempt::new(&config, console, work);
    let url = Provider::discover(&config, services).await?.authorization_url(&attempt)?;
    Ok(BegunSignIn { url, attempt: attempt.signed(&work.keyring().await?.ring)? })
}
