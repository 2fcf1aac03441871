//! Keys, as people read them.

use anyhow::{Context, Result};
use keyward_core::metering::credits::Credits;
use keyward_manage::credentials::keys::{KeyDetails, KeyRecord, MintedKey};
use keyward_manage::usage::Usage;
use serde::Serialize;

use crate::commands::output::{self, Output, or_dash, word};

#[derive(Serialize)]
pub struct Shown {
    #[serde(flatten)]
    pub record: KeyRecord,
    pub usage: Usage,
}

/// Not built with `json!`, which would round the numbers in `metadata`.
#[derive(Serialize)]
pub struct Listing {
    pub keys: Vec<KeyRecord>,
    pub more: bool,
}

pub fn minted(out: Output, minted: &MintedKey) -> Result<()> {
    let text = |minted: &MintedKey| {
        let secret = minted.webhook_secret.clone().map(|secret| ("Webhook secret", secret));
        let rows =
            [("Key", minted.key.clone())].into_iter().chain(secret).chain(details(&minted.details));
        format!("{}\n\nStore the key now: it is not shown again.", output::fields(rows))
    };
    out.print_once(minted, text).with_context(|| {
        format!(
            "{} was issued, but its secret could not be shown. Revoke it, and issue another",
            minted.details.id
        )
    })
}

pub fn table(keys: &[KeyRecord]) -> String {
    let row = |KeyRecord { details: key, .. }: &KeyRecord| {
        [
            key.id.to_string(),
            key.prefix.clone(),
            word(key.status),
            key.tier.to_string(),
            key.tenant_id.to_string(),
            or_dash(key.last_used_at),
            or_dash(key.name.as_ref()),
        ]
    };
    output::table(
        ["ID", "PREFIX", "STATUS", "TIER", "TENANT", "LAST USED", "NAME"],
        keys.iter().map(row),
    )
}

pub fn record(record: &KeyRecord) -> String {
    output::fields(details(&record.details))
}

pub fn shown(Shown { record, usage }: &Shown) -> String {
    let (requests, refused) = (&usage.requests, &usage.auth.day);
    output::fields(details(&record.details).into_iter().chain([
        ("Requests", format!("{} this hour, {} in 24 hours", requests.this_hour, requests.day)),
        (
            "Refused",
            format!(
                "{} failed, {} over a limit, in 24 hours",
                refused.failures, refused.rate_limit_rejections
            ),
        ),
    ]))
}

fn details(key: &KeyDetails) -> Vec<(&'static str, String)> {
    let rows = [
        ("Id", key.id.to_string()),
        ("Prefix", key.prefix.clone()),
        ("Name", or_dash(key.name.as_ref())),
        ("Status", word(key.status)),
        ("Tenant", key.tenant_id.to_string()),
        ("Tier", key.tier.to_string()),
        ("Scopes", scopes(key)),
        ("Inherits scopes", if key.inherit_scopes { "on a custom tier" } else { "no" }.to_owned()),
        ("Allowlist", or_dash(Some(key.ip_allowlist.join(", ")))),
        (
            "Rate limit",
            key.rate_limit
                .map_or("the tier's".to_owned(), |limit| format!("{} a minute", limit.get())),
        ),
        ("Credits", or_dash(key.credits.map(credits))),
        ("Metadata", or_dash(key.metadata.as_ref())),
        ("Webhook URL", or_dash(key.webhook_url.as_ref())),
        ("Source", word(key.source)),
        ("Created", or_dash(key.created_at)),
        ("Created by", or_dash(key.created_by.as_ref())),
        ("Expires", or_dash(key.expires_at)),
        ("Last used", or_dash(key.last_used_at)),
    ];
    let held_to = key
        .webhook_scopes
        .as_ref()
        .map(|it| ("Webhook scopes", it.iter().collect::<Vec<_>>().join(", ")));
    let origins = key
        .allowed_origins
        .as_ref()
        .map(|it| ("Public, from", it.iter().collect::<Vec<_>>().join(", ")));
    let role = key.role.map(|role| ("Role", role.to_string()));
    rows.into_iter().chain(origins).chain(held_to).chain(role).collect()
}

fn scopes(key: &KeyDetails) -> String {
    let (held, withheld) = (or_dash(Some(key.scopes.join(", "))), key.withheld_scopes.join(", "));
    match withheld.is_empty() {
        true => held,
        false => format!("{held} (withheld, as its tenant cannot grant them: {withheld})"),
    }
}

fn credits(credits: Credits) -> String {
    let refill = credits
        .refill
        .map(|refill| format!(", reset to {} {}", refill.amount.get(), word(refill.interval)));
    format!("{}{}", credits.remaining.get(), refill.unwrap_or_default())
}
