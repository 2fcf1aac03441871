//! A batch's failures that count towards a lockout. A later check meets the lock that earlier ones have started, although
//! nothing is written until all are decided.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use keyward_core::address::Address;
use keyward_core::error::{Code, Error, Result};
use keyward_core::secrets::pepper::Ring;
use keyward_core::settings::LockoutCounts;
use keyward_decide::{Decision, Denied, Facts, Request};
use keyward_store::Store;
use keyward_store::credentials::lockouts::{Failure, Failures};

use crate::gate::reader::Reader;

/// By the IP address's bucket.
#[derive(Default)]
pub struct Strikes(pub BTreeMap<String, Tally>);

/// One IP address's failures.
pub struct Tally {
    pub address: Address,
    /// Those that were read, and the new ones.
    pub all: Failures,
    /// Each with its check.
    pub new: Vec<(usize, Failure)>,
    /// The checks that met a lock which the new ones started.
    pub locked_out: Vec<usize>,
}

impl Strikes {
    /// Adds to `facts` the lock that this batch has started for a check, if there is one.
    pub fn lock_out(&mut self, at: usize, request: &Request<'_>, facts: &mut Facts) -> bool {
        let lockable = request.lockable.filter(|_| !self.0.is_empty());
        let Some((address, sent_in)) = lockable else { return false };
        let Some(tally) = self.0.get_mut(&address.bucket()) else { return false };
        let Some(end) = tally.all.locked_until(sent_in, request.now) else { return false };
        facts.locks.insert((address, sent_in), Ok(Some(end)));
        tally.locked_out.push(at);
        true
    }

    /// Counts a check against its IP address, if it is a failure that the settings do not leave out.
    pub fn count(
        &mut self,
        at: usize,
        request: &Request<'_>,
        decision: &Decision,
        store: &Store,
        reader: &Reader<'_>,
    ) -> Result<()> {
        let (Err(Denied { error, is_failure: true, .. }), Some((address, sent_in))) =
            (&decision.verdict, request.lockable)
        else {
            return Ok(());
        };
        let only_guesses = request.settings.lockout_counts == LockoutCounts::Guesses;
        let ring = &reader.facts.keyring.ring;
        let guess = only_guesses.then(|| guess(request, error, address, ring)).flatten();
        if only_guesses && guess.is_none() {
            return Ok(());
        }
        let tally = match self.0.entry(address.bucket()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let all = Failures::found_in(&reader.items, address)?;
                place.insert(Tally { address, all, new: Vec::new(), locked_out: Vec::new() })
            }
        };
        let failure = store.new_failure(sent_in, guess);
        tally.all.add(&failure, request.now);
        tally.new.push((at, failure));
        Ok(())
    }
}

/// A name for the unknown key that was presented: the same each time that `address` sends it, and of no use for
/// finding the key. A key that is known is no guess, and nor is text that cannot be a key.
fn guess(request: &Request<'_>, error: &Error, address: Address, ring: &Ring) -> Option<String> {
    let id = request.id.as_ref().filter(|_| error.code == Code::ApiKeyInvalid)?;
    let tag = ring.tag("guess", format!("{} {id}", address.bucket()).as_bytes());
    Some(hex::encode(&tag[..8]))
}
