//! What the gate has decided about a request, short of its limits.

use std::sync::Arc;

use keyward_core::credentials::access_token::{AccessToken, TokenSummary};
use keyward_core::credentials::key::{Key, KeyInForce};
use keyward_core::error::{Code, Error};
use keyward_core::id::TenantId;
use keyward_core::metering::Charge;
use keyward_core::tenants::Tenant;

use crate::demand::Counting;
use crate::presented::Presented;
use crate::request::Request;
use crate::signed::RequestId;

pub struct Decision {
    /// The key that the credential leads to. If the request is denied, the caller may not have proved that it holds it.
    pub identity: Option<Identity>,
    /// The key whose id the caller gave with its secret, where that is another one.
    pub named: Option<Arc<Key>>,
    pub verdict: Result<Cleared, Denied>,
}

/// A key with its tenant.
#[derive(Clone, Debug)]
pub struct Identity {
    pub key: Arc<KeyInForce>,
    pub tenant: Arc<Tenant>,
    /// The token that stands for the key, if one was presented. `key` then has only the token's scopes.
    pub token: Option<Arc<AccessToken>>,
    /// The connection that the token is of. It is `key` too, unless it was made with an API key.
    pub(crate) connection: Option<Arc<Key>>,
    /// Whether the key that backs it has ended.
    pub(crate) orphaned: bool,
    /// Whether it is a stored admin key, or is backed by one.
    pub(crate) needs_stored_admin_keys: bool,
}

impl Identity {
    /// Whether it is a token or a public key. Either is in the hands of people other than the key's owner.
    pub fn is_exposed(&self) -> bool {
        self.token.is_some() || self.key.is_public()
    }

    pub fn token_summary(&self) -> Option<TokenSummary> {
        self.token.as_ref().map(|token| token.summary(self.connection.is_some()))
    }

    /// As messages name what was presented.
    pub(crate) fn noun(&self) -> &'static str {
        if self.token.is_some() { "token" } else { "key" }
    }
}

/// A request that has passed everything but its limits.
pub struct Cleared {
    /// In the order of their meters' owners.
    pub charges: Vec<Arc<Charge>>,
    pub counting: Counting,
    /// The cost, if it is to be settled later.
    pub estimate: Option<u32>,
}

/// A refusal before the limits.
pub struct Denied {
    pub error: Error,
    /// What the caller would have been charged, if it proved who it is.
    pub charges: Option<Vec<Arc<Charge>>>,
    /// Whether the refusal counts towards a lockout of the caller's IP address.
    pub is_failure: bool,
}

impl Decision {
    /// The id of a signed request, which must be spent before the request is answered.
    ///
    /// A refusal spends it too. Otherwise, whoever overheard the request could send it again after its signer had been
    /// told that it did not run.
    pub fn id_to_spend<'a>(
        &'a self,
        request: &Request<'a>,
    ) -> Option<(&'a TenantId, &'a RequestId)> {
        let (Presented::Signed(signed), Some(Identity { key, .. })) =
            (request.credential, &self.identity)
        else {
            return None;
        };
        signed.could_run(key, request.now).then_some((&key.tenant_id, &signed.request_id))
    }

    /// The decision for the same request, once its id has turned out to be spent.
    pub fn already_answered(self) -> Self {
        let charges = match self.verdict {
            Ok(Cleared { charges, .. }) | Err(Denied { charges: Some(charges), .. }) => {
                Some(charges)
            }
            Err(_) => return self,
        };
        let message =
            "A request with this id has already been answered. Sign a new one with a new id.";
        let error = Error::new(Code::DuplicateRequestId, message);
        Self { verdict: Err(Denied { error, charges, is_failure: false }), ..self }
    }
}
