//! Taking several requests' charges as if one by one, with as few writes as there are meters.
//!
//! The ledger says which requests fit. Whatever is held for the others is given back, and whatever is missing is written.
//! Each answer from a meter corrects the ledger, until nothing is left to do.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::future::join;
use futures_util::stream::FuturesUnordered;
use keyward_core::error::{Error, Result};
use keyward_core::metering::{Charge, Counts, Meter, Reading, Takes};

use super::ledger::{Claims, Fate, merged};
use super::waiting::Waiting;
use super::{Held, Hold};
use crate::Items;
use crate::metering::debit::{Debit, State};
use crate::metering::entry::{Claim, Entry};
use crate::metering::footprint::Landing;
use crate::metering::item_key;

/// What to write to one meter.
#[derive(Default)]
struct Wanted {
    /// In order, with those that are held already.
    claims: Vec<Arc<Claim>>,
    is_tentative: bool,
}

impl Hold {
    /// Tries charges that each request will probably have. They are tentative if something else may yet refuse it.
    pub async fn try_early(&mut self, guesses: Vec<(usize, &[Arc<Charge>], bool)>) {
        let claims = guesses.iter().map(|(request, charges, _)| {
            charges.iter().map(|charge| Claim::new(*request, charge.clone(), self.at)).collect()
        });
        let mut requests: Vec<Vec<_>> = claims.collect();
        if requests.iter().flatten().any(|claim| claim.charge.prepaid().is_some()) {
            self.ledger.fates(&mut requests);
        }
        let (mut writes, mut looks) = (BTreeMap::<_, Wanted>::new(), Vec::new());
        for (claims, (.., is_tentative)) in requests.iter().zip(&guesses) {
            for claim in claims {
                if claim.additions.is_empty() {
                    looks.push(&claim.charge.meter);
                    continue;
                }
                let wanted = writes.entry(claim.meter()).or_default();
                wanted.claims.push(claim.clone());
                wanted.is_tentative |= is_tentative;
            }
        }
        self.visit(writes, looks).await;
    }

    /// Says what a meter probably holds, so that a prepaid cost is split rightly at the first try.
    pub fn expect(&mut self, meter: &Meter, reading: Reading) {
        self.ledger.expect(&meter.name, reading);
    }

    /// Learns a meter from `items`, which asked for it. If a charge does not fit there, no write is needed to say so.
    pub fn see(&mut self, meter: &Meter, items: &Items) {
        // A read may or may not show a write that went out beside it.
        if self.ledger.get(&meter.name).is_none() {
            self.note(&meter.name, items.counts(meter));
        }
    }

    /// As [`Hold::take_each`], for one request.
    pub async fn take(&mut self, charges: &[Arc<Charge>]) -> Result<Vec<Debit>> {
        self.take_each(&[charges]).await.pop().unwrap_or(Ok(Vec::new()))
    }

    /// For each request in order, takes all of its charges or none, and gives one debit for each. What was tried early and
    /// is not wanted is given back. A request that gets an error may still hold some debits.
    ///
    /// Each request's charges must be in the order of their meters' owners.
    pub async fn take_each(&mut self, requests: &[&[Arc<Charge>]]) -> Vec<Result<Vec<Debit>>> {
        let mut requests = self.claims(requests);
        let mut waiting = Waiting::since(self.at);
        let fates = loop {
            let fates = self.ledger.fates(&mut requests);
            let is_over = |(claims, fate): (&Vec<_>, &_)| {
                claims.is_empty() || matches!(fate, Fate::Failed(_))
            };
            if requests.iter().zip(&fates).all(is_over) {
                break fates;
            }
            let (kept, full) = waiting.sort(self, &requests, &fates);
            self.give_back_all_but(&kept).await;
            if !full.is_empty() {
                waiting.pause().await;
                self.call(Vec::new(), full).await;
            } else if !self.take_next(&requests, &fates).await {
                break fates;
            }
        };
        waiting.end(&self.store);
        let (now, mut debits) = (self.clock.now(), self.debits(&requests, &fates));
        for (claims, debits) in requests.iter().zip(&mut debits) {
            if claims.iter().any(|claim| claim.charge.has_lapsed(self.at, now)) {
                *debits = Err(Error::unavailable("a debit came too late for its counter"));
            }
        }
        debits
    }

