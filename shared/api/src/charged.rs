//! What a request's log line says of its charges: its clients', if it asks about some, and otherwise its own.

use std::collections::BTreeMap;
use std::fmt::Write;

use keyward_auth::{Admission, Attempt, Caller, ChargeId, Refusal};
use keyward_core::error::Error;
use keyward_core::id::{KeyId, TenantId};

#[derive(Default)]
pub struct Charged {
    pub client: Option<(KeyId, TenantId)>,
    pub route: Option<String>,
    pub cost: Option<u64>,
    pub id: Option<ChargeId>,
    /// For a batch: how many checks it held.
    pub checks: Option<usize>,
    /// For a batch: `<key> <tenant> "<route>" <charge>=<cost> …; …`, which is far shorter than a line for each.
    pub charges: Option<String>,
    /// The faults on our side that a batch gives in place of verdicts: how many, and the first.
    pub faults: Option<(usize, Error)>,
}

impl Charged {
    /// Takes the checks that reached the gate.
    pub fn of_clients<'a>(
        checks: impl ExactSizeIterator<Item = (&'a Attempt, &'a Result<Admission, Refusal>)>,
    ) -> Self {
        let (mut charged, is_batch) = (Self::default(), checks.len() > 1);
        charged.checks = is_batch.then_some(checks.len());
        let mut groups = BTreeMap::<_, String>::new();
        for (attempt, outcome) in checks {
            let key = match outcome {
                Ok(admission) => admission.caller.as_ref().map(Caller::key),
                Err(refusal) => refusal.key.as_deref(),
            };
            if let Err(Refusal { error, .. }) = outcome
                && error.code.status() >= 500
            {
                charged.faults.get_or_insert_with(|| (0, error.clone())).0 += 1;
            }
            if !is_batch {
                charged.client = key.map(|key| (key.id.clone(), key.tenant_id.clone()));
                charged.route = attempt.route();
                outcome.iter().for_each(|admission| charged.add(admission));
            } else if let Some(key) = key {
                let group = groups.entry((&key.id, &key.tenant_id, attempt.route())).or_default();
                if let Some((id, cost)) =
                    outcome.as_ref().ok().and_then(|it| it.charge_id().zip(it.cost()))
                {
                    *charged.cost.get_or_insert(0) += u64::from(cost);
                    _ = write!(group, " {id}={cost}");
                }
            }
        }
        let groups = groups.into_iter().map(|((key, tenant, route), charges)| {
            format!("{key} {tenant} {:?}{charges}", route.unwrap_or_default())
        });
        charged.charges = is_batch.then(|| groups.collect::<Vec<_>>().join("; "));
        charged
    }

    pub fn add(&mut self, admission: &Admission) {
        if let Some(cost) = admission.cost() {
            (self.cost, self.id) = (Some(cost.into()), admission.charge_id().cloned());
        }
    }
}
