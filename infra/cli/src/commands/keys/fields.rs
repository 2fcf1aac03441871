//! The flags that `keys create` and `keys update` share.

use std::time::Duration;

use anyhow::{Result, ensure};
use keyward_core::address::Networks;
use keyward_core::credentials::origins::AllowedOrigins;
use keyward_core::credentials::scope::Scopes;
use keyward_core::fields::{Name, RateLimit, WebhookUrl};
use keyward_core::id::TenantId;
use keyward_core::metadata::Metadata;
use keyward_core::metering::credits::{CreditAmount, Credits, Interval, Refill};
use keyward_core::tenants::tier::TierName;
use keyward_core::time::Timestamp;
use keyward_manage::credentials::keys::{CreditsChange, KeyPatch, NewKey};

use crate::commands::patch::Changes;
use crate::values;

/// What `--clear` takes.
pub const NAMES: [&str; 9] = [
    "name",
    "tier",
    "scopes",
    "ip-allowlist",
    "rate-limit",
    "credits",
    "expires-at",
    "metadata",
    "webhook-url",
];

#[derive(Debug, clap::Args)]
pub struct Fields {
    /// A label for people
    #[arg(long)]
    name: Option<Name>,
    /// Its tier; the tenant's by default
    #[arg(long)]
    tier: Option<TierName>,
    /// Its scopes, separated by commas; a new key gets its tier's by default
    #[arg(long, value_name = "LIST")]
    scopes: Option<Scopes>,
    /// The IP addresses and CIDR ranges that it works from, separated by commas
    #[arg(long, value_name = "LIST")]
    ip_allowlist: Option<Networks>,
    /// The web origins that it works from, separated by commas; a new key with them is public, for good
    #[arg(long, value_name = "LIST")]
    allowed_origins: Option<AllowedOrigins>,
    /// Requests a minute, in place of its tier's limit
    #[arg(long, value_name = "N", value_parser = values::whole::<RateLimit>)]
    rate_limit: Option<RateLimit>,
    /// Give it this many credits, in place of any earlier balance and refill; open estimates no longer change the balance
    #[arg(long, value_name = "N", value_parser = values::whole::<CreditAmount>)]
    credits: Option<CreditAmount>,
    /// Reset the balance at each UTC day or month
    #[arg(long, requires = "credits", value_parser = values::one_of::<Interval>(&["daily", "monthly"]))]
    refill: Option<Interval>,
    /// What a refill resets the balance to; --credits by default
    #[arg(long, value_name = "N", requires = "refill", value_parser = values::whole::<CreditAmount>)]
    refill_amount: Option<CreditAmount>,
    /// When it stops working: 2031-01-31 (UTC), 2031-01-31T12:00:00Z or Unix milliseconds
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    expires_at: Option<Timestamp>,
    /// How long it works from now, such as 12h or 90d
    #[arg(long, value_name = "SPAN", conflicts_with = "expires_at", value_parser = values::duration)]
    expires_in: Option<Duration>,
    /// A JSON object of your own, up to 4 KiB
    #[arg(long, value_name = "JSON", value_parser = values::json::<Metadata>)]
    metadata: Option<Metadata>,
    /// Where its webhooks are sent
    #[arg(long, value_name = "URL")]
    webhook_url: Option<WebhookUrl>,
}

impl Fields {
    pub fn into_new(self, tenant_id: Option<TenantId>, now: Timestamp) -> NewKey {
        let refill = |full| {
            self.refill
                .map(|interval| Refill { amount: self.refill_amount.unwrap_or(full), interval })
        };
        NewKey {
            subaccount: None,
            tenant_id,
            credits: self.credits.map(|remaining| Credits { remaining, refill: refill(remaining) }),
            expires_at: self.expires_at.or(self.expires_in.map(|span| now + span)),
            name: self.name,
            tier: self.tier,
            scopes: self.scopes,
            ip_allowlist: self.ip_allowlist,
            allowed_origins: self.allowed_origins,
            rate_limit: self.rate_limit,
            metadata: self.metadata,
            webhook_url: self.webhook_url,
        }
    }

    pub fn into_patch(
        self,
        clear: Vec<String>,
        inherit: bool,
        add_credits: Option<CreditAmount>,
        now: Timestamp,
    ) -> Result<KeyPatch> {
        let (given, mut changes) = (self.into_new(None, now), Changes::clearing(clear));
        let credits = given.credits.map(CreditsChange::Set).or(add_credits.map(CreditsChange::Add));
        let patch = KeyPatch {
            name: changes.field("name", given.name)?,
            tier: changes.field("tier", given.tier)?,
            scopes: changes.field("scopes", given.scopes)?,
            inherit_scopes: changes.field("inherit-scopes", inherit.then_some(true))?.flatten(),
            ip_allowlist: changes.field("ip-allowlist", given.ip_allowlist)?,
            allowed_origins: changes.field("allowed-origins", given.allowed_origins)?,
            rate_limit: changes.field("rate-limit", given.rate_limit)?,
            credits: changes.field("credits", credits)?,
            expires_at: changes.field("expires-at", given.expires_at)?,
            metadata: changes.field("metadata", given.metadata)?,
            webhook_url: changes.field("webhook-url", given.webhook_url)?,
            disabled: None,
        };
        ensure!(changes.any(), "nothing to change. See `keyward keys update --help`");
        Ok(patch)
    }
}