    /// Compares each request's charges with their meters as they stood at its turn, and takes nothing.
    pub async fn compare_each(&mut self, requests: &[&[Arc<Charge>]]) -> Vec<Result<Vec<Debit>>> {
        let meters = requests.iter().copied().flatten().map(|charge| &charge.meter);
        self.visit(BTreeMap::new(), meters.collect()).await;
        self.debits(&self.claims(requests), &[])
    }

    fn claims(&self, requests: &[&[Arc<Charge>]]) -> Vec<Vec<Arc<Claim>>> {
        let claim = |request: usize, charge: &Arc<Charge>| {
            let early =
                self.held_for(request).map(|it| &it.share.claim).find(|it| it.asked == *charge);
            early.cloned().unwrap_or_else(|| Claim::new(request, charge.clone(), self.at))
        };
        let requests = requests.iter().enumerate();
        requests.map(|(at, charges)| charges.iter().map(|it| claim(at, it)).collect()).collect()
    }

    /// A meter that has failed is left alone, since it would keep the other requests waiting.
    async fn give_back_all_but(&mut self, kept: &[&[Arc<Claim>]]) {
        let ledger = std::mem::take(&mut self.ledger);
        let debts = self.owe(|claim| {
            let kept = kept.get(claim.request).copied().unwrap_or_default();
            !kept.iter().any(|it| Arc::ptr_eq(it, claim)) && !ledger.has_failed(claim.meter())
        });
        self.ledger = ledger;
        _ = self.pay(debts, self.allowed).await;
    }

    /// Writes the earliest of the claims that are missing, and reads the meters that an answer must name. Gives `false` if
    /// there was nothing to do.
    async fn take_next(&mut self, requests: &Claims, fates: &[Fate]) -> bool {
        let is_missing = |it: &Arc<Claim>| !it.additions.is_empty() && self.held(it).is_none();
        let (mut fitting, mut looks) = (Vec::new(), Vec::new());
        for (claims, fate) in requests.iter().zip(fates) {
            fitting.extend(matches!(fate, Fate::Fits).then_some(claims));
            let needs_look = |claim: &&Arc<Claim>| match fate {
                Fate::Fits => claim.additions.is_empty(),
                Fate::Short(_) => true,
                Fate::Failed(_) => false,
            };
            looks.extend(claims.iter().filter(needs_look).map(|claim| &claim.charge.meter));
        }
        let mut writes = BTreeMap::<_, Wanted>::new();
        let missing = fitting.iter().copied().flatten().filter(|it| is_missing(it));
        if let Some(turn) = missing.map(|it| it.charge.owner).min() {
            let from_turn = fitting
                .iter()
                .filter_map(|it| it.get(it.iter().position(|it| it.charge.owner == turn)?..));
            for (claim, later) in from_turn.filter_map(<[_]>::split_first) {
                let wanted = writes.entry(claim.meter()).or_default();
                wanted.claims.push(claim.clone());
                wanted.is_tentative |= !later.is_empty();
            }
            writes.retain(|_, wanted| wanted.claims.iter().any(is_missing));
        }
        self.visit(writes, looks).await
    }

    /// Makes these writes, and reads those of `looks` that are still unknown. Gives `false` if there was nothing to do.
    async fn visit(&mut self, mut writes: BTreeMap<&str, Wanted>, mut looks: Vec<&Meter>) -> bool {
        writes.retain(|meter, _| !self.ledger.has_failed(meter));
        looks.retain(|it| self.ledger.get(&it.name).is_none() && !writes.contains_key(&*it.name));
        let has_work = !writes.is_empty() || !looks.is_empty();
        if has_work {
            self.call(writes.into_values().collect(), looks).await;
        }
        has_work
    }

