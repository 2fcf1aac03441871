//! Tenants, their limits and their statements, for people.

use keyward_core::metering::allowance::LimitUse;
use keyward_core::time::Timestamp;
use keyward_core::usage::statement::Statement;
use keyward_manage::metering::limits::LimitList;
use keyward_manage::tenants::TenantRecord;

use crate::commands::output::{self, or_dash, word};

pub fn table(tenants: &[TenantRecord], now: Timestamp) -> String {
    let row = |tenant: &TenantRecord| {
        [
            tenant.id.to_string(),
            status(tenant, now),
            tenant.tier.to_string(),
            or_dash(tenant.created_at),
            or_dash(tenant.name.as_ref()),
        ]
    };
    output::table(["ID", "STATUS", "TIER", "CREATED", "NAME"], tenants.iter().map(row))
}

pub fn details(tenant: &TenantRecord, now: Timestamp) -> String {
    let limits = tenant.limits.iter().map(|(name, max)| format!("{name}={}", max.get()));
    output::fields([
        ("Id", tenant.id.to_string()),
        ("Name", or_dash(tenant.name.as_ref())),
        ("External id", or_dash(tenant.external_id.as_ref())),
        ("Status", status(tenant, now)),
        ("Tier", tenant.tier.to_string()),
        (
            "Next tier",
            or_dash(tenant.next_tier.as_ref().map(|it| format!("{} at {}", it.tier, it.at))),
        ),
        ("Own limits", or_dash(Some(limits.collect::<Vec<_>>().join(", ")))),
        ("Billing day", tenant.billing_day.get().to_string()),
        ("Allowlist", or_dash(Some(tenant.ip_allowlist.join(", ")))),
        (
            "Grantable scopes",
            or_dash(Some(tenant.grantable_scopes.iter().collect::<Vec<_>>().join(", "))),
        ),
        ("Metadata", or_dash(tenant.metadata.as_ref())),
        ("Created", or_dash(tenant.created_at)),
        ("Expires", or_dash(tenant.expires_at)),
    ])
}

pub fn limits(list: &LimitList) -> String {
    if list.limits.is_empty() {
        return "Its tier has no such limits.".to_owned();
    }
    let row = |limit: &LimitUse| {
        let [used, max, left] = [limit.used, limit.max, limit.remaining].map(|it| it.to_string());
        let left = limit.prepaid.map_or(left.clone(), |it| format!("{left} ({it} prepaid)"));
        let (name, resets) = (limit.name.to_string(), or_dash(limit.resets_at));
        [name, word(limit.per), word(limit.unit), used, max, left, resets]
    };
    let header = ["LIMIT", "PER", "UNIT", "USED", "MAX", "REMAINING", "RESETS"];
    output::table(header, list.limits.iter().map(row))
}

/// One row for each limit. The figures that belong to the whole statement are on its first.
pub fn statements(statements: &[Statement]) -> String {
    if statements.is_empty() {
        return "It has no statements. One is made when a billing period on a custom tier ends."
            .to_owned();
    }
    let mut rows = Vec::new();
    for it in statements {
        let state = if it.is_final { "final" } else { "open" };
        let adjusted =
            format!("{:+} credits, {:+} requests", it.adjustments.credits, it.adjustments.requests);
        let mut whole = [
            it.from.to_string(),
            it.to.to_string(),
            it.tier.to_string(),
            state.to_owned(),
            it.prepaid.to_string(),
            adjusted,
        ];
        for limit in it.limits.iter().map(Some).chain(it.limits.is_empty().then_some(None)) {
            let [from, to, tier, state, prepaid, adjusted] = std::mem::take(&mut whole);
            let figures = limit.map(|it| [it.used, it.max, it.overage]);
            let [used, max, overage] = [0, 1, 2].map(|at| or_dash(figures.map(|it| it[at])));
            let name = or_dash(limit.map(|it| &it.name));
            rows.push([from, to, tier, state, name, used, max, overage, prepaid, adjusted]);
        }
    }
    let header = [
        "FROM",
        "TO",
        "TIER",
        "STATE",
        "LIMIT",
        "USED",
        "MAX",
        "OVERAGE",
        "PREPAID",
        "ADJUSTMENTS",
    ];
    output::table(header, rows)
}

fn status(tenant: &TenantRecord, now: Timestamp) -> String {
    if let Some(status) = tenant.erasure {
        return word(status);
    }
    match tenant.expires_at {
        _ if tenant.disabled => "disabled",
        Some(end) if end <= now => "expired",
        _ if tenant.payment_required => "unpaid",
        _ => "enabled",
    }
    .to_owned()
}
