//! `GET /api/tenants`

use keyward_api::prelude::*;
use keyward_manage::tenants::TenantRecord;
use keyward_store::keys::BY_KIND;

pub fn route() -> Route {
    Route::get("/api/tenants", "ListTenants")
        .summary("List tenants, newest first")
        .admin()
        .uses(&[Grant::query_index(Table::Keys, &BY_KIND)])
        .handler(list_tenants)
}

#[derive(Serialize, ToSchema)]
struct TenantList {
    tenants: Vec<TenantRecord>,
    cursor: Option<String>,
}

async fn list_tenants(call: &mut Call<Caller>, paged: Paged<NoFilter>) -> Result<TenantList> {
    let page = call.work.store().list_tenants(&paged.request).await?.map(TenantRecord::from);
    Ok(TenantList { tenants: page.items, cursor: paged.cursor(page.next) })
}
