//! The plain path: read, decide, debit. It is the specification of the gate, and every request takes it.
//!
//! Speculation only does some of its reads and debits sooner.

mod refusal;

use keyward_core::credentials::key::Key;
use keyward_core::error::{Error, Result};
use keyward_core::secrets::keyring::Keyring;
use keyward_decide::{Counting, Decision, Demand, Presented, Request, Step};
use keyward_store::metering::{Debit, Hold};

use super::deadline::Deadline;
use super::reader::Reader;
use crate::attempt::Attempt;
use crate::bill::Terms;
use crate::caller::{Admission, Outcome, Refusal};
use crate::limit_status::LimitStatus;
use crate::services::Services;

/// One request on its way through the gate.
pub struct Check<'a> {
    services: &'a Services,
    attempt: &'a Attempt,
    pub deadline: Deadline,
    pub request: Request<'a>,
    /// Whatever ends this check, its debits are given back unless [`Check::answer`] admits it.
    pub hold: Hold,
}

/// A decision, and the debits that were tried for it.
pub struct Judgement {
    pub decision: Decision,
    pub debits: Vec<Debit>,
}

impl<'a> Check<'a> {
    pub fn new(
        services: &'a Services,
        (attempt, demand): (&'a Attempt, &'a Demand),
        reader: &Reader<'_>,
        deadline: Deadline,
    ) -> Self {
        let mut request =
            attempt.request(demand, &services.settings, &reader.facts.keyring.ring, reader.now);
        request.label = Some(attempt.label(&services.random));
        let hold = Hold::new(&services.store, &services.clock, reader.now);
        Self { services, attempt, deadline, request, hold }
    }

    /// Reads, decides, and tries to take the charges.
    pub async fn judge(&self, reader: &mut Reader<'_>) -> Result<Judgement> {
        let decided = async { self.spend_request_id(self.decide(reader).await?).await };
        let decision = self.deadline.work(decided).await?;
        let Ok(cleared) = &decision.verdict else {
            return Ok(Judgement { decision, debits: Vec::new() });
        };
        let take = || self.deadline.work(self.hold.take(&cleared.charges));
        let debits = match cleared.counting {
            Counting::Limited => take().await?,
            // Such a request, a revocation for example, must never be refused. A failed write is ignored, so that a
            // flood on the meter cannot block it.
            Counting::Unlimited => take().await.unwrap_or_default(),
            Counting::Uncounted => Vec::new(),
        };
        Ok(Judgement { decision, debits })
    }

    /// Keeps the debits and admits the request, or gives them back and records the refusal.
    pub async fn answer(self, judgement: Result<Judgement>, reader: &mut Reader<'_>) -> Outcome {
        let judgement = judgement.and_then(|it| match it.admits() {
            true => self.check_debts().map(|()| it),
            false => Ok(it),
        });
        match judgement {
            Ok(judgement) if judgement.admits() => {
                let keyring = &reader.facts.keyring;
                if let Some(identity) = &judgement.decision.identity
                    && let Err(error) = self.reseal(&identity.key, keyring).await
                {
                    tracing::warn!(%error, keyId = %identity.key.id, "a key stays under an old pepper for now");
                }
                let admission = self.admission(judgement, reader);
                self.hold.keep();
                Ok(admission)
            }
            refused => {
                self.give_back().await;
                let refusal = self.deadline.wind_up(self.record(refused?, reader)).await;
                self.check_debts()?;
                Err(refusal.unwrap_or_else(Refusal::from))
            }
        }
    }

    /// Fails if a debit may stay counted, and the caller gave the charge an id. After a 503 such a caller refunds by that
    /// id, which works even if this process never pays its debt.
    fn check_debts(&self) -> Result<()> {
        match self.attempt.charge_id.is_some() && self.hold.is_in_debt() {
            true => Err(Error::unavailable("a debit was not given back")),
            false => Ok(()),
        }
    }

    /// Gives back what this check has taken. What the store does not take back in time becomes a debt of the process.
    pub async fn give_back(&self) {
        _ = self.deadline.wind_up(self.hold.give_back()).await;
    }

    /// The answer that the request would get, with nothing spent or recorded.
    pub async fn explain(&self, reader: &mut Reader<'_>) -> Outcome {
        let (decision, now) = (self.decide(reader).await?, self.request.now);
        let (error, charges) = match &decision.verdict {
            Ok(cleared) => (None, &cleared.charges),
            Err(denied) => {
                (Some(denied.error.clone()), denied.charges.as_ref().ok_or(denied.error.clone())?)
            }
        };
        let debits = self.services.store.compare(charges.clone(), now).await?;
        let over_limit = error.is_none() && debits.iter().any(Debit::is_short);
        let status = LimitStatus::of(&debits, over_limit, now);
        match error.or_else(|| over_limit.then(|| status.shortfall())) {
            Some(error) => Err(Refusal::of(error, decision.identity.as_ref(), status)),
            None => Ok(self.admission(Judgement { decision, debits }, reader)),
        }
    }

    async fn decide(&self, reader: &mut Reader<'_>) -> Result<Decision> {
        loop {
            match keyward_decide::next(&self.request, &reader.facts)? {
                Step::Need(needs) => reader.read(needs, &[]).await?,
                Step::Decided(decision) => return Ok(decision),
            }
        }
    }

    /// A signed request gets one answer, so this denies one that has had its answer.
    async fn spend_request_id(&self, decision: Decision) -> Result<Decision> {
        let Some((tenant, id)) = decision.id_to_spend(&self.request) else { return Ok(decision) };
        let is_first =
            self.services.store.spend_request_id(tenant, &id.text, id.at, self.request.now).await?;
        Ok(if is_first { decision } else { decision.already_answered() })
    }

    /// Moves a key that is under an old pepper to the newest. Only a request brings the secret that this takes.
    async fn reseal(&self, key: &Key, Keyring { ring, .. }: &Keyring) -> Result<()> {
        let Presented::Secret { secret, .. } = &self.attempt.credential else { return Ok(()) };
        if key.configured_in().is_some() || key.peppers().all(|pepper| pepper >= ring.newest()) {
            return Ok(());
        }
        let webhook_secrets =
            key.webhook_secrets.resealed(&key.lineage, ring, &self.services.random)?;
        let digest = Some(ring.peppered_digest(&key.stored_form_of(secret))?);
        self.deadline
            .work(self.services.store.reseal(&Key { digest, webhook_secrets, ..key.clone() }))
            .await
            .map(drop)
    }

    fn admission(
        &self,
        Judgement { decision, debits }: Judgement,
        reader: &Reader<'_>,
    ) -> Admission {
        let terms = Terms {
            services: self.services.clone(),
            keyring: reader.facts.keyring.clone(),
            at: self.request.now,
            label: self.request.label.clone(),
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
