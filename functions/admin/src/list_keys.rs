//! `GET /api/keys`

use keyward_api::prelude::*;
use keyward_core::audit::ActorName;
use keyward_core::credentials::key::Status;
use keyward_core::id::TenantId;
use keyward_manage::credentials::keys::{self, KeyList};
use keyward_store::credentials::keys::KeyFilter;
use keyward_store::db::index::{BY_KIND, BY_TENANT};
use keyward_store::search::{SEARCH, Term};

pub fn route() -> Route {
    Route::get("/api/keys", "ListKeys")
        .summary("List keys, newest first, or search them")
        .admin(Admins::All)
        .uses(&[
            Permission::query_index(Table::Keys, &BY_KIND),
            Permission::query_index(Table::Keys, &BY_TENANT),
            SEARCH,
        ])
        .handler(list_keys)
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Filter {
    #[param(value_type = Option<String>)]
    tenant_id: Option<TenantId>,
    /// Revoked keys are listed only when asked for, or searched for.
    #[param(inline)]
    status: Option<Status>,
    /// A key's id, its prefix, or the start of its prefix or name, in any case. For a whole key, use `POST /api/keys/find`.
    q: Option<String>,
    /// The id of the credential that made them, or `cli`. One page searches 1,000 keys at most, so some may be empty.
    #[param(value_type = Option<String>)]
    created_by: Option<ActorName>,
    /// `false` leaves out `total`, which is slow to count.
    total: Option<bool>,
}

async fn list_keys(call: &mut Call<Caller>, paged: Paged<Filter>) -> Result<KeyList> {
    let filter = KeyFilter {
        tenant: paged.filter.tenant_id.clone(),
        status: paged.filter.status,
        search: paged.filter.q.as_deref().and_then(Term::new),
        created_by: paged.filter.created_by.clone(),
        ..KeyFilter::default()
    };
    let counted = paged.filter.total != Some(false);
    keys::list(&call.work, &filter, &paged.request, counted, |next| paged.cursor(next)).await
}
