//! `GET /v1/auth/device-keys`

use keyward_api::prelude::*;
use keyward_core::fields::Name;
use keyward_core::id::KeyId;
use keyward_core::kind::Family;
use keyward_core::time::Timestamp;
use keyward_manage::keys::Working;

use crate::{LASTING, LIST};

pub fn route() -> Route {
    Route::get("/v1/auth/device-keys", "ListDeviceKeys")
        .summary("List the device keys that work, newest first")
        .roles(LASTING)
        .signed(keyward_signed::read)
        .uses(&[LIST])
        .handler(list_device_keys)
}

#[derive(Serialize, ToSchema)]
struct DeviceKeyList {
    device_keys: Vec<DeviceKey>,
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct DeviceKey {
    device_key_id: KeyId,
    /// The secret's first 8 characters.
    prefix: String,
    device_label: Option<Name>,
    subaccount: Option<u32>,
    created_at: Timestamp,
    last_used_at: Option<Timestamp>,
    /// When it ends if it is not used again.
    expires_at: Option<Timestamp>,
}

async fn list_device_keys(
    call: &mut Call<Caller>,
    paged: Paged<NoFilter>,
) -> Result<DeviceKeyList> {
    let page = crate::list(call, Family::Devices, &paged.request).await?;
    let page = page.map(|Working { key, last_used_at }| DeviceKey {
        device_key_id: key.id,
        prefix: key.hint.prefix,
        device_label: key.policy.name,
        subaccount: key.policy.subaccount,
        created_at: key.created_at,
        last_used_at,
        expires_at: key.policy.expires_at,
    });
    Ok(DeviceKeyList { device_keys: page.items, cursor: paged.cursor(page.next) })
}
