//! The plain path: read, decide, debit. It is the specification of the gate, and every request takes it.
//!
//! Speculation only does some of its reads and debits sooner.

mod refusal;
mod strikes;

use std::collections::BTreeMap;

use futures_util::future::{OptionFuture, join, join_all};
use keyward_core::credentials::key::Key;
use keyward_core::error::{Error, Result};
use keyward_core::secrets::keyring::Keyring;
use keyward_core::usage::label::ChargeId;
use keyward_decide::{Counting, Decision, Demand, Nameable, Presented, Request, Step};
use keyward_store::metering::{Debit, Hold};

use self::strikes::Strikes;
use super::deadline::Deadline;
use super::reader::Reader;
use crate::attempt::Attempt;
use crate::bill::Terms;
use crate::billing_link;
use crate::caller::{Admission, Outcome, Refusal};
use crate::limit_status::LimitStatus;
use crate::services::Services;

/// Requests that go through the gate together, and get the answers that they would get one by one. A lone request is a
/// batch of one.
pub struct Batch<'a> {
    services: &'a Services,
    pub deadline: Deadline,
    pub checks: Vec<Check<'a>>,
    /// Whatever ends this batch, a check's debits are given back unless [`Batch::answer`] admits it.
    pub hold: Hold,
    strikes: Strikes,
}

pub struct Check<'a> {
    attempt: &'a Attempt,
    pub request: Request<'a>,
}

/// A decision, and the debits that were tried for it.
pub struct Judgement {
    pub decision: Decision,
    pub debits: Vec<Debit>,
}

impl<'a> Batch<'a> {
    pub fn new(
        services: &'a Services,
        asked: &[(&'a Attempt, &'a Demand)],
        reader: &Reader<'_>,
        deadline: Deadline,
    ) -> Self {
        let (ring, now) = (&reader.facts.keyring.ring, reader.now);
        let checks = asked.iter().zip(ChargeId::series(&services.random)).map(|(asked, id)| {
            let (attempt, demand) = *asked;
            let mut request = attempt.request(demand, &services.settings, ring, now);
            request.label = demand.is_charged().then(|| attempt.label(id));
            Check { attempt, request }
        });
        let hold = Hold::new(&services.store, &services.clock, now).allowing(reader.allowed);
        Self { services, deadline, checks: checks.collect(), hold, strikes: Strikes::default() }
    }

    /// Says which backend asks about these requests, since that decides whether it may name a key by its id.
    pub fn asked_by(&mut self, asker: Option<&Key>) {
        let nameable = asker.map(Nameable::by).unwrap_or_default();
        self.checks.iter_mut().for_each(|check| check.request.nameable = nameable);
    }

    /// Reads, decides, and tries to take the charges.
    pub async fn judge(&mut self, reader: &mut Reader<'_>) -> Vec<Result<Judgement>> {
        let deadline = self.deadline;
        let decisions = match deadline.work(async { Ok(self.decide_in_turn(reader).await) }).await {
            Ok(decisions) => decisions,
            Err(error) => return self.checks.iter().map(|_| Err(error.clone())).collect(),
        };
        let charges = decisions.iter().map(|decision| match decision {
            Ok(Decision { verdict: Ok(it), .. }) if it.counting != Counting::Uncounted => {
                &it.charges[..]
            }
            _ => &[],
        });
        let charges: Vec<_> = charges.collect();
        let taken = deadline.work(async { Ok(self.hold.take_each(&charges).await) }).await;
        let taken = taken.unwrap_or_else(|late| {
            charges
                .iter()
                .map(|it| if it.is_empty() { Ok(Vec::new()) } else { Err(late.clone()) })
                .collect()
        });
        let judgements = decisions.into_iter().zip(taken).map(|(decision, debits)| {
            let decision = decision?;
            let debits = match &decision.verdict {
                // Such a request, a revocation for example, must never be refused. A failed write is ignored, so that a
                // flood on the meter cannot block it.
                Ok(it) if it.counting == Counting::Unlimited => debits.unwrap_or_default(),
                _ => debits?,
            };
            Ok(Judgement { decision, debits })
        });
        judgements.collect()
    }

