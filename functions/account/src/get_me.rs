//! `GET /v1/auth/api-keys/me`

use keyward_api::prelude::*;
use keyward_manage::KeyRecord;

pub fn route() -> Route {
    Route::get("/v1/auth/api-keys/me", "GetOwnKey")
        .summary("Show the calling key")
        .any_key()
        .handler(get_me)
}

async fn get_me(call: &mut Call<Caller>, (): ()) -> Result<KeyRecord> {
    Ok(KeyRecord::of_caller(&call.caller, call.work.now))
}
