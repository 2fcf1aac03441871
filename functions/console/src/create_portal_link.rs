//! `POST /api/tenants/{id}/portal-link`

use keyward_api::prelude::*;
use keyward_core::audit::PersonName;
use keyward_core::credentials::connection::Challenge;
use keyward_core::credentials::kind::{Issuer, Kind};
use keyward_core::text::digest;
use keyward_core::time::Timestamp;
use keyward_manage::credentials::{self, Terms, Token};
use keyward_manage::tenants;

pub fn route() -> Route {
    Route::post("/api/tenants/{id}/portal-link", "CreatePortalLink")
        .summary("Make a link that signs a tenant in to the console, or to one consent page, once, within 5 minutes")
        .admin(Admins::Backend)
        .lacks(&[
            "scopes",
            "tier",
            "subaccount",
            "expiresAt",
            "expiresInSeconds",
            "ttl",
        ])
        .status(201)
        .errors(&[Code::Conflict])
        .uses(permissions::ISSUE)
        .secrets(&["/url"])
        .personal()
        .handler(create_portal_link)
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct NewPortalLink {
    /// What your `loginUrl` was sent. The link then opens only the consent page, and only in the browser that began.
    challenge: Option<String>,
    /// Your own name for the person who will open it. It is the `person` of their audit entries, which the tenant can read.
    user: Option<PersonName>,
    /// With `true`, the portal shows everything and changes nothing.
    read_only: Option<bool>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct PortalLink {
    /// `null` in an idempotent replay.
    #[schema(value_type = Option<String>, required)]
    url: String,
    expires_at: Timestamp,
}

async fn create_portal_link(
    call: &mut Call<Caller>,
    AddedJson(new): AddedJson<NewPortalLink>,
) -> Result<PortalLink> {
    let only_reads = new.read_only == Some(true);
    if only_reads && new.challenge.is_some() {
        let why = "cannot be true with a challenge, since connecting an application is a change";
        return Err(Error::invalid("readOnly", why));
    }
    let tenant = tenants::find_stored(&call.work, &call.path_id("id", "tenant")?).await?;
    call.work.may_open_portal(&tenant)?;
    let admin = call.caller.key();
    let (id, is_static) = (Some(admin.id.clone()), admin.configured_in().is_some());
    let (stored, configured) = if is_static { (None, id) } else { (id, None) };
    let issuer = Issuer { stored, configured, opened_by: admin.person.clone() };
    let start = call.request.public_url(&call.work.services.settings)?;
    let (kind, page) = match new.challenge {
        // The token is in the fragment, which no server or log sees.
        None => (Kind::PortalLink(issuer), "/console#token=".to_owned()),
        // This token is of no use without the browser's cookie, so the page can be served with no script.
        Some(text) => {
            if Challenge::open(&text, &call.work.keyring().await?.ring, call.work.now)?.issuer
                != start
            {
                let why = format!(
                    "was issued at another URL than {start}. Call Keyward where browsers reach it, or set KEYWARD_PUBLIC_URL"
                );
                return Err(Error::invalid("challenge", why));
            }
            (
                Kind::ConsentLink { issuer, challenge: digest(&text) },
                format!("/oauth/consent?challenge={text}&link="),
            )
        }
    };
    let terms = Terms { kind, person: new.user, only_reads, ..Terms::default() };
    let Token { secret, expires_at } =
        Token::of(credentials::issue_to(&mut call.work, &tenant, terms).await?)?;

    let token: String = form_urlencoded::byte_serialize(secret.expose().as_bytes()).collect();
    Ok(PortalLink { url: format!("{start}{page}{token}"), expires_at })
}
