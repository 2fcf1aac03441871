//! `GET /api/keys`

use keyward_api::prelude::*;
use keyward_core::id::TenantId;
use keyward_core::key::Status;
use keyward_manage::keys::{self, KeyList};
use keyward_store::index::{BY_KIND, BY_TENANT};
use keyward_store::keys::KeyFilter;

pub fn route() -> Route {
    Route::get("/api/keys", "ListKeys")
        .summary("List keys, newest first")
        .admin()
        .uses(&[
            Grant::query_index(Table::Keys, &BY_KIND),
            Grant::query_index(Table::Keys, &BY_TENANT),
        ])
        .handler(list_keys)
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Filter {
    #[param(value_type = Option<String>)]
    tenant_id: Option<TenantId>,
    /// Revoked keys are listed only when asked for.
    #[param(inline)]
    status: Option<Status>,
}

async fn list_keys(call: &mut Call<Caller>, paged: Paged<Filter>) -> Result<KeyList> {
    let filter = KeyFilter {
        tenant: paged.filter.tenant_id.clone(),
        status: paged.filter.status,
        ..KeyFilter::default()
    };
    let list = keys::list(&call.work, &filter, &paged.request).await?;
    Ok(KeyList { cursor: paged.cursor(list.cursor), ..list })
}
