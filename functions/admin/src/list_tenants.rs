//! `GET /api/tenants`

use keyward_api::prelude::*;
use keyward_manage::tenants::TenantRecord;
use keyward_store::index::BY_KIND;

pub fn route() -> Route {
    Route::get("/api/tenants", "ListTenants")
        .summary("List tenants, newest first")
        .admin()
        .uses(&[Grant::query_index(Table::Keys, &BY_KIND)])
        .handler(list_tenants)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Search {
    /// A tenant's id, or part of its name in any case. Each page is searched in turn, so some may be empty.
    q: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct TenantList {
    tenants: Vec<TenantRecord>,
    cursor: Option<String>,
}

async fn list_tenants(call: &mut Call<Caller>, paged: Paged<Search>) -> Result<TenantList> {
    let (store, wanted) = (call.work.store(), paged.filter.q.as_deref().unwrap_or_default());
    if let Ok(id) = wanted.parse()
        && let Some(tenant) = store.tenant(&id).await?
    {
        return Ok(TenantList { tenants: vec![tenant.into()], cursor: None });
    }
    let mut page = store.list_tenants(&paged.request).await?.map(TenantRecord::from);
    let wanted = wanted.to_lowercase();
    page.items.retain(|tenant| {
        tenant.name.as_ref().map_or("", |name| name.as_str()).to_lowercase().contains(&wanted)
    });
    Ok(TenantList { tenants: page.items, cursor: paged.cursor(page.next) })
}
