//! `POST /api/tenants/{id}/portal-link`

use keyward_api::prelude::*;
use keyward_core::credentials::kind::{Issuer, Kind};
use keyward_core::time::Timestamp;
use keyward_manage::credentials::{self, Terms, Token};
use keyward_manage::tenants;

pub fn route() -> Route {
    Route::post("/api/tenants/{id}/portal-link", "CreatePortalLink")
        .summary("Make a link that signs a tenant in to the console, once, within 5 minutes")
        .admin(Admins::Backend)
        .lacks(&[
            "scopes",
            "tier",
            "readOnly",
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

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct PortalLink {
    /// `null` in an idempotent replay.
    #[schema(value_type = Option<String>, required)]
    url: String,
    expires_at: Timestamp,
}

async fn create_portal_link(call: &mut Call<Caller>, (): ()) -> Result<PortalLink> {
    let tenant = tenants::find_stored(&call.work, &call.path_id("id", "tenant")?).await?;
    call.work.may_open_portal(&tenant)?;
    let admin = call.caller.key();
    let (id, is_static) = (Some(admin.id.clone()), admin.configured_in().is_some());
    let (stored, configured) = if is_static { (None, id) } else { (id, None) };
    let kind = Kind::PortalLink(Issuer { stored, configured });
    let terms = Terms { kind, name: None, subaccount: None, expires_at: None };
    let Token { secret, expires_at } =
        Token::of(credentials::issue_to(&mut call.work, &tenant, terms).await?)?;

    let start = call.request.public_url(&call.work.services.settings)?;
    // The token is in the fragment, which no server or log sees.
    let token: String = form_urlencoded::byte_serialize(secret.expose().as_bytes()).collect();
    Ok(PortalLink { url: format!("{start}/console#token={token}"), expires_at })
}
