//! `GET /v1/auth/api-keys/{id}`

use keyward_api::prelude::*;
use keyward_core::credentials::scope::AUTH_MANAGE;
use keyward_manage::KeyRecord;
use keyward_manage::actions::{self, ActionsQuery};
use keyward_manage::credentials::{keys, self_service};

pub fn route() -> Route {
    Route::get("/v1/auth/api-keys/{id}", "GetTenantKey")
        .summary("Show one of the tenant's keys")
        .scopes(&[AUTH_MANAGE])
        .or_roles(&[Role::Portal])
        .handler(get_key)
}

async fn get_key(
    call: &mut Call<Caller>,
    AddedQuery(query): AddedQuery<ActionsQuery>,
) -> Result<KeyRecord> {
    let key = self_service::find(&call.work, &call.path_id("id", "key")?).await?;
    let actions = query.is_asked().then(|| actions::on_own_key(&call.work, &key)).transpose()?;
    Ok(KeyRecord { actions, ..keys::record(&call.work, key.into_issued()).await? })
}
