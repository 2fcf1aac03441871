//! The gate as its users hold it. It takes each request through the plain path, with speculation ahead of that.

mod deadline;
mod plain;
mod reader;
mod speculative;
mod throttle;

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join};
use keyward_core::address::Address;
use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::metering::Takes;
use keyward_decide::{Demand, Nameable, Presented};
use keyward_store::credentials::keys;
use keyward_store::{Action, Permission, Table, audit};
use tokio::time::{Instant, timeout};

pub use self::deadline::DEADLINE;
use self::deadline::Deadline;
use self::plain::{Batch, Judgement, only};
use self::reader::{Reader, Tiers};
use self::speculative::{Progress, Speculation};
use crate::attempt::Attempt;
use crate::caller::{Admission, Caller, Outcome, Refusal};
use crate::metrics::Metric;
use crate::services::Services;
use crate::verdict::Verdict;

/// The most checks in one batch.
#[doc(hidden)]
pub const MOST_CHECKS: usize = 100;

/// The most that a request waits for the counts of other keys' refusals, which go out beside it.
const FLOOD_COUNT_TIME: Duration = Duration::from_millis(250);

/// The calls that the gate makes to the store.
pub const PERMISSIONS: &[Permission] = &[
    Permission::new(Table::Keys, Action::Get),
    keys::RESEAL,
    audit::RECORD_FAILURE,
    Permission::new(Table::Counters, Action::Get),
    Permission::new(Table::Counters, Action::Update),
];

/// Admits or refuses requests. Clones share what they remember.
#[derive(Clone)]
pub struct Gate {
    services: Services,
    tiers: Arc<Tiers>,
    /// `None` where it is switched off.
    speculation: Option<Arc<Speculation>>,
    deadline: Duration,
    /// When the deadline starts to run, if not at each admission.
    started: Option<Instant>,
}

impl Gate {
    pub fn new(services: Services) -> Self {
        let speculation = services.settings.speculation.then(Arc::default);
        Self { services, tiers: Arc::default(), speculation, deadline: DEADLINE, started: None }
    }

    /// The same gate, answering within `deadline` rather than [`DEADLINE`].
    pub fn with_deadline(&self, deadline: Duration) -> Self {
        Self { deadline, ..self.clone() }
    }

    /// The same gate, with a deadline that runs from `started`. All of one request's checks can then share it.
    pub fn timed_from(self, started: Instant) -> Self {
        Self { started: Some(started), ..self }
    }

    /// The same gate, reaching the store only as `permissions` allow.
    #[doc(hidden)]
    pub fn limited_to(&self, permissions: Arc<[Permission]>) -> Self {
        let store = self.services.store.limited_to(permissions);
        Self { services: Services { store, ..self.services.clone() }, ..self.clone() }
    }

    pub fn services(&self) -> &Services {
        &self.services
    }

    /// Gives back what an admitted request took in credits and from shared limits. It still counts against its key's rate limit.
    pub async fn waive_credits(&self, admission: &Admission) -> Result<()> {
        admission.bill.hold(Takes::Spending).give_back().await
    }

    /// Gives back all that an admitted request spent.
    pub async fn withdraw(&self, admission: Admission) -> Result<()> {
        admission.bill.hold(Takes::Everything).give_back().await
    }

    /// The verdict that a key would get from `address`. It needs no secret, and spends and records nothing.
    pub async fn explain(
        &self,
        key: &KeyId,
        address: Option<Address>,
        demand: &Demand,
        request_id: &str,
    ) -> Result<Verdict> {
        self.explain_attempt(
            &Attempt::new(address, Presented::KeyId(key.clone())),
            demand,
            request_id,
        )
        .await
    }

    /// The same, for an attempt that presents the key's id.
    #[doc(hidden)]
    pub async fn explain_attempt(
        &self,
        attempt: &Attempt,
        demand: &Demand,
        request_id: &str,
    ) -> Result<Verdict> {
        let tiers = Tiers::default();
        let mut reader = Reader::new(&self.services, &tiers).await?;
        let mut batch = Batch::new(&self.services, &[(attempt, demand)], &reader, self.deadline());
        for check in &mut batch.checks {
            (check.request.nameable, check.request.label) = (Nameable::Anything, None);
        }
        let style = self.services.settings.error_style;
        Verdict::with_body(batch.explain(&mut reader).await, style, "/", request_id)
    }

    /// Checks a request, and charges it if it passes.
    ///
    /// The charge is kept only once this returns an [`Admission`]. It is safe to drop the future.
    pub async fn admit(&self, attempt: &Attempt, demand: &Demand) -> Result<Admission, Refusal> {
        only(self.admit_each(&[(attempt, demand)]).await)
    }

