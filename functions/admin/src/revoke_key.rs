//! `DELETE /api/keys/{key}`

use keyward_api::prelude::*;
use keyward_manage::keys::{self, Deleted};

pub fn route() -> Route {
    Route::delete("/api/keys/{key}", "RevokeKey")
        .summary("Revoke a key, by its id or by the whole key")
        .admin()
        .errors(&[Code::Conflict])
        .uses(&[Grant::new(Table::Keys, Action::Update)])
        .handler(revoke_key)
}

async fn revoke_key(call: &mut Call<Caller>, (): ()) -> Result<Deleted> {
    let key = keys::find_by_id_or_secret(&call.work, &call.path_id::<String>("key")?).await?;
    keys::revoke(&mut call.work, &key)
}
