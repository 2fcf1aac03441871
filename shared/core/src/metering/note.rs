//! Notes: how a write to a meter says which request it is for, and what it did.
//!
//! A meter holds the notes of one write, which the next such write replaces. The stream brings every state of the meter, so the usage
//! worker sees every note. The names are short because a write is paid for by the size of the whole item.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::daily::Account;
use super::prepaid::Drawn;
use crate::id::{KeyId, TenantId};
use crate::time::Timestamp;
use crate::usage::label::ChargeId;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Note(pub DebitId, pub Event);

/// Names one debit. All the debits of one request differ only in their footprints.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "DebitIdFields", into = "DebitIdFields")]
pub struct DebitId {
    /// When the request was made.
    pub at: Timestamp,
    /// Keyward's own id for the request.
    pub request: ChargeId,
    /// The name of its share of a write's footprint.
    pub footprint: String,
    pub tenant: TenantId,
    /// The key whose history the request goes into.
    pub key: KeyId,
}

type DebitIdFields = (Timestamp, ChargeId, String, TenantId, KeyId);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Event {
    #[serde(rename = "d")]
    Debited(Box<Taken>, Box<Details>),
    /// The debit was given back, so it is as if it had not been made.
    #[serde(rename = "v")]
    Voided,
    /// With the true cost.
    #[serde(rename = "s")]
    Settled(u32),
    /// With the status that the refund reported.
    #[serde(rename = "r")]
    Refunded(Option<u16>),
    /// The debit can no longer be given back. If it has been, that note came before this one.
    #[serde(rename = "x")]
    Sealed,
}

/// The part of a debit that a refund returns.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Taken {
    /// The meter's name, unless it is the id of the debit's key.
    #[serde(rename = "m", default, skip_serializing_if = "is_default")]
    pub meter: Option<String>,
    #[serde(rename = "c")]
    pub credits: u32,
    /// The counters that the credits were added to.
    #[serde(rename = "C", default, skip_serializing_if = "is_default")]
    pub in_credits: Vec<String>,
    /// The counters that one request was added to.
    #[serde(rename = "R", default, skip_serializing_if = "is_default")]
    pub in_requests: Vec<String>,
    /// The generation and the feature of the debit's [`Account`], if it went into the history.
    #[serde(rename = "h", default, skip_serializing_if = "is_default")]
    pub history: Option<(Option<u32>, String)>,
    #[serde(rename = "a", default, skip_serializing_if = "is_default")]
    pub has_alerts: bool,
    /// What packs paid in place of one of `in_credits`.
    #[serde(rename = "P", default, skip_serializing_if = "is_default")]
    pub drawn: Option<Drawn>,
}

/// The rest of a debit's note. Only the debit that went into the history describes its request.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Details {
    /// The id that the caller gave the charge.
    #[serde(rename = "i", default, skip_serializing_if = "is_default")]
    pub given_id: Option<ChargeId>,
    /// Milliseconds from the request to the time in the debit's footprint.
    #[serde(rename = "d", default, skip_serializing_if = "is_default")]
    pub delay: i64,
    #[serde(rename = "r", default, skip_serializing_if = "is_default")]
    pub route: Option<String>,
    #[serde(rename = "f", default, skip_serializing_if = "is_default")]
    pub feature: Option<String>,
    #[serde(rename = "t", default, skip_serializing_if = "is_default")]
    pub tag: Option<String>,
    #[serde(rename = "p", default, skip_serializing_if = "is_default")]
    pub ip: Option<String>,
    #[serde(rename = "e", default, skip_serializing_if = "is_default")]
    pub is_estimate: bool,
}

/// All that is needed to refund one debit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refundable(pub DebitId, pub Taken);

/// How far a request for a refund by id may be wrong about the time of its charge.
pub const REFUND_LEEWAY: Duration = Duration::from_secs(10);

impl Note {
    /// Whether it holds a route, a tag or an IP address.
    pub fn describes_its_request(&self) -> bool {
        let Event::Debited(_, details) = &self.1 else { return false };
        details.route.is_some() || details.tag.is_some() || details.ip.is_some()
    }

    /// Leaves only ids and figures, and the name of the tier's feature.
    pub fn make_anonymous(&mut self) {
        let Event::Debited(_, details) = &mut self.1 else { return };
        let Details { route, tag, ip, given_id: _, delay: _, feature: _, is_estimate: _ } =
            &mut **details;
        (*route, *tag, *ip) = (None, None, None);
    }
}

impl Refundable {
    pub fn meter(&self) -> &str {
        self.1.meter.as_deref().unwrap_or(self.0.key.as_str())
    }

    pub fn account(&self) -> Option<Account> {
        let (generation, feature) = self.1.history.clone()?;
        Some(Account { owner: format!("{}#{}", self.0.tenant, self.0.key), generation, feature })
    }
}

impl From<DebitIdFields> for DebitId {
    fn from((at, request, footprint, tenant, key): DebitIdFields) -> Self {
        Self { at, request, footprint, tenant, key }
    }
}

impl From<DebitId> for DebitIdFields {
    fn from(id: DebitId) -> Self {
        (id.at, id.request, id.footprint, id.tenant, id.key)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