    /// Admits a backend or a proxy, which spends nothing, and then judges the client that it asks about. The outer refusal is the
    /// backend's, and leaves nothing of the client's spent. With both keys warm it is one round trip.
    pub fn admit_for<'a>(
        &'a self,
        asker: (&'a Attempt, &'a Demand),
        client: (&'a Attempt, &'a Demand),
    ) -> BoxFuture<'a, Result<(Admission, Outcome), Refusal>> {
        Box::pin(async move {
            let (admission, outcomes) = self.admit_each_for(asker, &[client]).await?;
            Ok((admission, only(outcomes)))
        })
    }

    /// As [`Gate::admit`] for each request in turn, but each item is read once, and each meter is normally written once.
    #[doc(hidden)]
    pub fn admit_each<'a>(
        &'a self,
        asked: &'a [(&'a Attempt, &'a Demand)],
    ) -> BoxFuture<'a, Vec<Outcome>> {
        self.admit_each_after(None, asked)
    }

    /// The same, for the clients of a backend that has been admitted already.
    ///
    /// It is boxed, so that the gate is compiled here and not in each crate that awaits it.
    #[doc(hidden)]
    #[inline(never)]
    pub fn admit_each_after<'a>(
        &'a self,
        asker: Option<&'a Caller>,
        asked: &'a [(&'a Attempt, &'a Demand)],
    ) -> BoxFuture<'a, Vec<Outcome>> {
        Box::pin(async move {
            let deadline = self.deadline();
            let mut reader = match deadline.work(Reader::new(&self.services, &self.tiers)).await {
                Ok(reader) => reader,
                Err(error) => return asked.iter().map(|_| error.clone().into()).map(Err).collect(),
            };
            reader.allowed = deadline.for_each_call(asked.len());
            let mut batch = Batch::new(&self.services, asked, &reader, deadline);
            batch.asked_by(asker.map(Caller::key));
            let judged = self.judge(&mut batch, Progress::default(), &mut reader);
            let judgements = self.beside_floods(judged).await;
            self.answer(batch, judgements, &mut reader).await
        })
    }

    /// As [`Gate::admit_for`], for several clients in turn.
    #[doc(hidden)]
    #[inline(never)]
    pub fn admit_each_for<'a>(
        &'a self,
        (asker, own): (&'a Attempt, &'a Demand),
        clients: &'a [(&'a Attempt, &'a Demand)],
    ) -> BoxFuture<'a, Result<(Admission, Vec<Outcome>), Refusal>> {
        Box::pin(async move {
            let (own, deadline) = (own.clone().unmetered().unbilled(), self.deadline());
            let reader = &mut deadline.work(Reader::new(&self.services, &self.tiers)).await?;
            reader.allowed = deadline.for_each_call(clients.len());
            let mut asker = Batch::new(&self.services, &[(asker, &own)], reader, deadline);
            let mut clients = Batch::new(&self.services, clients, reader, deadline);
            let (mut own_progress, mut progress) = Default::default();
            let judged = async {
                if let Some(speculation) = &self.speculation {
                    let both = speculation.get_ahead_of_both(
                        (&asker, &mut own_progress),
                        (&mut clients, &mut progress),
                        reader,
                    );
                    // If the deadline passes here, the plain path says so.
                    _ = deadline.work(both.map(Ok)).await;
                }
                self.judge(&mut asker, own_progress, reader).await
            };
            let judgements = self.beside_floods(judged).await;
            if !judgements.iter().all(|it| it.as_ref().is_ok_and(Judgement::admits)) {
                clients.give_back().await;
            }
            let admission =
                only(asker.answer(judgements, reader).await).inspect_err(|refusal| {
                    self.remember(reader, [refusal].into_iter());
                })?;
            clients.asked_by(admission.caller.as_ref().map(Caller::key));
            let judgements = self.judge(&mut clients, progress, reader).await;
            Ok((admission, self.answer(clients, judgements, reader).await))
        })
    }

    /// Boxed, so that the callers' futures stay small.
    fn judge<'a>(
        &'a self,
        batch: &'a mut Batch<'_>,
        mut progress: Progress,
        reader: &'a mut Reader<'_>,
    ) -> BoxFuture<'a, Vec<Result<Judgement>>> {
        Box::pin(async move {
            let Some(speculation) = &self.speculation else { return batch.judge(reader).await };
            let deadline = batch.deadline;
            _ = deadline.work(speculation.get_ahead(batch, &mut progress, reader).map(Ok)).await;
            let judgements = batch.judge(reader).await;
            speculation.note_debits(&judgements, reader);
            judgements
        })
    }

    async fn answer(
        &self,
        batch: Batch<'_>,
        judgements: Vec<Result<Judgement>>,
        reader: &mut Reader<'_>,
    ) -> Vec<Outcome> {
        let outcomes = batch.answer(judgements, reader).await;
        self.remember(reader, outcomes.iter().filter_map(|outcome| outcome.as_ref().err()));
        outcomes
    }

    /// Keeps what was read for the next guess, and counts the refusals in the metrics.
    fn remember<'a>(&self, reader: &Reader<'_>, refusals: impl Iterator<Item = &'a Refusal>) {
        self.speculation.iter().for_each(|speculation| speculation.note_facts(reader));
        Metric::count_refusals(refusals.map(|it| it.error.code), &self.services.clock);
    }

    /// Runs `step`, and beside it writes the refusals that this process has been adding up.
    async fn beside_floods<T>(&self, step: impl Future<Output = T>) -> T {
        let floods = self.services.store.count_floods(self.services.clock.now());
        join(step, timeout(FLOOD_COUNT_TIME, floods)).await.0
    }

    fn deadline(&self) -> Deadline {
        Deadline(self.started.unwrap_or_else(Instant::now) + self.deadline)
    }
}
