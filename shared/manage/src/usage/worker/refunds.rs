//! Refunding by id: finding a request's debits in the pages, and returning those that were not given back.
//!
//! A request and a debit can arrive in either order. The route stores the request and the worker then reads the pages;
//! the worker stores a debit's page and then reads the requests. So one of the two finds the other.
//!
//! The process that made a debit may still be about to give it back. So the debit is first *sealed*, which stops that.
//! When the seal comes down the stream, any void of that debit has come before it, and is in the pages.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures_util::FutureExt;
use keyward_auth::Services;
use keyward_core::error::Result;
use keyward_core::metering::note::{DebitId, REFUND_LEEWAY};
use keyward_core::time::Timestamp;
use keyward_core::usage::label::ChargeId;
use keyward_core::usage::record::Standing;
use keyward_store::metering::refund_requests::{LIFE, RefundRequest};
use keyward_store::metering::settlements::Refund;
use keyward_store::usage::history::shard_of;
use keyward_store::usage::pages::{Book, Position};

use super::UsageWorker;

/// The first and the last moment of some time.
type Span = (Timestamp, Timestamp);

impl UsageWorker {
    /// The stored requests that these debits, each with its charge's id, may be the answer to.
    pub(super) async fn requests_for(
        &self,
        debits: &[(DebitId, ChargeId)],
    ) -> Result<Vec<RefundRequest>> {
        let (store, now) = (&self.services.store, self.services.clock.now());
        let recent = debits.iter().map(|(id, _)| id).filter(|id| id.at + LIFE > now);
        let spans = spans(recent.map(|id| (shard_of(&id.tenant), id.at)), REFUND_LEEWAY);
        let reads =
            spans.into_iter().map(|(shard, span)| store.refund_requests(shard, span, now).boxed());
        let mut requests = self.run(reads.collect()).await?.concat();
        let named: BTreeSet<_> = debits.iter().map(|(id, charge)| (&id.key, charge)).collect();
        requests.retain(|it| named.contains(&(&it.key_id, &it.charge_id)));
        Ok(requests)
    }

    /// Marks each request's charge as refunded, and seals those of its debits that have landed so far.
    pub(super) async fn pursue(&self, mut requests: BTreeSet<RefundRequest>) -> Result<()> {
        requests.retain(|it| it.began_at + LIFE > self.services.clock.now());
        let named: BTreeSet<_> = requests.iter().map(|it| (&it.key_id, &it.charge_id)).collect();
        let places = requests.iter().flat_map(|request| {
            [false, true].map(|it| (Book::of(&request.tenant_id, it), request.began_at))
        });
        let is_named = |it: &Standing| named.contains(&(&it.id().key, it.charge_id()));
        let mut found = BTreeMap::<_, Vec<Standing>>::new();
        for debit in self.find(spans(places, REFUND_LEEWAY), &is_named).await? {
            found
                .entry((debit.id().key.clone(), debit.charge_id().clone()))
                .or_default()
                .push(debit);
        }
        let jobs = requests.iter().filter_map(|request| {
            let debits = found.get(&(request.key_id.clone(), request.charge_id.clone()))?;
            Some(self.seal_one_charge(request, debits).boxed())
        });
        self.run(jobs.collect()).await.map(drop)
    }

    /// Returns each sealed debit, unless it had been given back.
    pub(super) async fn return_sealed(&self, seals: &[(Book, DebitId)]) -> Result<()> {
        let Services { store, clock, .. } = &self.services;
        let spans = spans(seals.iter().map(|(book, id)| (book.clone(), id.at)), Duration::ZERO);
        let sealed: BTreeSet<_> = seals.iter().map(|(_, id)| id).collect();
        let is_due = |it: &Standing| sealed.contains(it.id()) && !it.is_refunded();
        let mut charges = BTreeMap::<_, Vec<_>>::new();
        for Standing { debit, .. } in self.find(spans, &is_due).await? {
            charges.entry(debit.0.request.to_string()).or_default().push(debit);
        }
        let jobs = charges.iter().map(|(id, debits)| {
            async move { store.return_debits(id, debits, clock.now()).await }.boxed()
        });
        self.run(jobs.collect()).await.map(drop)
    }

    async fn seal_one_charge(&self, request: &RefundRequest, debits: &[Standing]) -> Result<()> {
        let Services { store, clock, .. } = &self.services;
        let near = debits.iter().map(Standing::id).filter(|id| request.is_near(id.at));
        let distance = |id: &&DebitId| id.at.millis().abs_diff(request.began_at.millis());
        let Some(nearest) = near.min_by_key(distance) else { return Ok(()) };
        let id = store.choose_charge(request, nearest, clock.now()).await?;
        let is_due = |it: &&Standing| it.id().request.as_str() == id && !it.is_refunded();
        let due: Vec<_> = debits.iter().filter(is_due).collect();
        let Some(at) = due.first().map(|debit| debit.id().at) else { return Ok(()) };
        let refund = Refund { id, at, status: request.status, debits: Vec::new() };
        store.refund(&refund, clock.now()).await?;
        for debit in due {
            store.seal(debit).await?;
        }
        Ok(())
    }

    /// The debits that stand in these spans of these books, and that `keep` accepts.
    async fn find(
        &self,
        spans: Vec<(Book, Span)>,
        keep: &(dyn Fn(&Standing) -> bool + Sync),
    ) -> Result<Vec<Standing>> {
        let Services { store, clock, .. } = &self.services;
        let reads = spans.into_iter().map(|(book, (first, last))| {
            let mut debits = store.debits(&book, first, Position::after(last), clock.now());
            let read = async move {
                let mut kept = Vec::new();
                while let Some(page) = debits.next_page().await? {
                    kept.extend(page.into_iter().filter(keep));
                }
                Ok(kept)
            };
            read.boxed()
        });
        Ok(self.run(reads.collect()).await?.concat())
    }
}

/// The spans that reach `margin` either side of each time in each place. Those that nearly touch are joined.
fn spans<P: Ord>(times: impl Iterator<Item = (P, Timestamp)>, margin: Duration) -> Vec<(P, Span)> {
    let mut spans = Vec::<(P, Span)>::new();
    for (place, time) in times.collect::<BTreeSet<_>>() {
        match spans.last_mut() {
            Some((same, (_, last))) if *same == place && time - margin <= *last + REFUND_LEEWAY => {
                *last = time + margin;
            }
            _ => spans.push((place, (time - margin, time + margin))),
        }
    }
    spans
}
