//! `POST /v1/console/session`

use keyward_api::prelude::*;
use keyward_core::credentials::kind::Kind;
use keyward_core::time::Timestamp;
use keyward_manage::credentials;

pub fn route() -> Route {
    Route::post("/v1/console/session", "StartPortalSession")
        .summary("Spend a portal link's token on an hour in the console")
        .roles(&[Role::PortalLink])
        .about_own_session()
        .status(201)
        .uses(permissions::SPEND_TOKEN)
        .uses(permissions::ISSUE)
        .handler(start_session)
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct PortalSession {
    /// Sent as an API key would be. It is never shown again.
    token: String,
    expires_at: Timestamp,
}

async fn start_session(call: &mut Call<Caller>, (): ()) -> Result<PortalSession> {
    let Kind::PortalLink(issuer) = credentials::spend_token(&mut call.work).await?.kind else {
        return Err(Error::internal("the gate let in something other than a portal link"));
    };
    let token = credentials::issue_token(&mut call.work, Kind::Portal(issuer)).await?;
    Ok(PortalSession { token: token.secret.expose().to_owned(), expires_at: token.expires_at })
}
