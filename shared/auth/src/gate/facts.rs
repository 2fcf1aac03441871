//! The read that decides a request.

use std::sync::Arc;

use keyward_core::error::{Error, Result};
use keyward_core::key::Key;
use keyward_core::tenant::Tenant;
use keyward_store::lockouts::{self, Failures};
use keyward_store::secrets::Keyring;
use keyward_store::{Items, keys, tenants};

use super::Passage;
use crate::caller::Identity;
use crate::presented::Presented;

pub(super) struct Facts {
    pub failures: Failures,
    /// The key that the presented secret leads to. It is not verified yet.
    pub identity: Option<Identity>,
    /// The key that the caller named, where that is another one.
    pub named: Option<Arc<Key>>,
    /// Holds that key's peppers, if they exist.
    pub keyring: Arc<Keyring>,
}

impl Passage<'_> {
    /// One round trip where the key's tenant is remembered, since a key never changes tenant; otherwise two.
    pub(super) async fn read(&self, remembered: Option<&Identity>) -> Result<Facts> {
        let configured = self.id.as_ref().and_then(|id| self.keyring.static_key(id));
        let stored = self.id.as_ref().filter(|_| configured.is_none()).map(keys::item_key);
        let tenant = remembered.filter(|known| Tenant::implied_by(&known.key).is_none());
        let wanted = [
            self.lockable.map(lockouts::item_key),
            stored.clone(),
            tenant.map(|known| tenants::item_key(&known.tenant.id)),
        ];
        let mut items = self.services.store.read(wanted.into_iter().flatten().collect()).await?;

        let failures = self
            .lockable
            .map(|address| Failures::found_in(&items, address))
            .transpose()?
            .unwrap_or_default();
        let mut facts =
            Facts { failures, identity: None, named: None, keyring: self.keyring.clone() };
        if facts.failures.locked_until(self.now).is_some() {
            return Ok(facts);
        }
        facts.named = self.other_named_key().await?;
        let key = match stored {
            Some(stored) => items.take::<Key>(&stored, self.now)?.map(Arc::new),
            None => configured.cloned(),
        };
        let Some(key) = key else {
            self.id.iter().for_each(|id| _ = self.memory.identities.take(id));
            return Ok(facts);
        };
        if let Some(newer) =
            key.peppers().max().filter(|pepper| *pepper > facts.keyring.ring.newest())
        {
            facts.keyring = self.services.secrets.holding(newer).await?;
        }
        let identity = Identity { tenant: Arc::new(self.tenant_of(&key, &mut items).await?), key };
        self.memory.identities.put(identity.key.id.clone(), identity.clone());
        Ok(Facts { identity: Some(identity), ..facts })
    }

    async fn other_named_key(&self) -> Result<Option<Arc<Key>>> {
        let Presented::Key { named: Some(named), .. } = &self.attempt.credential else {
            return Ok(None);
        };
        match self.keyring.static_key(named) {
            _ if self.id.as_ref() == Some(named) => Ok(None),
            Some(configured) => Ok(Some(configured.clone())),
            None => Ok(self.services.store.any_key(named).await?.map(Arc::new)),
        }
    }

    async fn tenant_of(&self, key: &Key, items: &mut Items) -> Result<Tenant> {
        if let Some(tenant) = Tenant::implied_by(key) {
            return Ok(tenant);
        }
        let tenant = match items.take(&tenants::item_key(&key.tenant_id), self.now)? {
            Some(tenant) => Some(tenant),
            None => self.services.store.tenant(&key.tenant_id).await?,
        };
        tenant.ok_or_else(|| {
            Error::internal(format!("key {} has lost its tenant {}", key.id, key.tenant_id))
        })
    }
}
