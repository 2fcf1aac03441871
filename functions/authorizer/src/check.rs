//! `GET /v1/auth/check`

mod asked;

use keyward_api::prelude::*;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use self::asked::{AlreadyRead, demand};

/// What a subject cannot hold as it is in a header. All that is not ASCII is encoded too.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'"').add(b',');

pub fn route() -> Route {
    Route::get("/v1/auth/check", "CheckRequest")
        .summary("Forward auth: judge a client's own headers, for nginx, Caddy or Traefik")
        .forwarded(demand)
        .errors(&[Code::InsufficientScope, Code::FeatureNotInTier, Code::AdminRequired])
        .hot()
        .handler(check)
}

/// All six headers are always sent, so that a proxy which copies them overwrites any that the client forged.
async fn check(call: &mut Call<Option<Caller>>, _: AlreadyRead) -> Result<Document> {
    let of = |part: fn(&Caller) -> String| call.caller.as_ref().map(part).unwrap_or_default();
    let pin =
        |caller: &Caller| caller.pinned_subaccount().map(|pin| pin.to_string()).unwrap_or_default();
    let subject = |caller: &Caller| {
        let subject = caller.token().and_then(|token| token.subject);
        subject.map(|it| utf8_percent_encode(it.as_str(), ESCAPED).to_string()).unwrap_or_default()
    };
    let headers = vec![
        ("x-keyward-subject", of(subject)),
        ("x-keyward-subaccount", of(pin)),
        ("x-keyward-key-id", of(|caller| caller.key_id().to_string())),
        ("x-keyward-tenant-id", of(|caller| caller.tenant_id().to_string())),
        ("x-keyward-charge-id", of(|caller| caller.charge_id().to_owned())),
        ("x-keyward-scopes", of(|caller| caller.key().shown_scopes().join(","))),
    ];
    Ok(Document {
        content_type: "application/json",
        body: r#"{"success":true,"data":{}}"#.to_owned(),
        headers,
    })
}