    /// Keeps the debits of the checks that it admits. It gives the others' back, and records their refusals.
    pub async fn answer(
        mut self,
        mut judgements: Vec<Result<Judgement>>,
        reader: &mut Reader<'_>,
    ) -> Vec<Outcome> {
        let admits = |it: &Result<Judgement>| it.as_ref().is_ok_and(Judgement::admits);
        for (at, judgement) in judgements.iter_mut().enumerate().filter(|(_, it)| admits(it)) {
            if let Err(error) = self.check_debts(at) {
                *judgement = Err(error);
            }
        }
        let admitted: Vec<_> = judgements.iter().map(admits).collect();
        self.hold.let_go(|at| !admitted[at]);
        let keyring = reader.facts.keyring.clone();
        let reseals = self.reseals(&judgements, &keyring);
        let refusals =
            admitted.contains(&false).then(|| Box::pin(self.refuse(&judgements, reader)));
        let mut refusals = join(OptionFuture::from(refusals), reseals).await.0.unwrap_or_default();
        let mut outcomes = Vec::with_capacity(judgements.len());
        for (at, judgement) in judgements.into_iter().enumerate() {
            outcomes.push(match (judgement, refusals.remove(&at)) {
                (Err(error), _) => Err(error.into()),
                (Ok(judgement), None) => Ok(self.admission(at, judgement, reader)),
                (_, Some(refusal)) => {
                    Err(self.check_debts(at).map_or_else(Refusal::from, |()| refusal))
                }
            });
        }
        self.hold.keep_for(|at| admitted[at]);
        outcomes
    }

    /// Fails if a debit may stay counted, and the caller gave the charge an id. After a 503 such a caller refunds by that
    /// id, which works even if this process never pays its debt.
    fn check_debts(&self, at: usize) -> Result<()> {
        match self.checks[at].attempt.charge_id.is_some() && self.hold.is_in_debt(at) {
            true => Err(Error::unavailable("a debit was not given back")),
            false => Ok(()),
        }
    }

    /// Gives back all that was taken. What the store does not take back in time becomes a debt of the process.
    pub async fn give_back(&mut self) {
        _ = self.deadline.wind_up(self.hold.give_back()).await;
    }

    /// The answer that its only request would get, with nothing spent or recorded.
    pub async fn explain(&mut self, reader: &mut Reader<'_>) -> Outcome {
        let decision = only(decide(&self.checks, reader).await)?;
        let (error, charges) = match &decision.verdict {
            Ok(cleared) => (None, &cleared.charges),
            Err(denied) => {
                (Some(denied.error.clone()), denied.charges.as_ref().ok_or(denied.error.clone())?)
            }
        };
        let debits = only(self.hold.compare_each(&[charges]).await)?;
        let over_limit = error.is_none() && debits.iter().any(Debit::is_short);
        let status = LimitStatus::of(&debits, over_limit, reader.now);
        match error.or_else(|| over_limit.then(|| status.shortfall())) {
            Some(mut error) => {
                billing_link::find(self.services, [&error]).await.add_to(&mut error);
                Err(Refusal::of(error, decision.identity.as_ref(), status))
            }
            None => Ok(self.admission(0, Judgement { decision, debits }, reader)),
        }
    }

    /// Decides each check with the lockouts that those before it have started.
    async fn decide_in_turn(&mut self, reader: &mut Reader<'_>) -> Vec<Result<Decision>> {
        let mut decisions = Vec::with_capacity(self.checks.len());
        for (at, mut decision) in decide(&self.checks, reader).await.into_iter().enumerate() {
            let request = &self.checks[at].request;
            if self.strikes.lock_out(at, request, &mut reader.facts) {
                decision = only(decide(&self.checks[at..=at], reader).await);
            }
            if let Ok(decided) = decision {
                decision = self.spend_request_id(request, decided).await;
            }
            let store = &self.services.store;
            let counted = |it| self.strikes.count(at, request, &it, store, reader).map(|()| it);
            decisions.push(decision.and_then(counted));
        }
        decisions
    }

