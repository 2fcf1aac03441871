//! `GET /v1/console/session`

use keyward_api::prelude::*;
use keyward_core::fields::Name;
use keyward_core::id::KeyId;
use keyward_core::scope::{AUTH_MANAGE, KEYS_VERIFY, Scopes};
use keyward_core::tier;
use keyward_core::time::Timestamp;

/// Offered to an admin beside the tiers' scopes. An admin can grant any other too.
const BUILT_IN: [&str; 5] =
    [AUTH_MANAGE, KEYS_VERIFY, "audit:read", "webhooks:read", "webhooks:manage"];

pub fn route() -> Route {
    Route::get("/v1/console/session", "GetConsoleSession")
        .summary("Say who is signed in to the console, and what they can grant")
        .scopes(&[AUTH_MANAGE])
        .or_roles(&[Role::Portal])
        .handler(get_session)
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Viewer {
    /// `admin`, `key` or `portal`.
    kind: &'static str,
    key_id: KeyId,
    tenant_name: Option<Name>,
    grantable_scopes: Vec<String>,
    /// Each tier's default scopes.
    tiers: std::collections::BTreeMap<String, Scopes>,
    now: Timestamp,
}

async fn get_session(call: &mut Call<Caller>, (): ()) -> Result<Viewer> {
    let key = call.caller.key();
    let (kind, grantable): (_, std::collections::BTreeSet<_>) = if key.is_admin() {
        (
            "admin",
            tier::assignable().flat_map(|(_, tier)| tier.scopes.iter()).chain(BUILT_IN).collect(),
        )
    } else {
        (
            if key.has_role(Role::Portal) { "portal" } else { "key" },
            key.policy.scopes.iter().filter(|scope| *scope != KEYS_VERIFY).collect(),
        )
    };
    Ok(Viewer {
        kind,
        key_id: key.id.clone(),
        tenant_name: call.caller.tenant().name.clone(),
        grantable_scopes: grantable.into_iter().map(str::to_owned).collect(),
        tiers: tier::assignable()
            .map(|(name, tier)| (name.to_string(), tier.scopes.clone()))
            .collect(),
        now: call.work.now,
    })
}
