//! `GET /api/audit`

use keyward_api::prelude::*;
use keyward_core::audit::EntryType;
use keyward_core::id::{KeyId, TenantId};
use keyward_manage::journal::AuditList;
use keyward_store::audit::{self, AuditFilter};

pub fn route() -> Route {
    Route::get("/api/audit", "ListAudit")
        .summary("List every tenant's audit entries, newest first")
        .admin()
        .uses(audit::LIST)
        .uses(audit::LIST_ALL)
        .handler(list_audit)
}

#[derive(Clone, Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Filter {
    #[param(value_type = Option<String>)]
    tenant_id: Option<TenantId>,
    #[param(value_type = Option<String>)]
    key_id: Option<KeyId>,
    #[serde(rename = "type")]
    #[param(value_type = Option<String>, example = "key.revoked")]
    kind: Option<EntryType>,
}

async fn list_audit(call: &mut Call<Caller>, paged: Paged<Filter>) -> Result<AuditList> {
    let Filter { tenant_id: tenant, key_id: key, kind } = paged.filter.clone();
    let page = call
        .work
        .store()
        .list_audit(&AuditFilter { tenant, key, kind }, &paged.request, call.work.now)
        .await?;
    Ok(AuditList { entries: page.items, cursor: paged.cursor(page.next) })
}
