//! `GET /v1/console/session`

use std::collections::{BTreeMap, BTreeSet};

use keyward_api::prelude::*;
use keyward_core::audit::PersonName;
use keyward_core::credentials::admin::AdminRole;
use keyward_core::credentials::key::Key;
use keyward_core::credentials::scope::{AUTH_MANAGE, KEYS_VERIFY, Scopes, WEBHOOKS_MANAGE};
use keyward_core::fields::Name;
use keyward_core::id::KeyId;
use keyward_core::tenants::brand::{BillingUrl, Brand};
use keyward_core::tenants::tier::{self, TierName};
use keyward_core::time::{DAY, Timestamp};
use keyward_manage::Work;
use keyward_manage::actions::allowed;
use keyward_manage::tenants::preferences::{self, SettingsRecord};
use keyward_manage::tenants::tiers::{self, TierRecord};

/// Offered to an admin beside the tiers' scopes. An admin can grant any other too.
const BUILT_IN: [&str; 5] =
    [AUTH_MANAGE, KEYS_VERIFY, "audit:read", "webhooks:read", WEBHOOKS_MANAGE];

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
    /// `admin`, `key` or `portal`. A staff session is an `admin` that has a `person`.
    kind: &'static str,
    may: Vec<Ability>,
    /// `test` or `live`.
    environment: &'static str,
    /// For an admin.
    role: Option<AdminRole>,
    key_id: KeyId,
    /// The staff member, or the portal's `user`.
    person: Option<PersonName>,
    /// Whether it is a read-only portal.
    read_only: bool,
    tenant_name: Option<Name>,
    /// The tenant's.
    tier: TierName,
    /// When the tenant's trial ends.
    expires_at: Option<Timestamp>,
    /// Whether the tenant has a payment due.
    payment_required: bool,
    #[serde(flatten)]
    brand: Brand,
    billing_url: Option<BillingUrl>,
    grantable_scopes: Vec<String>,
    /// Each tier's default scopes. A customer sees no custom tier but its own.
    tiers: BTreeMap<String, Scopes>,
    /// The custom ones among them, each with its name, or else its id.
    custom_tiers: BTreeMap<String, String>,
    /// For each of them: the scopes that a key has only if they were asked for.
    opt_in_scopes: BTreeMap<String, Scopes>,
    /// For an admin: the tier of a new tenant that names none.
    default_tier: Option<TierName>,
    /// Whether the caller's tenant has ever been on a custom tier.
    keys_follow_tier: bool,
    /// What new API keys start with.
    key_start: String,
    audit_retention_days: u64,
    now: Timestamp,
}

/// What the viewer may do apart from any one record. A record has its own `actions`.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
enum Ability {
    /// Tiers, settings, staff sessions and the operator's endpoints.
    Administer,
    CreateTenants,
    CreateKeys,
    CreateEndpoints,
    EndConnections,
    ClearLockouts,
    ReadAudit,
    ReadEndpoints,
    ReadWebhookLogs,
}

fn abilities(work: &Work, key: &Key) -> Vec<Ability> {
    let has = |scope| key.is_admin() || key.kind.is_portal() || key.has_scope(scope);
    let as_staff = |admins| key.is_admin() && work.may_change_as(admins);
    let may_create = work.may_change_as(Admins::Backend);
    allowed([
        (Ability::Administer, as_staff(Admins::Owner)),
        (Ability::CreateTenants, as_staff(Admins::Backend)),
        (Ability::CreateKeys, may_create),
        (Ability::CreateEndpoints, may_create && has(WEBHOOKS_MANAGE)),
        (Ability::EndConnections, work.may_revoke_as(Admins::BackendOrSupport)),
        (Ability::ClearLockouts, as_staff(Admins::Support)),
        (Ability::ReadAudit, has("audit:read")),
        (Ability::ReadEndpoints, has(WEBHOOKS_MANAGE)),
        (Ability::ReadWebhookLogs, has("webhooks:read")),
    ])
}

async fn get_session(call: &mut Call<Caller>, (): ()) -> Result<Viewer> {
    let (key, tenant) = (call.caller.key(), call.caller.tenant());
    let SettingsRecord { default_tier, brand, billing_url, built_in_tiers, .. } =
        preferences::find(&call.work).await?;
    let custom = match key.is_admin() {
        true => tiers::list(&call.work).await?.into_iter().filter(|it| !it.built_in).collect(),
        false if tenant.has_custom_tier() => vec![tiers::find(&call.work, &tenant.tier).await?],
        false => Vec::new(),
    };
    let named = |TierRecord { id, name, .. }: &TierRecord| {
        (id.to_string(), name.as_ref().map_or(id.as_str(), Name::as_str).to_owned())
    };
    let custom_tiers = custom.iter().map(named).collect();
    let opt_in = |it: &TierRecord| it.grantable_scopes.filtered(|scope| !it.scopes.contains(scope));
    let opt_in_scopes: BTreeMap<_, _> =
        custom.iter().map(|it| (it.id.to_string(), opt_in(it))).collect();
    let mut tiers: BTreeMap<_, _> =
        custom.into_iter().map(|tier| (tier.id.to_string(), tier.scopes)).collect();
    let built_in = tier::assignable().filter(|_| built_in_tiers || !key.is_admin());
    tiers.extend(built_in.map(|(id, tier)| (id.to_string(), tier.scopes.clone())));
    let (kind, grantable): (_, BTreeSet<_>) = if key.is_admin() {
        (
            "admin",
            tiers
                .values()
                .chain(opt_in_scopes.values())
                .flat_map(Scopes::iter)
                .chain(BUILT_IN)
                .collect(),
        )
    } else {
        (
            if key.has_role(Role::Portal) { "portal" } else { "key" },
            key.policy.scopes.iter().filter(|scope| *scope != KEYS_VERIFY).collect(),
        )
    };
    let settings = &call.work.services.settings;
    Ok(Viewer {
        kind,
        may: abilities(&call.work, key),
        environment: settings.environment.as_str(),
        role: key.admin_role(),
        key_id: key.id.clone(),
        person: key.person.clone(),
        read_only: key.policy.only_reads,
        tier: tenant.tier.name().clone(),
        expires_at: tenant.expires_at,
        payment_required: tenant.payment_required,
        brand,
        billing_url,
        tenant_name: tenant.name.clone(),
        grantable_scopes: grantable.into_iter().map(str::to_owned).collect(),
        tiers,
        custom_tiers,
        opt_in_scopes,
        default_tier: key.is_admin().then_some(default_tier),
        keys_follow_tier: tenant.keys_follow_tier(),
        key_start: settings.key_start(),
        audit_retention_days: settings.audit_retention.as_secs() / DAY.as_secs(),
        now: call.work.now,
    })
}
