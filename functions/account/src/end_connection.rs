//! `DELETE /v1/auth/connections/{id}`

use keyward_api::prelude::*;
use keyward_manage::credentials::connections;
use keyward_manage::credentials::revocation::Deleted;

pub fn route() -> Route {
    Route::delete("/v1/auth/connections/{id}", "EndConnection")
        .summary("End a connection that the caller can list, and with it its tokens")
        .any_key()
        .or_roles(&[Role::Portal])
        .ends_a_credential()
        .uses(permissions::END_CONNECTION)
        .handler(end_connection)
}

async fn end_connection(call: &mut Call<Caller>, (): ()) -> Result<Deleted> {
    let id = call.path_id("id", "connection")?;
    connections::end(&mut call.work, &id).await
}
