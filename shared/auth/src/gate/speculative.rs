//! Speculation: doing a batch's reads and debits in one round trip, on a guess at how it will end.
//!
//! The guess is the real decision, run on what this process last saw. Every fact that it took from memory is read
//! again, and the debits that it predicts go out beside that read. The plain path then runs as always: it finds its facts
//! read and its debits tried, and gives back any that it does not want. So nothing here decides a request.
//!
//! A key that this process has seen takes one round trip. So does verify, if its verifier passed last time: should the
//! verifier now be refused, the client's debit is given back. The other cases, which
//! `tests/integration/store/round_trips.rs` counts, are these:
//!
//! - A key that it has not seen takes two: the key, and then its tenant beside the debit. If the tenant is new to it
//!   too and has shared limits, the tenant's debit is a third.
//! - A device key, or a request with a signed body, takes two: the read, and then the debit.
//! - A key that was over a limit last time takes one read, which includes its meters. If they have room again, the
//!   debits follow.

mod memory;
mod room;

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::join;
use keyward_core::error::Result;
use keyward_core::metering::{Charge, Meter, MeterOwner};
use keyward_decide::{Counting, Decision, Facts, Need, Request, Step};

use self::memory::Memory;
use self::room::{InFlight, Readings, Room};
use super::plain::{Batch, Judgement};
use super::reader::Reader;

/// What a process remembers between requests.
#[derive(Default)]
pub struct Speculation {
    memory: Memory,
    readings: Readings,
}

/// How far speculation has got with one batch. Keep it until the batch has been judged.
#[derive(Default)]
pub struct Progress {
    /// The checks for which nothing is left to gain.
    done: BTreeSet<usize>,
    /// The names of the meters that have been read.
    read: BTreeSet<String>,
    in_flight: Vec<InFlight>,
}

/// How some checks will probably go.
#[derive(Default)]
struct Guess {
    /// What their decisions will need.
    needs: Vec<Need>,
    /// The meters of keys whose tier is not known yet. With them read, both debits can follow at once.
    meters: Vec<Meter>,
    /// The checks for which memory reaches as far as a decision about a key.
    decisions: Vec<(usize, Decision)>,
}

impl Speculation {
    /// Reads for `batch` until its debits have gone out, or nothing is left to gain.
    pub async fn get_ahead(
        &self,
        batch: &mut Batch<'_>,
        progress: &mut Progress,
        reader: &mut Reader<'_>,
    ) {
        while progress.done.len() < batch.checks.len() {
            let guess = self.guess(batch, progress, reader);
            self.round(batch, guess, false, progress, reader).await;
        }
    }

