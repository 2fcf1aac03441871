//! `POST /v1/auth/logout`

use keyward_api::prelude::*;
use keyward_manage::keys::{self, Deleted};

pub fn route() -> Route {
    Route::post("/v1/auth/logout", "Logout")
        .summary("Revoke the calling device key")
        .roles(&[Role::Device])
        .ends_a_credential()
        .uses(grants::REVOKE_CREDENTIAL)
        .handler(logout)
}

async fn logout(call: &mut Call<Caller>, (): ()) -> Result<Deleted> {
    keys::log_out(&mut call.work).await
}
