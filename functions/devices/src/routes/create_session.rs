//! `POST /v1/auth/sessions`

use keyward_api::prelude::*;
use keyward_core::credentials::kind::Kind;
use keyward_core::time::Timestamp;
use keyward_manage::credentials::{self, Terms, keys};
use keyward_signed::{PublicKey, SignatureType};

use crate::sessions::{NEVER, Session};

pub fn route() -> Route {
    Route::post("/v1/auth/sessions", "CreateSession")
        .summary("Authorise an Ed25519 session key")
        .roles(&[Role::Master])
        .signed(keyward_signed::read)
        .status(201)
        .errors(&[Code::ReachExceeded, Code::Conflict])
        .uses(permissions::ISSUE)
        .uses(&[Permission::new(Table::Keys, Action::Query)])
        .handler(create_session)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewSession {
    /// Standard base64 of 32 bytes.
    public_key: String,
    /// Unix milliseconds, or 18446744073709551615 for never. It may be a string, since JavaScript cannot write that number.
    valid_until: ValidUntil,
    /// Defaults to the master key's pin.
    subaccount: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected Unix milliseconds, or 18446744073709551615 for never")]
enum ValidUntil {
    Number(u64),
    Text(String),
}

async fn create_session(call: &mut Call<Caller>, Json(new): Json<NewSession>) -> Result<Session> {
    let public_key = PublicKey::parse(SignatureType::Ed25519, "public_key", &new.public_key)?;
    let valid_until = match new.valid_until {
        ValidUntil::Number(millis) => millis,
        ValidUntil::Text(text) => {
            text.parse().map_err(|_| Error::invalid("valid_until", "must be a whole number"))?
        }
    };
    let expires_at = (valid_until != NEVER)
        .then(|| Timestamp::from_millis(valid_until.try_into().unwrap_or(i64::MAX)));
    keys::checks::expiry_in("valid_until", expires_at, call.work.now)?;
    let kind =
        Kind::Session { public_key: public_key.to_base64(), master: call.caller.key_id().clone() };
    let terms = Terms {
        kind,
        subaccount: call.caller.narrow(new.subaccount)?,
        expires_at,
        ..Terms::default()
    };
    credentials::register(&mut call.work, call.caller.tenant(), &public_key.fingerprint(), terms)
        .await?
        .try_into()
}
