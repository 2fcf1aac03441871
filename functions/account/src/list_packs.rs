//! `GET /v1/account/packs`

use keyward_api::prelude::*;
use keyward_core::credentials::scope::AUTH_MANAGE;
use keyward_core::tenants::packs::PackId;
use keyward_core::time::Timestamp;
use keyward_manage::metering::packs::{self, PackRecord};
use keyward_manage::usage::charges;

pub fn route() -> Route {
    Route::get("/v1/account/packs", "ListAccountPacks")
        .summary("List the caller's tenant's packs, in the order in which they pay")
        .scopes(&[AUTH_MANAGE])
        .or_roles(&[Role::Portal])
        .errors(&[Code::ReachExceeded])
        .handler(list_packs)
}

/// A pack without its `reference`, which is the operator's own.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct AccountPack {
    id: PackId,
    /// What it held at first.
    credits: u64,
    remaining: u64,
    #[schema(required)]
    expires_at: Option<Timestamp>,
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
struct AccountPackList {
    packs: Vec<AccountPack>,
}

async fn list_packs(call: &mut Call<Caller>, (): ()) -> Result<AccountPackList> {
    let all = packs::list(&call.work, &charges::tenant_of(&call.caller)?.id).await?.packs;
    let shown = |PackRecord { id, credits, remaining, expires_at, created_at, .. }| AccountPack {
        id,
        credits,
        remaining,
        expires_at,
        created_at,
    };
    Ok(AccountPackList { packs: all.into_iter().map(shown).collect() })
}
