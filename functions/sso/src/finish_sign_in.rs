//! `POST /v1/console/sso/session`

use keyward_api::prelude::*;
use keyward_core::credentials::admin::AdminRole;
use keyward_core::id::TenantId;
use keyward_core::text::quoted;
use keyward_manage::Work;
use keyward_manage::credentials::staff::{self, StaffSession};
use keyward_store::credentials::request_ids::SPEND;

use crate::attempt::{Attempt, start_again};
use crate::claims::Claims;
use crate::provider::Provider;
use crate::{Config, PER_MINUTE};

pub fn route() -> Route {
    Route::post("/v1/console/sso/session", "FinishSignIn")
        .summary("Trade the identity provider's code for a staff session")
        .open()
        .reads_secrets()
        .throttled()
        .max_body_bytes(16 * 1_024)
        .status(201)
        .errors(&[
            Code::SignInRefused,
            Code::IpNotAllowed,
            Code::NotFound,
            Code::RateLimitExceeded,
            Code::DependencyUnavailable,
        ])
        .uses(&[Permission::new(Table::Keys, Action::Get), SPEND])
        .uses(permissions::SIGN_IN)
        .slow()
        .handler(finish_sign_in)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SignInCallback {
    /// What `POST /v1/console/sso` gave.
    attempt: String,
    /// The parameters that the provider sent the browser back with.
    code: String,
    state: String,
    iss: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct StartedStaffSession {
    /// Sent as an API key would be. It is never shown again.
    token: String,
    #[serde(flatten)]
    session: StaffSession,
}

async fn finish_sign_in(
    call: &mut Call<Anyone>,
    Json(callback): Json<SignInCallback>,
) -> Result<StartedStaffSession> {
    call.throttle(PER_MINUTE).await?;
    let (work, services) = (&call.work, &call.work.services);
    let attempt = Attempt::open(&callback.attempt, &work.keyring().await?.ring, work.now)?;
    let config = Config::current(services).await?;
    attempt.check(&config, &callback.state, callback.iss.as_deref())?;
    let provider = Provider::discover(&config, services).await?;
    let claims = provider.claims_for(callback.code, &attempt).await?;

    // Only now is anything stored, so that an anonymous caller cannot fill a table.
    let (admins, id) = (TenantId::admin(), format!("sso-{}", attempt.state));
    if !work.store().spend_request_id(&admins, &id, attempt.began_at, work.now).await? {
        return Err(start_again("This sign-in has been used already."));
    }
    let person = claims.person(&config);
    let name = person.as_ref().ok().cloned();
    let (role, person) = match role_of(&claims, &config, work).and_then(|role| Ok((role, person?)))
    {
        Ok(both) => both,
        Err(refusal) => return staff::note_refusal(work, name, &refusal).await.and(Err(refusal)),
    };
    let (account, life) = (claims.account(&config), config.session_life());
    let (session, token) = staff::start(&mut call.work, person, &account, role, life).await?;
    Ok(StartedStaffSession { token: token.expose().to_owned(), session })
}

fn role_of(claims: &Claims, config: &Config, work: &Work) -> Result<AdminRole> {
    let refused = |why: String| Error::new(Code::SignInRefused, why);
    if claims.has_unverified_email() {
        let why = "Your identity provider says that your email address is not verified. Verify it there, and sign in again.";
        return Err(refused(why.to_owned()));
    }
    let (email, groups) = (claims.verified_email(), claims.groups(config));
    let role = config.roles.highest(email.as_deref(), &groups).ok_or_else(|| {
        let email = email.as_deref().map_or("no verified email address".to_owned(), quoted);
        let count = groups.len();
        let groups = format!("{count} group{}", if count == 1 { "" } else { "s" });
        refused(format!(
            "You have no role here. Your identity provider gave {email} and {groups}. Ask an owner for access."
        ))
    })?;
    let address = work.origin.address;
    if !work.services.settings.admin_cidrs.allows(address) {
        let from = address.map_or("An unknown IP address".to_owned(), |it| it.to_string());
        let why =
            format!("{from} is not in KEYWARD_ADMIN_CIDRS. Sign in from a listed IP address.");
        return Err(Error::new(Code::IpNotAllowed, why));
    }
    Ok(role)
}
