//! Audit entries.

mod changes;
mod person;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::changes::Changes;
pub use self::person::{Person, PersonName, PersonType};
use crate::address::Address;
use crate::credentials::admin::AdminRole;
use crate::id::{KeyId, TenantId};
use crate::random::Random;
use crate::time::Timestamp;
use crate::{checked_string, id_type};

/// The two types that the gate writes. Every other type is a change.
pub const AUTH_FAILED: &str = "auth.failed";
pub const LOCKOUT_STARTED: &str = "lockout.started";

/// The actor of the command line.
pub const COMMAND: &str = "cli";

const OF_API_KEYS: [&str; 6] =
    ["imported", "updated", "rotated", "webhook_secret_rotated", "cascaded", "restored"];
const CREDENTIALS: &str = "key master_key session_key device_key write_token ticket portal_link portal_session consent_link connection staff_session";
const OTHERS: &str = "tenant.created tenant.updated tenant.granted tenant.adjusted pack.added pack.withdrawn \
    tenant.erased tenant.restored endpoint.restored master_key.updated \
    backup.created backup.restored pepper.exported pepper.imported \
    tier.created tier.updated settings.updated \
    endpoint.created endpoint.updated endpoint.deleted endpoint.disabled endpoint.secret_rotated endpoint.replayed \
    lockout.cleared pepper.rotated pepper.retired pepper.adopted";

checked_string!(
    /// A type that entries have. Filtering by any other would find nothing, and look as if nothing had happened.
    EntryType,
    |text| {
        let begun_and_ended = |noun| ["created", "revoked"].map(|verb| format!("{noun}.{verb}"));
        let mut known = Vec::from(OF_API_KEYS.map(|verb| format!("key.{verb}")));
        known.extend(CREDENTIALS.split(' ').flat_map(begun_and_ended));
        known.extend(OTHERS.split(' ').chain([AUTH_FAILED, LOCKOUT_STARTED]).map(str::to_owned));
        known.sort_unstable();
        match known.iter().any(|it| it == text) {
            true => Ok(()),
            false => Err(format!("must be one of {}", known.join(" "))),
        }
    }
);

checked_string!(
    /// What an entry's `actor` and a key's `createdBy` can be: a credential's id, or `cli`.
    ActorName,
    |text| match text == COMMAND || text.parse::<KeyId>().is_ok() {
        true => Ok(()),
        false => Err(format!("must be a credential's id, which starts with key_, or {COMMAND}")),
    }
);

id_type!(
    /// An audit entry's id.
    AuditId,
    "aud_"
);

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AuditEntry {
    pub id: AuditId,
    /// For folded failures, the time of the first.
    pub at: Timestamp,
    #[serde(rename = "type")]
    #[schema(example = "key.revoked")]
    pub kind: String,
    /// Why a request was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    /// The tier, endpoint or locked address concerned, a grant's limit and amount, or the scopes or feature that a request lacked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    /// For an update or a rotation: each field that it changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changes: Option<Changes>,
    /// The role of a new admin key or staff session.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<AdminRole>,
    /// The scopes that a new key was issued with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scopes: Option<Vec<String>>,
    pub tenant_id: Option<TenantId>,
    pub key_id: Option<KeyId>,
    /// The id of the credential that acted, or `cli`; `null` if nobody proved who they were.
    pub actor: Option<String>,
    /// The staff member, the portal's `user`, or whoever ran the command. A customer is shown only a portal's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub person: Option<PersonName>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub person_type: Option<PersonType>,
    /// For admins: the staff member who opened the portal that acted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub opened_by: Option<PersonName>,
    pub ip: Option<String>,
    /// The route's method and template.
    pub route: Option<String>,
    pub request_id: Option<String>,
    /// How many failures of one key, address and code fell in this clock minute; 1 for a change.
    pub count: u64,
}

/// The request behind an entry. All of it is empty for the command line.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    pub address: Option<Address>,
    /// A template, never a raw path.
    pub route: Option<String>,
    pub request_id: Option<String>,
}

impl AuditEntry {
    pub fn new(kind: &str, origin: &Origin, now: Timestamp, random: &Random) -> Self {
        debug_assert!(kind.parse::<EntryType>().is_ok(), "{kind} is missing from the entry types");
        Self {
            id: AuditId::generate(random),
            at: now,
            kind: kind.to_owned(),
            code: None,
            subject: None,
            changes: None,
            role: None,
            scopes: None,
            tenant_id: None,
            key_id: None,
            actor: None,
            person: None,
            person_type: None,
            opened_by: None,
            ip: origin.address.map(|address| address.to_string()),
            route: origin.route.clone(),
            request_id: origin.request_id.clone(),
            count: 1,
        }
    }

    pub fn set_person(&mut self, person: Option<Person>) {
        (self.person, self.person_type) = person.map(|it| (it.name, it.kind)).unzip();
    }
}