    /// One round trip. No meter may be in both lists.
    async fn call(&mut self, writes: Vec<Wanted>, mut looks: Vec<&Meter>) {
        let (store, allowed, sends) = (&self.store.clone(), self.allowed, FuturesUnordered::new());
        for Wanted { mut claims, is_tentative } in writes {
            let additions = merged(claims.iter().map(|it| (&**it, self.held(it).is_some())));
            claims.retain(|it| !it.additions.is_empty() && self.held(it).is_none());
            let Some(claims) = claims.split_first() else { continue };
            let (entry, shares) = Entry::new(store, claims, self.clock.now(), is_tentative);
            self.footprints.push(entry.footprint.name.clone());
            for share in shares.iter().cloned() {
                self.add(Held { entry: entry.clone(), share, part: Takes::Everything });
            }
            sends.push(async move {
                let counts = allowed.run(entry.send(store, &shares, additions.clone())).await;
                let fits = |counts: &Counts| {
                    additions.iter().all(|it| it.fits(counts.get(&it.name).copied().unwrap_or(0)))
                };
                match counts {
                    Ok(counts) if entry.footprint.landing() == Landing::Missed && fits(&counts) => {
                        (entry, Err(Error::unavailable("a debit was refused although it fits")))
                    }
                    counts => (entry, counts),
                }
            });
        }
        looks.sort_unstable_by_key(|meter| &meter.name);
        looks.dedup_by_key(|meter| &meter.name);
        let read = store.read(looks.iter().map(|meter| item_key(meter)).collect());
        let (written, items) = join(sends.collect::<Vec<_>>(), allowed.run(read)).await;
        for held in &mut self.held {
            held.retain(|it| it.entry.footprint.landing() != Landing::Missed);
        }
        for (entry, counts) in written {
            self.note(&entry.meter.name, counts);
        }
        for meter in looks {
            let items = items.as_ref().map_err(Error::clone);
            self.note(&meter.name, items.and_then(|items| items.counts(meter)));
        }
    }

    /// Enters a meter in the ledger, without what this hold has put there.
    fn note(&mut self, meter: &str, mut seen: Result<Counts>) {
        if let Ok(counts) = &mut seen {
            self.footprints.iter().for_each(|name| _ = counts.remove(name));
            let own = self.held.iter().flatten().filter(|it| it.entry.meter.name == meter);
            for addition in own.flat_map(|it| &it.share.claim.additions) {
                addition.add_to(counts, -1);
            }
        }
        self.ledger.note(meter, seen);
    }

    /// Each request's debits, with its meters as those before it left them. One with no fate is not taken.
    fn debits(&self, requests: &Claims, fates: &[Fate]) -> Vec<Result<Vec<Debit>>> {
        let mut meters = BTreeMap::<&str, Counts>::new();
        let mut all = Vec::with_capacity(requests.len());
        for (request, claims) in requests.iter().enumerate() {
            for claim in self.held_for(request).map(|it| &it.share.claim) {
                let seen = || self.ledger.counts(claim.meter()).cloned().unwrap_or_default();
                let counts = meters.entry(claim.meter()).or_insert_with(seen);
                claim.additions.iter().for_each(|addition| addition.add_to(counts, 1));
            }
            let debit = |claim: &Arc<Claim>| {
                let unseen = || Error::internal("a meter was not read");
                let seen = self.ledger.get(claim.meter()).ok_or_else(unseen)?;
                let seen = seen.as_ref().map_err(Error::clone)?;
                let counts = meters.get(claim.meter()).unwrap_or(seen).clone();
                let state = match (fates.get(request), self.held(claim)) {
                    (Some(Fate::Fits), Some(held)) => State::Taken(held.share.clone()),
                    (Some(Fate::Fits), None) => State::Free,
                    _ => State::NotTaken,
                };
                let (charge, reading) = (claim.charge.clone(), claim.charge.meter.reading(counts));
                Ok(Debit { charge, reading, at: self.at, state })
            };
            all.push(match fates.get(request) {
                Some(Fate::Failed(error)) => Err(error.clone()),
                _ => claims.iter().map(debit).collect(),
            });
        }
        all
    }

    fn held(&self, claim: &Arc<Claim>) -> Option<&Held> {
        self.held_for(claim.request).find(|it| Arc::ptr_eq(&it.share.claim, claim))
    }

    fn held_for(&self, request: usize) -> impl Iterator<Item = &Held> {
        self.held.get(request).into_iter().flatten()
    }
}
