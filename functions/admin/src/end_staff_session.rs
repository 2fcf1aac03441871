//! `DELETE /api/staff-sessions/{id}`

use keyward_api::prelude::*;
use keyward_manage::credentials::revocation::{self, Deleted};
use keyward_manage::credentials::staff;

pub fn route() -> Route {
    Route::delete("/api/staff-sessions/{id}", "EndStaffSession")
        .summary("End a staff session and its portals. For a cascade, give its id to DELETE /api/keys/{key}")
        .admin(Admins::Owner)
        .ends_a_credential()
        .uses(permissions::REVOKE_CREDENTIAL)
        .lacks(&["since"])
        .handler(end_staff_session)
}

async fn end_staff_session(call: &mut Call<Caller>, (): ()) -> Result<Deleted> {
    let session = staff::find(&call.work, &call.path_id("id", "staff session")?).await?;
    revocation::revoke(&mut call.work, &session)
}
