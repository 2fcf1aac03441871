//! What an admitted request has paid, and what it still owes in credits and to its tenant's limits.
//!
//! A replay is free. If it paid at the gate and was given its credit back afterwards, it could hold the last credit
//! just when a new request asked for it. So a request that may be a replay pays once it is known to be new.
//!
//! A replay, and a request that fails before its handler starts, still count against the key's rate limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::join;
use keyward_core::error::{Error, Result};
use keyward_core::metering::{Charge, Takes};
use keyward_core::secrets::keyring::Keyring;
use keyward_core::time::Timestamp;
use keyward_core::usage::label::{ChargeId, Label};
use keyward_store::metering::{Debit, Hold};
use tokio::sync::OnceCell;

use crate::billing_link;
use crate::limit_status::{Gauge, LimitStatus};
use crate::metrics::Metric;
use crate::services::Services;

pub struct Bill {
    pub terms: Terms,
    at_the_gate: Vec<Debit>,
    /// The debits of what was left for later, once they have been tried.
    collected: OnceCell<Vec<Debit>>,
    refused: AtomicBool,
    /// Whether this process has begun to settle or refund it. Its debits must then not be given back as well.
    is_changed: AtomicBool,
}

/// What the gate admitted a request with.
pub struct Terms {
    pub services: Services,
    pub keyring: Arc<Keyring>,
    /// When the gate admitted the request, which decides the periods that it pays from.
    pub at: Timestamp,
    /// `None` for a request that is only asked about, or makes no charge.
    pub label: Option<Arc<Label>>,
    /// The cost, if it is to be settled later.
    pub estimate: Option<u32>,
}

impl Bill {
    pub fn new(at_the_gate: Vec<Debit>, terms: Terms) -> Self {
        let (collected, refused, is_changed) = Default::default();
        Self { terms, at_the_gate, collected, refused, is_changed }
    }

    /// Whether the gate already saw too little room for what was left for later.
    pub fn is_unaffordable(&self) -> bool {
        let store = &self.terms.services.store;
        let lacks = |paid: &Debit| deferred(paid).is_some_and(|charge| !charge.fits(&paid.reading));
        self.at_the_gate.iter().any(|paid| lacks(paid) && store.is_decided(paid))
    }

    /// Where the caller stands, with all that has been collected or given back so far.
    pub fn limit_status(&self) -> LimitStatus {
        let (refused, mut gauges) = (self.refused.load(Ordering::Relaxed), Vec::new());
        for paid in &self.at_the_gate {
            let spending = paid.charge.taking(Takes::Spending);
            let later = self.collected().iter().find(|it| it.charge.meter == paid.charge.meter);
            for allowance in &paid.charge.allowances {
                let level =
                    later.filter(|_| allowance.is_spending()).unwrap_or(paid).level(allowance);
                gauges.push(Gauge::new(&spending, allowance, level, refused));
            }
        }
        LimitStatus::new(gauges, self.terms.at)
    }

    /// Takes what was left for later, once however often it is called.
    pub async fn collect(&self) -> Result<()> {
        let take = async || {
            let charges: Vec<_> =
                self.at_the_gate.iter().filter_map(deferred).map(Arc::new).collect();
            let mut hold = self.new_hold();
            self.at_the_gate
                .iter()
                .for_each(|it| hold.expect(&it.charge.meter, it.reading.clone()));
            let debits = hold.take(&charges).await?;
            hold.keep();
            Ok::<_, Error>(debits)
        };
        match self.collected.get_or_try_init(take).await?.iter().all(Debit::is_taken) {
            true => Ok(()),
            false => Err(self.refuse().await),
        }
    }

    /// Turns the request away for what it cannot pay, as the gate would have: counted as a rejection, with nothing spent.
    pub async fn refuse(&self) -> Error {
        self.refused.store(true, Ordering::Relaxed);
        _ = self.hold(Takes::Everything).give_back().await;
        let refused =
            if self.collected().is_empty() { &self.at_the_gate } else { self.collected() };
        let (mut error, Terms { services, at, .. }) =
            (self.limit_status().shortfall(), &self.terms);
        let over_limit = [(refused, error.code)];
        let noted = services.store.note_over_limit(&over_limit, *at);
        join(noted, billing_link::find(services, [&error])).await.1.add_to(&mut error);
        Metric::RateLimited.count(self.terms.at);
        error
    }

    /// Puts `part` of all that the request has paid on hold again, so that it is given back unless the hold is kept.
    pub fn hold(&self, part: Takes) -> Hold {
        let paid = self.collected().iter().chain(&self.at_the_gate);
        self.new_hold().over(paid.filter(|_| !self.is_changed()), part)
    }

    pub fn debits(&self) -> impl Iterator<Item = &Debit> {
        self.at_the_gate.iter().chain(self.collected())
    }

    pub fn charge_id(&self) -> Option<&ChargeId> {
        self.terms.label.as_deref().map(Label::charge_id)
    }

    /// The credits that the request was charged, if the history counts it.
    pub fn cost(&self) -> Option<u32> {
        let mut charges = self.at_the_gate.iter().map(|debit| &debit.charge);
        charges.find(|charge| charge.account().is_some()).map(|charge| charge.credits())
    }

    pub fn is_changed(&self) -> bool {
        self.is_changed.load(Ordering::Relaxed)
    }

    pub fn mark_changed(&self) {
        self.is_changed.store(true, Ordering::Relaxed);
    }

    fn new_hold(&self) -> Hold {
        let Terms { services, at, .. } = &self.terms;
        Hold::new(&services.store, &services.clock, *at)
    }

    fn collected(&self) -> &[Debit] {
        self.collected.get().map_or(&[], Vec::as_slice)
    }
}

/// The part of a charge that the gate left for later.
fn deferred(paid: &Debit) -> Option<Charge> {
    let deferred = (paid.charge.takes == Takes::Rates).then(|| paid.charge.taking(Takes::Spending));
    deferred.filter(Charge::spends)
}