    /// A signed request gets one answer, so this denies one that has had its answer.
    async fn spend_request_id(
        &self,
        request: &Request<'_>,
        decision: Decision,
    ) -> Result<Decision> {
        let Some((tenant, id)) = decision.id_to_spend(request) else { return Ok(decision) };
        let is_first =
            self.services.store.spend_request_id(tenant, &id.text, id.at, request.now).await?;
        Ok(if is_first { decision } else { decision.already_answered() })
    }

    /// Moves each admitted key that is under an old pepper to the newest. Only a request with the key itself brings the
    /// secret that this takes.
    fn reseals<'j>(
        &self,
        judgements: &'j [Result<Judgement>],
        Keyring { ring, .. }: &'j Keyring,
    ) -> impl Future<Output = Vec<()>> + use<'a, 'j> {
        let (services, deadline, mut old) = (self.services, self.deadline, BTreeMap::new());
        for (check, judgement) in self.checks.iter().zip(judgements) {
            if let Ok(judgement @ Judgement { decision, .. }) = judgement
                && let (Some(identity), Presented::Secret { secret, .. }) =
                    (&decision.identity, &check.attempt.credential)
                && identity.token.is_none()
                && identity.key.configured_in().is_none()
                && identity.key.peppers().any(|pepper| pepper < ring.newest())
                && judgement.admits()
            {
                old.insert(&identity.key.id, (&identity.key, secret));
            }
        }
        let mut reseals = Vec::new();
        for (key, secret) in old.into_values() {
            let reseal = async move {
                let webhook_secrets =
                    key.webhook_secrets.resealed(&key.lineage, ring, &services.random)?;
                let digest = Some(ring.peppered_digest(&key.stored_form_of(secret))?);
                services.store.reseal(&Key { digest, webhook_secrets, ..Key::clone(key) }).await
            };
            reseals.push(Box::pin(async move {
                if let Err(error) = deadline.work(reseal).await {
                    tracing::warn!(%error, keyId = %key.id, "a key stays under an old pepper for now");
                }
            }));
        }
        join_all(reseals)
    }

    fn admission(
        &self,
        at: usize,
        Judgement { decision, debits }: Judgement,
        reader: &Reader<'_>,
    ) -> Admission {
        let terms = Terms {
            services: self.services.clone(),
            keyring: reader.facts.keyring.clone(),
            at: reader.now,
            label: self.checks[at].request.label.clone(),
            estimate: decision.verdict.ok().and_then(|cleared| cleared.estimate),
        };
        Admission::new(decision.identity, debits, terms)
    }
}

impl Judgement {
    pub fn admits(&self) -> bool {
        self.decision.verdict.is_ok() && self.debits.iter().all(Debit::is_taken)
    }
}

/// The one result of a batch of one.
pub fn only<T, E: From<Error>>(mut results: Vec<Result<T, E>>) -> Result<T, E> {
    results.pop().unwrap_or_else(|| Err(Error::internal("a check got no answer").into()))
}

/// Reads until each check has a decision, or needs something that cannot be read.
async fn decide(checks: &[Check<'_>], reader: &mut Reader<'_>) -> Vec<Result<Decision>> {
    let mut decisions: Vec<_> = checks.iter().map(|_| None).collect();
    loop {
        let mut needs = Vec::new();
        for (check, decision) in checks.iter().zip(&mut decisions).filter(|(_, it)| it.is_none()) {
            match reader.next(&check.request) {
                Ok(Step::Need(more)) => needs.extend(more),
                Ok(Step::Decided(decided)) => *decision = Some(Ok(decided)),
                Err(error) => *decision = Some(Err(error)),
            }
        }
        if needs.is_empty() {
            return decisions.into_iter().flatten().collect();
        }
        reader.read(needs, &[]).await;
    }
}
