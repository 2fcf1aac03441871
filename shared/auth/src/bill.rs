//! What an admitted request has paid, and the credits that it still owes.
//!
//! A replay is free. If it paid at the gate and was refunded afterwards, it could hold the last credit
//! just when a new request asked for it. So a request that may be a replay pays once it is known to be new.

use std::sync::atomic::{AtomicBool, Ordering};

use keyward_core::error::{Error, Result};
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;
use keyward_store::Store;
use keyward_store::meters::{Charge, Debit, Takes};
use keyward_store::refusals::Refused;
use tokio::sync::OnceCell;

use crate::Services;
use crate::metrics::Metric;
use crate::quota::shortfall;

pub struct Bill {
    at_the_gate: Debit,
    payer: Option<KeyId>,
    /// When the gate admitted it, which decides the period that its credits come from.
    at: Timestamp,
    owed: Option<Charge>,
    /// The attempt to take what is owed.
    collected: OnceCell<Debit>,
    given_back: AtomicBool,
}

impl Bill {
    pub fn new(at_the_gate: Debit, payer: Option<KeyId>, owed: u32, at: Timestamp) -> Self {
        let charge = &at_the_gate.charge;
        let owes = owed > 0 && charge.budget.is_some() && charge.takes == Takes::Everything;
        let owed = owes.then(|| Charge { cost: owed, takes: Takes::CreditsOnly, ..charge.clone() });
        Self { at_the_gate, payer, at, owed, collected: OnceCell::new(), given_back: false.into() }
    }

    /// Whether the gate already saw too few credits for what is owed.
    pub fn is_unaffordable(&self) -> bool {
        self.owed.as_ref().is_some_and(|owed| owed.lacks_credits(&self.at_the_gate.reading))
    }

    pub fn was_given_back(&self) -> bool {
        self.given_back.load(Ordering::Relaxed)
    }

    /// Takes what is owed, once however often it is called.
    pub async fn collect(&self, services: &Services) -> Result<()> {
        let Some(owed) = &self.owed else { return Ok(()) };
        let debit = self.collected.get_or_try_init(|| services.store.debit(owed.clone(), self.at));
        if debit.await?.is_taken() { Ok(()) } else { Err(self.refuse(services).await) }
    }

    /// Turns the request away for lack of credits, as the gate would have: counted as a rejection, with nothing spent.
    pub async fn refuse(&self, services: &Services) -> Error {
        if let Err(error) = self.give_back(&services.store).await {
            tracing::error!(%error, "a refused request stays counted");
        }
        if let Some(payer) = &self.payer {
            services.store.count_refusal(payer, Refused::OverLimit, self.at).await;
        }
        Metric::RateLimited.count(self.at);
        let latest = self.collected.get().unwrap_or(&self.at_the_gate);
        shortfall(self.owed.as_ref().unwrap_or(&latest.charge), &latest.reading, self.at)
    }

    /// The request stays counted against the rate limit.
    pub async fn waive_credits(&self, store: &Store) -> Result<()> {
        store.refund_credits(self.collected.get().unwrap_or(&self.at_the_gate)).await
    }

    pub async fn give_back(&self, store: &Store) -> Result<()> {
        if let Some(collected) = self.collected.get() {
            store.refund_credits(collected).await?;
        }
        store.refund(&self.at_the_gate).await?;
        self.given_back.store(true, Ordering::Relaxed);
        Ok(())
    }
}
