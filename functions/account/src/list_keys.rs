//! `GET /v1/auth/api-keys`

use keyward_api::prelude::*;
use keyward_core::audit::ActorName;
use keyward_core::credentials::key::Status;
use keyward_core::credentials::scope::AUTH_MANAGE;
use keyward_manage::credentials::keys::{self, KeyList};
use keyward_store::credentials::keys::KeyFilter;
use keyward_store::db::index::BY_TENANT;

pub fn route() -> Route {
    Route::get("/v1/auth/api-keys", "ListTenantKeys")
        .summary("List the tenant's keys, newest first")
        .scopes(&[AUTH_MANAGE])
        .or_roles(&[Role::Session, Role::Portal])
        .signed(keyward_signed::read)
        .uses(&[Permission::query_index(Table::Keys, &BY_TENANT)])
        .handler(list_keys)
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Filter {
    /// Revoked keys are listed only when asked for.
    #[param(inline)]
    status: Option<Status>,
    /// The id of the credential that made them, or `cli`. One page searches 1,000 keys at most, so some may be empty.
    #[param(value_type = Option<String>)]
    created_by: Option<ActorName>,
    /// `false` leaves out `total`, which is slow to count.
    total: Option<bool>,
}

async fn list_keys(call: &mut Call<Caller>, paged: Paged<Filter>) -> Result<KeyList> {
    let filter = KeyFilter {
        status: paged.filter.status,
        created_by: paged.filter.created_by.clone(),
        ..call.caller.key_filter()
    };
    let counted = paged.filter.total != Some(false);
    keys::list(&call.work, &filter, &paged.request, counted, |next| paged.cursor(next)).await
}
