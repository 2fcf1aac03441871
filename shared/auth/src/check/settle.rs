//! The last steps for a request that has passed everything but its limits.

use keyward_core::error::{Code, Error, Result};
use keyward_core::key::Key;
use keyward_store::meters::Debit;
use keyward_store::refusals::Refused;

use super::Check;
use super::steps::Cleared;
use crate::caller::{Admission, Caller, Identity, Refusal};
use crate::presented::Presented;
use crate::quota::{Quota, shortfall};

impl Check<'_> {
    /// Takes the charge, unless the early debit was for the very same one.
    pub(super) async fn settle(
        &self,
        cleared: Cleared,
        early: Option<Debit>,
    ) -> Result<Admission, Refusal> {
        let debit = match early {
            Some(debit) if debit.charge == cleared.charge => debit,
            outdated => {
                self.give_back(outdated).await;
                self.services.store.debit(cleared.charge, self.now).await?
            }
        };
        let quota = Quota::of(&debit.charge, &debit.reading, self.now);
        let key = cleared.identity.as_ref().map(|identity| identity.key.clone());
        if !debit.is_taken() {
            self.count(key.as_deref(), Refused::OverLimit).await;
            return Err(Refusal {
                error: shortfall(&debit.charge, &debit.reading, self.now),
                quota: Some(quota),
                key,
            });
        }
        if let Err(error) = self.spend_request_id(key.as_deref()).await {
            // Whoever has overheard a signed request must not be able to use up its signer's limit.
            self.give_back(Some(debit)).await;
            return Err(Refusal {
                error,
                quota: Some(Quota { remaining: quota.remaining + 1, ..quota }),
                key,
            });
        }
        Ok(self.welcome(cleared.identity, Some(debit)).await)
    }

    pub(super) async fn welcome(
        &self,
        identity: Option<Identity>,
        debit: Option<Debit>,
    ) -> Admission {
        if let Some(identity) = &identity
            && let Err(error) = self.move_to_newest_pepper(&identity.key).await
        {
            tracing::warn!(%error, keyId = %identity.key.id, "a key stays under an old pepper for now");
        }
        let reading = debit.as_ref().map(|debit| debit.reading.clone()).unwrap_or_default();
        let quota = debit.as_ref().map(|debit| Quota::of(&debit.charge, &reading, self.now));
        Admission {
            caller: identity.map(|identity| Caller { identity, reading }),
            quota,
            keyring: self.keyring.clone(),
            debit,
        }
    }

    pub(super) async fn give_back(&self, debit: Option<Debit>) {
        if let Some(debit) = debit
            && let Err(error) = self.services.store.refund(debit).await
        {
            tracing::error!(%error, "a refused request stays counted");
        }
    }

    async fn spend_request_id(&self, key: Option<&Key>) -> Result<()> {
        let (Presented::Signed(signed), Some(key)) = (&self.attempt.credential, key) else {
            return Ok(());
        };
        match self
            .services
            .store
            .spend_request_id(&key.tenant_id, &signed.request_id.text, self.now)
            .await?
        {
            true => Ok(()),
            false => Err(Error::new(
                Code::DuplicateRequestId,
                "A request with this id has run already. Sign a new one with a new id.",
            )),
        }
    }

    async fn move_to_newest_pepper(&self, key: &Key) -> Result<()> {
        let ring = &self.keyring.ring;
        let Presented::Secret { secret, .. } = &self.attempt.credential else { return Ok(()) };
        if key.configured_in().is_some() || key.peppers().all(|pepper| pepper >= ring.newest()) {
            return Ok(());
        }
        let webhook_secrets =
            key.webhook_secrets.resealed(&key.lineage, ring, &self.services.random)?;
        let moved = Key { verifier: Some(ring.verifier(secret)?), webhook_secrets, ..key.clone() };
        self.services.store.reseal(&moved).await.map(drop)
    }
}