    /// Opens a backend's own check and those of its clients in one round trip, if the backend passed last time.
    pub async fn get_ahead_of_both(
        &self,
        (asker, own_progress): (&Batch<'_>, &mut Progress),
        (clients, progress): (&mut Batch<'_>, &mut Progress),
        reader: &mut Reader<'_>,
    ) {
        let own = self.guess(asker, &mut Progress::default(), reader);
        let [(_, Decision { verdict: Ok(_), identity: Some(identity), .. })] = &own.decisions[..]
        else {
            return;
        };
        clients.asked_by(Some(&identity.key));
        own_progress.done.insert(0);
        let mut guess = self.guess(clients, progress, reader);
        guess.needs.extend(own.needs);
        self.round(clients, guess, true, progress, reader).await;
    }

    /// Remembers the meters as a batch's debits left them.
    pub fn note_debits(&self, judgements: &[Result<Judgement>], reader: &Reader<'_>) {
        self.readings.note_debits(judgements.iter().flatten().map(|it| &it.debits[..]), reader.now);
    }

    /// Remembers what a request has read.
    pub fn note_facts(&self, reader: &Reader<'_>) {
        self.memory.note(&reader.facts);
    }

    /// Decides the open checks on the facts that have been read, and on memory for the rest.
    fn guess(&self, batch: &Batch<'_>, progress: &mut Progress, reader: &Reader<'_>) -> Guess {
        let (mut guess, mut assumed) = (Guess::default(), None);
        for (at, check) in batch.checks.iter().enumerate() {
            if progress.done.contains(&at) {
                continue;
            }
            let decision = match reader.next(&check.request) {
                Ok(Step::Decided(decision)) => Some(decision),
                Ok(Step::Need(certain)) => {
                    let facts = assumed.get_or_insert_with(|| reader.facts.clone());
                    self.suppose(&check.request, certain, facts, &mut guess, reader)
                }
                // The plain path will report it.
                Err(_) => {
                    progress.done.insert(at);
                    None
                }
            };
            if let Some(decision) = decision {
                progress.done.insert(at);
                guess.decisions.push((at, decision));
            }
        }
        guess
    }

    /// Adds to `facts` what memory has for a request that is `certain` to need these, and to `guess` what must be read.
    fn suppose(
        &self,
        request: &Request<'_>,
        certain: Vec<Need>,
        facts: &mut Facts,
        guess: &mut Guess,
        reader: &Reader<'_>,
    ) -> Option<Decision> {
        let (sure, mut needs, mut assumed) = (certain.len(), certain, 0);
        while needs
            .iter()
            .skip(assumed)
            .all(|it| facts.has(it) || self.memory.assume(it, facts, reader))
        {
            assumed = needs.len();
            match keyward_decide::next(request, facts) {
                Ok(Step::Need(more)) => needs.extend(more),
                Ok(Step::Decided(decision)) if decision.identity.is_some() => {
                    guess.needs.extend(needs);
                    return Some(decision);
                }
                _ => {
                    guess.needs.extend(needs.into_iter().take(sure));
                    return None;
                }
            }
        }
        guess.needs.extend(needs);
        // What memory lacks is a custom tier, unless it is a pepper.
        let key = memory::keys_in(facts).find(|key| request.leads_to(key))?;
        if !key.policy.tier.is_built_in() {
            let tier = Need::Tier(key.policy.tier.name().clone());
            guess.needs.extend(Some(tier).filter(|tier| !reader.facts.has(tier)));
            guess.meters.extend([Meter::of_key(key), Meter::of_tenant(&key.tenant_id)]);
        }
        None
    }

    /// One round trip: the reads that the guess names, beside the debits that there is room for.
    async fn round(
        &self,
        batch: &mut Batch<'_>,
        Guess { needs, mut meters, decisions }: Guess,
        is_tentative: bool,
        progress: &mut Progress,
        reader: &mut Reader<'_>,
    ) {
        let charges = decisions
            .into_iter()
            .map(|(at, it)| (at, early_charges(it, &batch.checks[at].request)));
        let (checks, charges): (Vec<_>, Vec<_>) = charges.unzip();
        let was_read = |meter: &Meter| progress.read.contains(&meter.name);
        let reading = |meter: &Meter| was_read(meter).then(|| reader.items.reading(meter).ok())?;
        let rooms = self.readings.room_for(&charges, reading, reader.now, &mut progress.in_flight);
        for charge in charges.iter().flatten().filter(|charge| charge.prepaid().is_some()) {
            self.readings
                .last(&charge.meter)
                .into_iter()
                .for_each(|it| batch.hold.expect(&charge.meter, it));
        }
        let (mut early, mut full) = (Vec::new(), Vec::new());
        for ((at, charges), room) in checks.into_iter().zip(&charges).zip(rooms) {
            let is_tentative = is_tentative || charges.len() > 1;
            match room {
                Room::Plenty => early.push((at, &charges[..], is_tentative)),
                Room::Little => {
                    let own = charges.partition_point(|it| it.owner != MeterOwner::Tenant);
                    early.push((at, &charges[..own], is_tentative))
                }
                // The meters are only read, so that a refusal writes to neither.
                Room::None => full.extend(charges.iter().map(|charge| &charge.meter)),
            }
        }
        meters.extend(full.iter().filter(|meter| !was_read(meter)).copied().cloned());
        if join(reader.read(needs, &meters), batch.hold.try_early(early)).await.0 {
            progress.read.extend(meters.into_iter().map(|meter| meter.name));
        }
        for meter in full.into_iter().filter(|meter| progress.read.contains(&meter.name)) {
            batch.hold.see(meter, &reader.items);
        }
    }
}

/// The charges that may be taken before `decision` is confirmed.
fn early_charges(decision: Decision, request: &Request<'_>) -> Vec<Arc<Charge>> {
    // A debit moves the time of last use, which the read could then take for proof that an idle key is alive.
    let is_safe = decision.identity.is_some_and(|it| it.key.kind.rules().idle.is_none());
    // The secret that signs a body is not remembered, and a wrong signature could come every time.
    match decision.verdict {
        Ok(cleared)
            if is_safe
                && request.signed_body.is_none()
                && matches!(cleared.counting, Counting::Limited | Counting::RateOnly) =>
        {
            cleared.charges
        }
        _ => Vec::new(),
    }
}
