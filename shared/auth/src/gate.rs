//! The gate as its users hold it. It takes each request through the plain path, with speculation ahead of that.

mod deadline;
mod plain;
mod reader;
mod speculative;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{BoxFuture, join};
use keyward_core::address::Address;
use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::metering::Takes;
use keyward_decide::{Demand, Presented};
use keyward_store::credentials::keys;
use keyward_store::{Action, Permission, Table, audit};
use tokio::time::{Instant, timeout};

pub use self::deadline::DEADLINE;
use self::deadline::Deadline;
use self::plain::{Check, Judgement};
use self::reader::{Reader, Tiers};
use self::speculative::{Progress, Speculation};
use crate::attempt::Attempt;
use crate::caller::{Admission, Outcome, Refusal};
use crate::metrics::Metric;
use crate::services::Services;
use crate::verdict::Verdict;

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
        let (attempt, tiers) = (Attempt::new(address, Presented::Nothing), Tiers::default());
        let mut reader = Reader::new(&self.services, &tiers).await?;
        let mut check = Check::new(&self.services, (&attempt, demand), &reader, self.deadline());
        (check.request.id, check.request.label) = (Some(key.clone()), None);
        let style = self.services.settings.error_style;
        Verdict::with_body(check.explain(&mut reader).await, style, "/", request_id)
    }

    /// Checks a request, and charges it if it passes.
    ///
    /// The charge is kept only once this returns an [`Admission`]. It is safe to drop the future.
    pub async fn admit(&self, attempt: &Attempt, demand: &Demand) -> Result<Admission, Refusal> {
        self.admitting(attempt, demand).await
    }

    /// Admits a backend or a proxy, which spends nothing, and then judges the client that it asks about. The outer refusal is the
    /// backend's, and leaves nothing of the client's spent. With both keys warm it is one round trip.
    pub fn admit_for<'a>(
        &'a self,
        (asker, own): (&'a Attempt, &'a Demand),
        (client, demand): (&'a Attempt, &'a Demand),
    ) -> BoxFuture<'a, Result<(Admission, Outcome), Refusal>> {
        Box::pin(self.counting_refusal(async move {
            let (own, deadline) = (own.clone().unmetered(), self.deadline());
            let reader = &mut deadline.work(Reader::new(&self.services, &self.tiers)).await?;
            let asker = Check::new(&self.services, (asker, &own), reader, deadline);
            let client = Check::new(&self.services, (client, demand), reader, deadline);
            let (mut own_progress, mut progress) = Default::default();
            let judged = async {
                if let Some(speculation) = &self.speculation {
                    let both = speculation.get_ahead_of_both(
                        (&asker, &mut own_progress),
                        (&client, &mut progress),
                        reader,
                    );
                    deadline.work(both).await?;
                }
                self.judge(&asker, own_progress, reader).await
            };
            let judgement = self.beside_floods(judged).await;
            if !judgement.as_ref().is_ok_and(Judgement::admits) {
                client.give_back().await;
            }
            let admission = self.answer(asker, judgement, reader).await?;
            let judgement = self.judge(&client, progress, reader).await;
            let outcome = self.answer(client, judgement, reader).await;
            Ok((admission, outcome.inspect_err(|refusal| self.count(refusal))))
        }))
    }

    /// Boxed, so that the gate is compiled here and not in each crate that awaits it.
    #[inline(never)]
    fn admitting<'a>(
        &'a self,
        attempt: &'a Attempt,
        demand: &'a Demand,
    ) -> BoxFuture<'a, Result<Admission, Refusal>> {
        Box::pin(self.counting_refusal(async move {
            let deadline = self.deadline();
            let reader = &mut deadline.work(Reader::new(&self.services, &self.tiers)).await?;
            let check = Check::new(&self.services, (attempt, demand), reader, deadline);
            let judgement =
                self.beside_floods(self.judge(&check, Progress::default(), reader)).await;
            self.answer(check, judgement, reader).await
        }))
    }

    async fn judge(
        &self,
        check: &Check<'_>,
        mut progress: Progress,
        reader: &mut Reader<'_>,
    ) -> Result<Judgement> {
        let Some(speculation) = &self.speculation else { return check.judge(reader).await };
        check.deadline.work(speculation.get_ahead(check, &mut progress, reader)).await?;
        check.judge(reader).await.inspect(|it| speculation.note_debits(&it.debits, reader))
    }

    async fn answer(
        &self,
        check: Check<'_>,
        judgement: Result<Judgement>,
        reader: &mut Reader<'_>,
    ) -> Outcome {
        let outcome = check.answer(judgement, reader).await;
        self.speculation.iter().for_each(|speculation| speculation.note_facts(reader));
        outcome
    }

    async fn counting_refusal<T>(
        &self,
        pass: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        pass.await.inspect_err(|refusal| self.count(refusal))
    }

    /// Runs `step`, and beside it writes the refusals that this process has been adding up.
    async fn beside_floods<T>(&self, step: impl Future<Output = T>) -> T {
        let floods = self.services.store.count_floods(self.services.clock.now());
        join(step, timeout(FLOOD_COUNT_TIME, floods)).await.0
    }

    fn deadline(&self) -> Deadline {
        Deadline(self.started.unwrap_or_else(Instant::now) + self.deadline)
    }

    fn count(&self, refusal: &Refusal) {
        if let Some(metric) = Metric::of_refusal(refusal.error.code) {
            metric.count(self.services.clock.now());
        }
    }
}
