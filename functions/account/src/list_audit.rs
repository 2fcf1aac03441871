//! `GET /v1/audit/logs`

use keyward_api::prelude::*;
use keyward_core::audit::EntryType;
use keyward_core::id::KeyId;
use keyward_manage::journal::AuditList;
use keyward_store::audit::{self, AuditFilter};

pub fn route() -> Route {
    Route::get("/v1/audit/logs", "ListTenantAudit")
        .summary("List the tenant's audit entries, newest first")
        .scopes(&["audit:read"])
        .or_roles(&[Role::Portal])
        .uses(audit::LIST)
        .handler(list_audit)
}

#[derive(Clone, Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Filter {
    #[param(value_type = Option<String>)]
    key_id: Option<KeyId>,
    #[serde(rename = "type")]
    #[param(value_type = Option<String>, example = "key.revoked")]
    kind: Option<EntryType>,
}

async fn list_audit(call: &mut Call<Caller>, paged: Paged<Filter>) -> Result<AuditList> {
    let Filter { key_id: key, kind } = paged.filter.clone();
    let filter = AuditFilter { tenant: Some(call.caller.tenant_id().clone()), key, kind };
    let page = call.work.store().list_audit(&filter, &paged.request, call.work.now).await?;
    Ok(AuditList { entries: page.items, cursor: paged.cursor(page.next) })
}
