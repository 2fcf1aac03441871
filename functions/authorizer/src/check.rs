//! `GET /v1/auth/check`

use keyward_api::gateway::Request;
use keyward_api::prelude::*;
use keyward_auth::Demand;

pub fn route() -> Route {
    Route::get("/v1/auth/check", "CheckRequest")
        .summary("Forward auth: judge a client's own headers, for nginx, Caddy or Traefik")
        .forwarded(demand)
        .errors(&[
            Code::InsufficientScope,
            Code::FeatureNotInTier,
            Code::AdminRequired,
            Code::UntrustedProxy,
        ])
        .handler(check)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Asked {
    /// The key needs all of them. Separate several with commas, or repeat the parameter.
    #[param(example = "orders:read")]
    scope: Option<String>,
    feature: Option<String>,
    /// In credits: 1 unless given.
    #[param(maximum = 1_000)]
    cost: Option<u32>,
    /// Lets in a client with no key, where the public tier is on.
    public: Option<bool>,
}

fn demand(request: &Request) -> Result<Demand> {
    // A proxy's variable that was never set must not mean that no scope is needed.
    if let Some((name, _)) = form_urlencoded::parse(request.query.as_bytes())
        .find(|(_, value)| value.trim_matches([' ', ',']).is_empty())
    {
        return Err(Error::invalid(
            &keyward_core::text::quoted(&name),
            "is empty; give it a value or leave it out",
        ));
    }
    let Query::<Asked>(asked) = Query::from_text(&request.query)?;
    let scopes = asked.scope.unwrap_or_default().parse().in_field("scope")?;
    crate::demand(&scopes, asked.feature.as_deref(), asked.cost, asked.public.unwrap_or(false))
        .in_field("cost")
}

/// All four headers are always sent, so that a proxy which copies them overwrites any that the client forged.
async fn check(call: &mut Call<Option<Caller>>, _: Query<Asked>) -> Result<Document> {
    let of = |part: fn(&Caller) -> String| call.caller.as_ref().map(part).unwrap_or_default();
    let pin =
        |caller: &Caller| caller.pinned_subaccount().map(|pin| pin.to_string()).unwrap_or_default();
    let headers = vec![
        ("x-keyward-subaccount", of(pin)),
        ("x-keyward-key-id", of(|caller| caller.key_id().to_string())),
        ("x-keyward-tenant-id", of(|caller| caller.tenant_id().to_string())),
        ("x-keyward-scopes", of(|caller| caller.key().shown_scopes().join(","))),
    ];
    Ok(Document {
        content_type: "application/json",
        body: r#"{"success":true,"data":{}}"#.to_owned(),
        headers,
    })
}
