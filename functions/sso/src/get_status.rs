//! `GET /v1/console/sso`

use keyward_api::prelude::*;
use secrecy::ExposeSecret;

use crate::Config;

pub fn route() -> Route {
    Route::get("/v1/console/sso", "GetSsoStatus")
        .summary("Say whether staff can sign in with SSO")
        .open()
        .reads_secrets()
        .errors(&[Code::DependencyUnavailable])
        .handler(get_status)
}

#[derive(Serialize, ToSchema)]
struct SsoStatus {
    /// Also `true` if the configuration is malformed. Beginning a sign-in then names the fault.
    enabled: bool,
}

async fn get_status(call: &mut Call<Anyone>, (): ()) -> Result<SsoStatus> {
    let text = call.work.services.secrets.sso().await?;
    let is_on = text.is_some_and(|it| !matches!(Config::parse(it.expose_secret()), Ok(None)));
    Ok(SsoStatus { enabled: is_on })
}
