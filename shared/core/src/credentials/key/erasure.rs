//! What is left of a credential whose tenant is erased: a revoked mark, which keeps it from being imported again.

use super::{Key, Policy, State};
use crate::credentials::kind::Kind;
use crate::error::Result;
use crate::time::Timestamp;

impl Key {
    /// Every field is named, so that a new one does not compile without an answer.
    #[doc(hidden)]
    pub fn erased(self, now: Timestamp) -> Result<Self> {
        Ok(Self {
            id: self.id,
            tenant_id: self.tenant_id,
            hint: Default::default(),
            kind: self.kind.erased()?,
            digest: self.digest,
            hash_scheme: self.hash_scheme,
            token_check: self.token_check,
            webhook_secrets: Default::default(),
            policy: self.policy.erased(),
            state: State::Revoked,
            lineage: self.lineage,
            generation: self.generation,
            successor: self.successor,
            predecessors: self.predecessors,
            oldest_generation: self.oldest_generation,
            last_used_at: self.last_used_at,
            created_by: self.created_by,
            person: None,
            created_at: self.created_at,
            updated_at: self.updated_at,
            revoked_at: self.revoked_at.or(Some(now)),
            logged_out: false,
            latest_end: self.latest_end,
            registration: self.registration,
            earlier: self.earlier,
            has_tombstone: self.has_tombstone,
            is_erased: true,
            revision: self.revision,
            source: self.source,
        })
    }
}

impl Policy {
    fn erased(self) -> Self {
        Self {
            name: None,
            tier: self.tier,
            scopes: Default::default(),
            inherits_scopes: false,
            ip_allowlist: Default::default(),
            allowed_origins: None,
            rate_limit: self.rate_limit,
            rate_ceiling: self.rate_ceiling,
            credits: self.credits,
            expires_at: self.expires_at,
            metadata: None,
            webhook_url: None,
            webhook_setter: None,
            subaccount: self.subaccount,
            role: self.role,
            disabled: self.disabled,
            only_reads: self.only_reads,
        }
    }
}

impl Kind {
    /// A public key goes too, since a wallet's address can name a person.
    fn erased(self) -> Result<Self> {
        Ok(match self {
            Self::Master { signature_type, public_key: _ } => {
                Self::Master { signature_type, public_key: String::new() }
            }
            Self::Session { master, public_key: _ } => {
                Self::Session { master, public_key: String::new() }
            }
            Self::Connection(connection) => Self::Connection(Box::new(connection.erased()?)),
            Self::Api
            | Self::ReadOnly
            | Self::Device
            | Self::WriteToken { pairing: _ }
            | Self::Ticket { device: _ }
            | Self::PortalLink(_)
            | Self::Portal(_)
            | Self::StaffSession { account: _ }
            | Self::ConsentLink { issuer: _, challenge: _ } => self,
        })
    }
}
