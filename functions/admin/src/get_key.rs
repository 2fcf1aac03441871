//! `GET /api/keys/{key}`

use keyward_api::prelude::*;
use keyward_manage::KeyRecord;
use keyward_manage::actions::{self, ActionsQuery};
use keyward_manage::credentials::keys;

pub fn route() -> Route {
    Route::get("/api/keys/{key}", "GetKey")
        .summary("Show a key, by its id")
        .admin(Admins::All)
        .handler(get_key)
}

async fn get_key(
    call: &mut Call<Caller>,
    AddedQuery(query): AddedQuery<ActionsQuery>,
) -> Result<KeyRecord> {
    let key = keys::find(&call.work, &call.path_id("key", "key")?).await?;
    let actions = match query.is_asked() {
        true => Some(actions::on_any_key(&call.work, &key).await?),
        false => None,
    };
    Ok(KeyRecord { actions, ..keys::record(&call.work, key).await? })
}
