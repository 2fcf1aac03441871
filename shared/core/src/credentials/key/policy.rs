//! What a key may do, as its issuer chose it.

use serde::{Deserialize, Serialize};

use crate::address::Networks;
use crate::credentials::admin::AdminRole;
use crate::credentials::origins::AllowedOrigins;
use crate::credentials::scope::Scopes;
use crate::error::Result;
use crate::fields::{Name, RateLimit, WebhookUrl};
use crate::id::KeyId;
use crate::metadata::Metadata;
use crate::metering::credits::GivenCredits;
use crate::tenants::tier::TierRef;
use crate::time::Timestamp;

/// The part of a key that its issuer chooses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Policy {
    #[serde(default, deserialize_with = "crate::name::stored")]
    pub name: Option<Name>,
    pub tier: TierRef,
    pub scopes: Scopes,
    /// An admin or a portal issued it with no scopes. Where keys follow their tenant's tier, it has the tenant's.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub inherits_scopes: bool,
    pub ip_allowlist: Networks,
    /// Only a public key has them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allowed_origins: Option<AllowedOrigins>,
    pub rate_limit: Option<RateLimit>,
    /// The limit of the key that made this one, which can lower the tier's and never raise it. With one,
    /// `rate_limit` only holds what applied when it was set, for 0.2.0 to go by.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate_ceiling: Option<RateLimit>,
    pub credits: Option<GivenCredits>,
    pub expires_at: Option<Timestamp>,
    #[serde(with = "crate::metadata::stored")]
    pub metadata: Option<Metadata>,
    pub webhook_url: Option<WebhookUrl>,
    /// `None` if the URL was given with the key, or by a release that did not record this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub webhook_setter: Option<WebhookSetter>,
    /// The one subaccount that it is pinned to; `None` reaches them all.
    pub subaccount: Option<u32>,
    /// It means something only on an admin key.
    #[serde(default, skip_serializing_if = "AdminRole::is_owner")]
    pub role: AdminRole,
    /// An admin has suspended it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub disabled: bool,
    /// It may change nothing but its own session. Only a portal and its link can be so.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub only_reads: bool,
}

/// Whoever last changed a key's `webhookUrl`, and so may be the one who reads what is sent there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WebhookSetter {
    /// `None` for the command line.
    pub id: Option<KeyId>,
    /// The URL gets no event that needs a scope outside these. `None` leaves it all of the key's.
    pub scopes: Option<Scopes>,
}

impl Policy {
    /// A tier's defaults, with no further restriction.
    pub fn of_tier(tier: impl Into<TierRef>) -> Result<Self> {
        let tier = tier.into();
        Ok(Self {
            name: None,
            scopes: tier.tier()?.scopes.clone(),
            inherits_scopes: false,
            tier,
            ip_allowlist: Networks::default(),
            allowed_origins: None,
            rate_limit: None,
            rate_ceiling: None,
            credits: None,
            expires_at: None,
            metadata: None,
            webhook_url: None,
            webhook_setter: None,
            subaccount: None,
            role: AdminRole::default(),
            disabled: false,
            only_reads: false,
        })
    }

    pub fn reaches(&self, subaccount: u32) -> bool {
        self.subaccount.is_none_or(|pin| pin == subaccount)
    }

    /// The limit in force: the key's own, or else its tier's.
    pub fn per_minute(&self) -> Result<RateLimit> {
        Ok(self.own_rate_limit().unwrap_or(self.tier.tier()?.per_minute))
    }

    /// `None` where its tier's limit applies, as it does when that is below its ceiling.
    pub fn own_rate_limit(&self) -> Option<RateLimit> {
        match self.rate_ceiling {
            Some(ceiling) if self.tier.tier().is_ok_and(|tier| tier.per_minute < ceiling) => None,
            _ => self.highest_rate_limit(),
        }
    }

    /// The most that it gets on any tier, if it has a limit of its own.
    pub fn highest_rate_limit(&self) -> Option<RateLimit> {
        self.rate_ceiling.or(self.rate_limit)
    }

    /// Gives it an admin's limit, which replaces its tier's and any ceiling.
    pub fn set_rate_limit(&mut self, limit: Option<RateLimit>) {
        (self.rate_limit, self.rate_ceiling) = (limit, None);
    }

    /// Keeps it at or below `most`, whatever tier it comes to be on. A limit that an admin gave it stays an override.
    pub fn cap_rate_limit(&mut self, most: RateLimit) -> Result<()> {
        let capped = self.highest_rate_limit().map_or(most, |own| own.min(most));
        if self.rate_limit.is_none() || self.rate_ceiling.is_some() {
            self.rate_ceiling = Some(capped);
        }
        self.rate_limit = Some(self.per_minute()?.min(capped));
        Ok(())
    }

    /// The scopes that its `webhookUrl` is held to, besides its own.
    pub fn webhook_scopes(&self) -> Option<&Scopes> {
        self.webhook_setter.as_ref()?.scopes.as_ref()
    }
}
