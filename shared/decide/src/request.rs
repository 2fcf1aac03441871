//! One request, as the decision sees it.

use std::sync::{Arc, OnceLock};

use keyward_core::address::Address;
use keyward_core::credentials::key::Key;
use keyward_core::credentials::key_hash;
use keyward_core::credentials::kind::Channel;
use keyward_core::credentials::lockout::SentIn;
use keyward_core::id::KeyId;
use keyward_core::secrets::pepper::Ring;
use keyward_core::secrets::secret::ApiKey;
use keyward_core::settings::Settings;
use keyward_core::time::Timestamp;
use keyward_core::usage::label::Label;

use crate::demand::Demand;
use crate::presented::Presented;

pub struct Request<'a> {
    pub credential: &'a Presented,
    pub demand: &'a Demand,
    pub settings: &'a Settings,
    pub now: Timestamp,
    /// The id that the presented key would have. With an id and no credential, the request is an admin's question: what
    /// would that key be told?
    pub id: Option<KeyId>,
    pub address: Option<Address>,
    /// The IP address and the place of the credential, unless lockout does not apply to them.
    pub lockable: Option<(Address, SentIn)>,
    /// The signature header and the body, if the body is signed.
    pub signed_body: Option<&'a (String, Vec<u8>)>,
    /// Whether a credential that cannot be read was meant as a key.
    pub meant_as_a_key: bool,
    /// What the request's record will say. `None` for a request that is only asked about.
    pub label: Option<Arc<Label>>,
    hash_ids: OnceLock<Vec<KeyId>>,
}

impl<'a> Request<'a> {
    /// A request from an unknown IP address, with no signed body.
    pub fn new(
        credential: &'a Presented,
        demand: &'a Demand,
        settings: &'a Settings,
        ring: &Ring,
        now: Timestamp,
    ) -> Self {
        let id = match credential {
            Presented::Secret { secret, .. } => Some(ring.key_id(secret)),
            Presented::Signed(signed) => Some(ring.public_key_id(&signed.fingerprint)),
            _ => None,
        };
        let (address, lockable, signed_body, hash_ids) = Default::default();
        Self {
            credential,
            demand,
            settings,
            now,
            id,
            address,
            lockable,
            signed_body,
            meant_as_a_key: true,
            label: None,
            hash_ids,
        }
    }

    /// Whether `key` is stored under one of the ids that the credential has been looked for under.
    pub fn leads_to(&self, key: &Key) -> bool {
        self.id.iter().chain(self.hash_ids.get().into_iter().flatten()).any(|id| *id == key.id)
    }

    /// The secret, if it was sent where an API key goes.
    pub(crate) fn api_key(&self) -> Option<&ApiKey> {
        match self.credential {
            Presented::Secret { secret, channel: Channel::Key, .. } => Some(secret),
            _ => None,
        }
    }

    /// The ids that the key would have if it had been imported by a hash.
    pub(crate) fn hash_ids(&self, ring: &Ring) -> &[KeyId] {
        self.hash_ids
            .get_or_init(|| self.api_key().map(|it| key_hash::ids(it, ring)).unwrap_or_default())
    }
}
