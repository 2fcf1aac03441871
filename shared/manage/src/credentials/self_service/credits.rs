//! A portal has no credits of its own to pass on. Where an admin sells a tenant credits, any key that the
//! portal made would therefore be a way round them.

use keyward_core::credentials::key::{Key, Status};
use keyward_core::credentials::kind::{Kind, Manages};
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_store::credentials::keys::KeyFilter;
use keyward_store::db::range::PageRequest;

use crate::Work;

/// Fails if `caller` may not create, or widen, a key that has no limit on its credits.
pub async fn may_go_unlimited(work: &mut Work, caller: &Key) -> Result<()> {
    // On a custom tier, every key draws on the tenant's limits.
    if caller.kind.rules().manages != Manages::TenantsKeys
        || work.caller()?.tenant().has_custom_tier()
    {
        return Ok(());
    }
    let Some(id) = credited_key(work, &caller.tenant_id).await? else { return Ok(()) };
    let barred = match caller.kind {
        Kind::ConsentLink { .. } => "connect an application, which would have none",
        _ => "create a key without one, or give such a key more permissions",
    };
    let message = format!(
        "Your key {id} has a credit limit, so you cannot {barred}. Ask the API's provider."
    );
    Err(Error::new(Code::ReachExceeded, message)
        .with_details(serde_json::json!({ "field": "credits", "keyId": id })))
}

async fn credited_key(work: &mut Work, id: &TenantId) -> Result<Option<KeyId>> {
    let mut tenant =
        work.store().tenant_as_stored(id).await?.ok_or_else(|| Error::not_found("tenant"))?;
    if !tenant.credits_marked {
        if let Some(found) = search(work, id).await? {
            return Ok(Some(found));
        }
        tenant.credits_marked = true;
        work.transaction.replace_tenant(&mut tenant)?;
    }
    // After the search, since the index may lack a key that has just been given its mark.
    work.store().credited_key(id).await
}

/// The newest key of a rotation chain speaks for it: an admin who clears credits leaves its dead predecessors as they were.
async fn search(work: &Work, tenant: &TenantId) -> Result<Option<KeyId>> {
    for status in [None, Some(Status::Revoked)] {
        let filter = KeyFilter { tenant: Some(tenant.clone()), status, ..KeyFilter::default() };
        let mut request = PageRequest { limit: 100, after: None };
        loop {
            let page = work.store().list_keys(&filter, &request, work.now).await?;
            let credited = |key: &Key| key.policy.credits.is_some() && key.successor.is_none();
            if let Some(key) = page.items.into_iter().find(credited) {
                return Ok(Some(key.id));
            }
            let Some(next) = page.next else { break };
            request.after = Some(next);
        }
    }
    Ok(None)
}
