//! The worker on the stream of the Counters table. It copies keys' totals into the history, files the meters' notes,
//! sends alerts, and finishes settlements and refunds.
//!
//! Each job is safe to repeat, so a batch that fails is simply brought again. Only a refund by id relies on order: a
//! meter's change must have been handled before, or together with, the next one of the same meter.

mod batch;
mod refunds;

use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, stream};
use keyward_auth::Services;
use keyward_auth::metrics::Metric;
use keyward_core::cache::Hints;
use keyward_core::error::Result;
use keyward_core::metering::note::Note;
use keyward_core::metering::{DayTotals, Meter, Reading};
use keyward_core::tenants::Tenant;
use keyward_core::time::Timestamp;
use keyward_store::db::stream::writes;
use keyward_store::metering::{PackedNote, refund_requests};
use keyward_store::usage::changes::{Change, Image};
use keyward_store::usage::history;
use keyward_store::usage::pages::Book;
use keyward_store::{Action, Permission, Table};

use self::batch::{Batch, KeyDay};
use crate::metering::alerts;
use crate::permissions::PUBLISH;
use crate::{Actor, Work};

const AT_ONCE: usize = 32;
/// Bounds the worker's memory. One change of a meter can hold 100 notes.
const NOTES_AT_ONCE: usize = 20_000;

pub struct UsageWorker {
    services: Services,
    /// How long a debit has to be given back before it can send an alert.
    patience: Duration,
    /// The number of the last totals that were copied. Most writes to a meter leave some of its days as they were.
    copied: Hints<KeyDay, i64>,
    /// The last note of each meter that has been handled.
    handled: Hints<String, PackedNote>,
}

/// All that the worker does in the store.
pub fn permissions() -> Vec<Permission> {
    let own = [
        Permission::new(Table::Keys, Action::Get),
        Permission::new(Table::Counters, Action::Get),
        Permission::new(Table::Counters, Action::Update),
        refund_requests::READ,
        history::READ,
        PUBLISH,
    ];
    Permission::widest(&[&own, history::COPY].concat())
}

impl UsageWorker {
    pub fn new(services: Services, patience: Duration) -> Self {
        let services =
            Services { store: services.store.limited_to(permissions().into()), ..services };
        Self { services, patience, copied: Hints::new(10_000), handled: Hints::new(10_000) }
    }

    /// Takes an event from Lambda.
    pub async fn invoke(&self, event: &str) -> Result<()> {
        self.handle(writes(event)?.map(|written| written.image).collect()).await
    }

    /// Takes the changes of some items, each item's in their order.
    pub async fn handle(&self, images: Vec<Image>) -> Result<()> {
        let mut batch = Batch::default();
        for image in images {
            if batch.note_count >= NOTES_AT_ONCE {
                self.finish(std::mem::take(&mut batch)).await?;
            }
            let added = Change::try_from(image).and_then(|it| batch.add(it, &self.handled));
            self.unless_hopeless(added)?;
        }
        self.finish(batch).await
    }

    async fn finish(&self, mut batch: Batch) -> Result<()> {
        batch.notes.values_mut().for_each(|notes| notes.sort_by(|a, b| a.0.cmp(&b.0)));
        // One part's failure does not stop the others. It fails the batch once they have had their turn.
        let outcomes = [
            self.keep_books(&batch).await,
            self.keep_records(&mut batch).await,
            self.send_alerts(&batch).await,
        ];
        outcomes.into_iter().collect::<Result<()>>()?;
        batch.last_notes.into_iter().for_each(|(meter, note)| self.handled.put(meter, note));
        Ok(())
    }

    /// Copies totals, finishes settlements, and tidies meters.
    async fn keep_books(&self, batch: &Batch) -> Result<()> {
        let Services { store, clock, .. } = &self.services;
        let mut jobs = Vec::<BoxFuture<'_, Result<()>>>::new();
        jobs.extend(batch.totals.iter().map(|(name, totals)| self.copy(name, totals).boxed()));
        for (id, _) in batch.settlements.iter().filter(|(_, steps)| !steps.are_done()) {
            jobs.push(async move { store.finish_settlement(id, clock.now()).await }.boxed());
        }
        for (meter, reading) in batch.meters.values() {
            jobs.push(store.drop_markers(meter, reading, clock.now()).boxed());
        }
        self.run(jobs).await.map(drop)
    }

