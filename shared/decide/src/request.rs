//! One request, as the decision sees it.

use std::sync::{Arc, OnceLock};

use keyward_core::address::Address;
use keyward_core::credentials::access_token::AccessToken;
use keyward_core::credentials::admin::Admins;
use keyward_core::credentials::key::Key;
use keyward_core::credentials::key_hash;
use keyward_core::credentials::kind::Channel;
use keyward_core::credentials::lockout::SentIn;
use keyward_core::credentials::origins::WebOrigin;
use keyward_core::error::Error;
use keyward_core::id::KeyId;
use keyward_core::secrets::pepper::{Ring, Unsealed};
use keyward_core::secrets::secret::ApiKey;
use keyward_core::settings::Settings;
use keyward_core::time::Timestamp;
use keyward_core::usage::label::Label;

use crate::demand::Demand;
use crate::facts::{Facts, Need, Stop};
use crate::presented::Presented;

pub struct Request<'a> {
    pub credential: &'a Presented,
    pub demand: &'a Demand,
    pub settings: &'a Settings,
    pub now: Timestamp,
    /// The id that the presented key would have.
    pub id: Option<KeyId>,
    /// The keys that may be presented by their id alone.
    pub nameable: Nameable,
    pub web_origin: Option<&'a WebOrigin>,
    pub address: Option<Address>,
    /// The IP address and the place of the credential, unless lockout does not apply to them.
    pub lockable: Option<(Address, SentIn)>,
    /// The signature header and the body, if the body is signed.
    pub signed_body: Option<&'a (String, Vec<u8>)>,
    /// Whether a credential that cannot be read was meant as a key.
    pub meant_as_a_key: bool,
    /// What the request's record will say. `None` for a request that is only asked about, or makes no charge.
    pub label: Option<Arc<Label>>,
    hash_ids: OnceLock<Vec<KeyId>>,
    token: OnceLock<Option<Arc<AccessToken>>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Nameable {
    #[default]
    Nothing,
    CustomersKeys,
    /// For an admin's question: what would that credential be told if it were presented, lockout included?
    Anything,
}

impl Nameable {
    /// What a backend that holds `key` may name.
    pub fn by(key: &Key) -> Self {
        match key.admin_role().is_some_and(|role| Admins::Backend.roles().contains(&role)) {
            true => Self::CustomersKeys,
            false => Self::Nothing,
        }
    }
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
            Presented::KeyId(id) => Some(id.clone()),
            _ => None,
        };
        let (nameable, web_origin, address, lockable, signed_body, hash_ids, token) =
            Default::default();
        Self {
            credential,
            demand,
            settings,
            now,
            id,
            nameable,
            web_origin,
            address,
            lockable,
            signed_body,
            meant_as_a_key: true,
            label: None,
            hash_ids,
            token,
        }
    }

    /// Whether `key` is stored under one of the ids that the credential has been looked for under.
    pub fn leads_to(&self, key: &Key) -> bool {
        let of_token = self.token.get().and_then(Option::as_ref).map(|token| &token.key);
        let mut ids =
            self.id.iter().chain(of_token).chain(self.hash_ids.get().into_iter().flatten());
        ids.any(|id| *id == key.id)
    }

    /// The token, if that is what was sent where an API key goes.
    pub(crate) fn token(&self, facts: &Facts) -> Result<Option<Arc<AccessToken>>, Stop> {
        if let Some(known) = self.token.get() {
            return Ok(known.clone());
        }
        let token = match self.api_key().map(|it| AccessToken::open(it, &facts.keyring.ring)) {
            Some(Unsealed::Opened(token)) => Some(Arc::new(token)),
            Some(Unsealed::NeedsPepper(pepper)) => {
                facts.require([Need::Pepper(pepper)])?;
                return Err(
                    Error::unavailable(format!("pepper {pepper} is not in the ring")).into()
                );
            }
            Some(Unsealed::Retired | Unsealed::Foreign) | None => None,
        };
        Ok(self.token.get_or_init(|| token).clone())
    }

    /// Whether the credential looks like a token from under a retired pepper. No key starts as those do, so it is no guess.
    pub(crate) fn is_a_retired_token(&self, ring: &Ring) -> bool {
        self.api_key().is_some_and(|it| matches!(AccessToken::open(it, ring), Unsealed::Retired))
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
