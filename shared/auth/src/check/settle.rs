//! The last steps for a request that has passed everything but its limits.

use keyward_core::error::Result;
use keyward_core::key::Key;
use keyward_store::meters::Debit;
use keyward_store::refusals::Refused;
use tokio::time::{Instant, timeout_at};

use super::Check;
use super::steps::Cleared;
use crate::bill::Bill;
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
        if debit.is_taken() {
            return Ok(self.welcome(cleared.identity, Some(debit)).await);
        }
        let key = cleared.identity.map(|identity| identity.key);
        if let Some(key) = &key {
            self.services.store.count_refusal(&key.id, Refused::OverLimit, self.now).await;
        }
        Err(Refusal {
            error: shortfall(&debit.charge, &debit.reading, self.now),
            quota: Some(Quota::of(&debit.charge, &debit.reading, self.now)),
            key,
        })
    }

    /// For a request that no limit may stop. Nor may a flood on its meter, so it passes even if it cannot be counted.
    pub(super) async fn count_use(&self, cleared: Cleared, by: Instant) -> Admission {
        let debit = timeout_at(by, self.services.store.debit(cleared.charge, self.now)).await;
        self.welcome(cleared.identity, debit.ok().and_then(Result::ok)).await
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
        let payer = identity.as_ref().map(|identity| identity.key.id.clone());
        let owed = if self.demand.defers_credits { self.demand.cost } else { 0 };
        Admission {
            caller: identity.map(|identity| Caller { identity, reading }),
            quota,
            keyring: self.keyring.clone(),
            bill: debit.map(|debit| Bill::new(debit, payer, owed, self.now)),
        }
    }

    pub(super) async fn give_back(&self, debit: Option<Debit>) {
        if let Some(debit) = debit
            && let Err(error) = self.services.store.refund(&debit).await
        {
            tracing::error!(%error, "a refused request stays counted");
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
