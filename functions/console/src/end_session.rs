//! `DELETE /v1/console/session`

use keyward_api::prelude::*;
use keyward_manage::credentials::keys;
use keyward_manage::credentials::revocation::{self, Deleted};

pub fn route() -> Route {
    Route::delete("/v1/console/session", "EndPortalSession")
        .summary("Sign a portal session or a staff session out")
        .roles(&[Role::Portal, Role::Staff])
        .about_own_session()
        .ends_a_credential()
        .uses(permissions::REVOKE_CREDENTIAL)
        .handler(end_session)
}

async fn end_session(call: &mut Call<Caller>, (): ()) -> Result<Deleted> {
    let session = keys::find(&call.work, call.caller.key_id()).await?;
    revocation::revoke(&mut call.work, &session)
}
