//! Keys as clients see them.

use futures_util::try_join;
use keyward_auth::Caller;
use keyward_core::credentials::admin::AdminRole;
use keyward_core::credentials::key::{DefinedIn, Key, KeyInForce, Status};
use keyward_core::credentials::key_hash::HashScheme;
use keyward_core::credentials::origins::AllowedOrigins;
use keyward_core::credentials::scope::Scopes;
use keyward_core::error::Result;
use keyward_core::fields::{Name, RateLimit, WebhookUrl};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::metadata::Metadata;
use keyward_core::metering::credits::Credits;
use keyward_core::metering::{Meter, Reading};
use keyward_core::secrets::secret::{ApiKey, WebhookSecret};
use keyward_core::tenants::tier::TierName;
use keyward_core::time::Timestamp;
use keyward_store::metering;
use serde::Serialize;
use utoipa::ToSchema;

use crate::Work;
use crate::actions::RecordAction;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct KeyRecord {
    /// The key, masked.
    #[schema(example = "sk_live_***x9Z")]
    pub key: String,
    #[serde(flatten)]
    pub details: KeyDetails,
    /// Only with `?actions=true`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub actions: Option<Vec<RecordAction>>,
}

/// A new key. Its secrets are never shown again.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MintedKey {
    /// The whole key; `null` in an idempotent replay.
    #[schema(value_type = Option<String>, required)]
    pub key: String,
    /// Signs this key's webhooks and request bodies; `null` where it has been shown before.
    #[schema(required)]
    pub webhook_secret: Option<String>,
    #[serde(flatten)]
    pub details: KeyDetails,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeyDetails {
    pub id: KeyId,
    /// The start of the key.
    #[schema(example = "sk_live_Qm3xT8aK")]
    pub prefix: String,
    pub name: Option<Name>,
    pub tenant_id: TenantId,
    pub tier: TierName,
    /// Only an admin key has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<AdminRole>,
    /// `["*"]` for an owner's admin key.
    pub scopes: Vec<String>,
    /// Whether it takes its tenant's grantable scopes, as they change, once the tenant has been on a custom tier.
    pub inherit_scopes: bool,
    /// Scopes that it was issued with and does not have, because its tenant cannot grant them now.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub withheld_scopes: Vec<String>,
    /// Empty where the key works from anywhere.
    pub ip_allowlist: Vec<String>,
    /// Only a public key has them.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub allowed_origins: Option<AllowedOrigins>,
    /// The key's own limit; `null` where its tier's applies.
    pub rate_limit: Option<RateLimit>,
    pub credits: Option<Credits>,
    pub metadata: Option<Metadata>,
    pub webhook_url: Option<WebhookUrl>,
    /// Only if another of the tenant's keys set `webhookUrl`: that key's scopes. The URL gets no event that needs any other.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub webhook_scopes: Option<Scopes>,
    pub status: Status,
    /// Whether an admin has suspended it.
    pub disabled: bool,
    pub source: DefinedIn,
    /// Only for a key that was imported by its hash.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash_scheme: Option<HashScheme>,
    /// The id of the credential that made it, or `cli`.
    pub created_by: Option<String>,
    /// `null` for a static key.
    pub created_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    /// `null` while the key has never been used.
    pub last_used_at: Option<Timestamp>,
    /// The one subaccount that a read-only key is pinned to, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subaccount: Option<u32>,
    /// When the overlap of a rotated webhook secret ends, while one is running.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_webhook_secret_until: Option<Timestamp>,
}

pub async fn record(work: &Work, key: Key) -> Result<KeyRecord> {
    let (meter, key) = (Meter::of_key(&key), super::in_force(work, key));
    let (reading, key) = try_join!(work.store().reading(&meter), key)?;
    Ok(KeyRecord::new(&key, Some(&reading), work.now))
}

pub async fn records(work: &Work, keys: &[Key]) -> Result<Vec<KeyRecord>> {
    let meters =
        work.store().read(keys.iter().map(|key| metering::item_key(&Meter::of_key(key))).collect());
    let (meters, keys) = try_join!(meters, super::all_in_force(work, keys.to_vec()))?;
    let record = |key: &KeyInForce| {
        KeyRecord::new(key, meters.reading_or_skip(&Meter::of_key(key)).as_ref(), work.now)
    };
    Ok(keys.iter().map(record).collect())
}

impl KeyRecord {
    /// Needs no read: the gate has just made it.
    pub fn of_caller(caller: &Caller, now: Timestamp) -> Self {
        let mut record = Self::new(caller.key_in_force(), Some(caller.reading()), now);
        record.details.last_used_at = Some(now);
        record
    }

    /// The record that an audit entry compares: what was stored, whatever its tenant leaves of it.
    pub(crate) fn as_issued(key: &Key, reading: Option<&Reading>, now: Timestamp) -> Self {
        Self::new(&KeyInForce::as_issued(key.clone()), reading, now)
    }

    pub(crate) fn new(key: &KeyInForce, reading: Option<&Reading>, now: Timestamp) -> Self {
        let policy = key.policy.clone();
        let spent = |budget| reading.map_or(0, |reading| reading.spent(&budget));
        let details = KeyDetails {
            id: key.id.clone(),
            prefix: key.hint.prefix.clone(),
            name: policy.name,
            tenant_id: key.tenant_id.clone(),
            tier: policy.tier.into(),
            role: key.admin_role(),
            scopes: key.shown_scopes(),
            inherit_scopes: policy.inherits_scopes,
            withheld_scopes: key.withheld_scopes(),
            ip_allowlist: policy.ip_allowlist.entries().collect(),
            allowed_origins: policy.allowed_origins,
            rate_limit: key.policy.own_rate_limit(),
            credits: policy.credits.map(|given| given.balance(now, spent(given.budget(now)))),
            metadata: policy.metadata,
            webhook_url: policy.webhook_url,
            webhook_scopes: key.policy.webhook_scopes().cloned(),
            status: key.status(now),
            disabled: policy.disabled,
            source: key.source,
            hash_scheme: key.hash_scheme,
            created_by: key.created_by.clone(),
            created_at: (key.source == DefinedIn::Store).then_some(key.created_at),
            expires_at: policy.expires_at,
            subaccount: policy.subaccount,
            previous_webhook_secret_until: key.webhook_secrets.overlap_ends_at(now),
            last_used_at: reading.and_then(Reading::last_used_at).or(key.last_used_at),
        };
        Self { key: key.hint.masked.clone(), details, actions: None }
    }
}

impl MintedKey {
    /// Where its secrets are, as JSON pointers.
    pub const SECRETS: &[&str] = &["/key", "/webhookSecret"];

    pub(crate) fn new(
        record: KeyRecord,
        secret: &ApiKey,
        webhook_secret: Option<&WebhookSecret>,
    ) -> Self {
        let webhook_secret = webhook_secret.map(|secret| secret.expose().to_owned());
        Self { key: secret.expose().to_owned(), webhook_secret, details: record.details }
    }
}
