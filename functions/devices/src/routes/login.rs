//! `POST /v1/auth/login`

use keyward_api::prelude::*;
use keyward_core::credentials::kind::Kind;
use keyward_core::fields::Name;
use keyward_core::id::KeyId;
use keyward_manage::credentials::{self, Terms};

pub fn route() -> Route {
    Route::post("/v1/auth/login", "Login")
        .summary("Get a device key")
        .roles(&[Role::Session])
        .signed(keyward_signed::read)
        .status(201)
        .errors(&[Code::ReachExceeded])
        .uses(permissions::ISSUE)
        .handler(login)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewDevice {
    device_label: Option<Name>,
    /// Defaults to the session key's pin.
    subaccount: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct MintedDeviceKey {
    device_key_id: KeyId,
    /// Goes in `X-Device-Key`. It is never shown again.
    secret: String,
}

async fn login(call: &mut Call<Caller>, Json(new): Json<NewDevice>) -> Result<MintedDeviceKey> {
    let subaccount = call.caller.narrow(new.subaccount)?;
    let (key, secret) = credentials::issue(
        &mut call.work,
        Terms { kind: Kind::Device, name: new.device_label, subaccount, ..Terms::default() },
    )
    .await?;
    Ok(MintedDeviceKey { device_key_id: key.id, secret: secret.expose().to_owned() })
}
