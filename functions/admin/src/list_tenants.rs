//! `GET /api/tenants`

use keyward_api::prelude::*;
use keyward_core::fields::ExternalId;
use keyward_core::tenants::tier::TierName;
use keyward_manage::tenants::filter::{self, TenantFilter, TenantStatus};
use keyward_manage::tenants::{self, TenantRecord};
use keyward_store::db::index::BY_KIND;
use keyward_store::search::SEARCH;

pub fn route() -> Route {
    Route::get("/api/tenants", "ListTenants")
        .summary("List tenants, newest first")
        .admin(Admins::All)
        .uses(&[Permission::query_index(Table::Keys, &BY_KIND), SEARCH])
        .handler(list_tenants)
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Search {
    /// A tenant's id, or part of its name in any case. Names that start with it are found first. For the rest, each page is searched in turn, so some may be empty.
    q: Option<String>,
    /// Finds the one tenant that has exactly this `externalId`.
    #[param(value_type = Option<String>)]
    external_id: Option<ExternalId>,
    /// With this, `status` or `nearLimit`, one page searches 1,000 tenants at most, so some may be empty.
    #[param(value_type = Option<String>)]
    tier: Option<TierName>,
    /// A tenant has the first of these that applies. `expired` and `trial` go by its `expiresAt`.
    #[param(inline)]
    status: Option<TenantStatus>,
    /// With `true`, only those that have at most a fifth left of a limit of a day or longer, packs included.
    near_limit: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct TenantList {
    tenants: Vec<TenantRecord>,
    cursor: Option<String>,
}

async fn list_tenants(call: &mut Call<Caller>, paged: Paged<Search>) -> Result<TenantList> {
    let (store, wanted) = (call.work.store(), paged.filter.q.as_deref().unwrap_or_default());
    let Search { tier, status, near_limit, external_id, .. } = &paged.filter;
    let filter =
        TenantFilter { tier: tier.clone(), status: *status, near_limit: *near_limit == Some(true) };
    if filter != TenantFilter::default() {
        if !wanted.is_empty() || external_id.is_some() {
            let field = if external_id.is_some() { "externalId" } else { "q" };
            return Err(Error::invalid(field, "cannot be combined with tier, status or nearLimit"));
        }
        let page = filter::list(&call.work, &filter, &paged.request).await?.map(TenantRecord::from);
        return Ok(TenantList { tenants: page.items, cursor: paged.cursor(page.next) });
    }
    if let Some(id) = external_id {
        if !wanted.is_empty() {
            return Err(Error::invalid("q", "cannot be combined with externalId"));
        }
        let found = store.holder_of(id, call.work.now).await?.0.map(TenantRecord::from);
        return Ok(TenantList { tenants: Vec::from_iter(found), cursor: None });
    }
    // Taken for absent, it would give a caller that wants one customer the whole list.
    if call.request.query.split('&').any(|pair| pair.trim_end_matches('=') == "externalId") {
        return Err(Error::invalid("externalId", "is empty"));
    }
    if let Ok(id) = wanted.parse()
        && let Some(tenant) = store.tenant(&id, call.work.now).await?
    {
        return Ok(TenantList { tenants: vec![tenant.into()], cursor: None });
    }
    let page = tenants::search(&call.work, wanted, &paged.request).await?.map(TenantRecord::from);
    Ok(TenantList { tenants: page.items, cursor: paged.cursor(page.next) })
}