    /// Files the notes, and only then does the refunds by id, which read them.
    async fn keep_records(&self, batch: &mut Batch) -> Result<()> {
        let Services { store, clock, settings, .. } = &self.services;
        self.forget_the_erased(batch).await?;
        let pages = batch.notes.iter().flat_map(|(book, notes)| book.pages(notes));
        let puts =
            pages.map(|it| store.put_page(it, settings.charge_retention, clock.now()).boxed());
        self.run(puts.collect()).await?;
        let mut requests = batch.refund_requests.clone();
        requests.extend(self.requests_for(&batch.debits).await?);
        self.pursue(requests).await?;
        self.return_sealed(&batch.seals).await
    }

    /// A record or a debit that comes after an erasure is still counted, but must not bring its request's details back.
    async fn forget_the_erased(&self, batch: &mut Batch) -> Result<()> {
        let store = &self.services.store;
        let erased = store.erased_among(batch.describing.values().collect()).await?;
        for tenant in &erased {
            let notes = batch.notes.get_mut(&Book::Charges(tenant.clone()));
            notes.into_iter().flatten().for_each(Note::make_anonymous);
        }
        let meters = batch.describing.iter().filter(|(_, tenant)| erased.contains(tenant));
        let jobs =
            meters.map(|(name, _)| async { store.forget_note(&Meter::named(name)).await }.boxed());
        self.run(jobs.collect()).await.map(drop)
    }

    async fn send_alerts(&self, batch: &Batch) -> Result<()> {
        let Services { store, clock, .. } = &self.services;
        let tenants = store.tenants_by_id(batch.with_alerts.keys().collect(), clock.now()).await?;
        let alerts = tenants.iter().filter_map(|tenant| {
            Some(self.alert(tenant, batch.with_alerts.get(&tenant.id)?).boxed())
        });
        // Those that have an alert to send spend their time waiting.
        self.run_at_once(alerts.collect(), 8 * AT_ONCE).await.map(drop)
    }

    async fn copy(&self, name: &KeyDay, totals: &DayTotals) -> Result<()> {
        if self.copied.get(name) < Some(totals.number) {
            self.services.store.copy_usage(totals, &self.services.clock).await?;
            self.copied.put(name.clone(), totals.number);
        }
        Ok(())
    }

    async fn alert(&self, tenant: &Tenant, readings: &[(Timestamp, Reading)]) -> Result<()> {
        let pattern = Work::new(self.services.clone(), Actor::Nobody);
        let mut attempts = pattern.attempts();
        loop {
            let mut work = attempts.next().await?;
            alerts::stage(&mut work, tenant, readings, self.patience).await?;
            if work.transaction.is_empty() {
                return Ok(());
            }
            // Whether it won or lost, the next round finds what is still unsent.
            work.commit().await?;
        }
    }

    async fn run<T>(&self, jobs: Vec<BoxFuture<'_, Result<T>>>) -> Result<Vec<T>> {
        self.run_at_once(jobs, AT_ONCE).await
    }

    /// Gives every job its turn, and then fails if one that failed is worth trying again.
    async fn run_at_once<T>(
        &self,
        jobs: Vec<BoxFuture<'_, Result<T>>>,
        at_once: usize,
    ) -> Result<Vec<T>> {
        let outcomes: Vec<_> = stream::iter(jobs).buffer_unordered(at_once).collect().await;
        outcomes.into_iter().filter_map(|it| self.unless_hopeless(it).transpose()).collect()
    }

    /// Raises the alarm for a failure that a retry cannot cure, and passes over it. It would otherwise hold up its part
    /// of the stream for a day.
    fn unless_hopeless<T>(&self, outcome: Result<T>) -> Result<Option<T>> {
        let Err(error) = &outcome else { return outcome.map(Some) };
        let Some(fault) = error.fault() else { return outcome.map(Some) };
        tracing::error!(cause = error.cause, ?fault, "usage may be missing from the history");
        Metric::ServerErrors.count(self.services.clock.now());
        Ok(None)
    }
}
