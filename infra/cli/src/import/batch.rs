//! Stores rows a few at a time: read side by side, and written in one transaction.
//!
//! A transaction for each key would make a local import quadratic, because the embedded engine goes through all its
//! recent request tokens at each one. One transaction at a time also leaves a live table room for its other writes.

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use keyward_manage::Operator;
use keyward_manage::keys::{self, ForeignKey, Imported};
use keyward_store::Transaction;

use super::{Outcome, entry};

/// A new key takes four of a transaction's hundred writes.
const ROWS: usize = 20;

/// A key, or why its row is not one.
type Entry = Result<ForeignKey, String>;

pub struct Batch<'a> {
    operator: &'a Operator,
    dry_run: bool,
    rows: Vec<(u64, Entry)>,
}

impl<'a> Batch<'a> {
    pub fn new(operator: &'a Operator, dry_run: bool) -> Self {
        Self { operator, dry_run, rows: Vec::new() }
    }

    /// A key that is listed twice waits for the next batch, where it finds its first row stored.
    pub fn has_room_for(&self, entry: &Entry) -> bool {
        let mut held = self.rows.iter().flat_map(|(_, entry)| entry);
        self.rows.len() < ROWS
            && !entry
                .as_ref()
                .is_ok_and(|key| held.any(|other| other.secret.expose() == key.secret.expose()))
    }

    pub fn push(&mut self, line: u64, entry: Entry) {
        self.rows.push((line, entry));
    }

    /// Empties the batch. A row is reported only once it is in the store.
    pub async fn store(&mut self, report: &mut impl FnMut(u64, Outcome)) -> Result<()> {
        let Some((first, _)) = self.rows.first() else { return Ok(()) };
        let outcomes = self.outcomes().await.with_context(|| {
            format!("stopped at line {first}; run the same import again to go on")
        })?;
        self.rows.drain(..).zip(outcomes).for_each(|((line, _), outcome)| report(line, outcome));
        Ok(())
    }

    async fn outcomes(&self) -> Result<Vec<Outcome>> {
        let staged = try_join_all(self.rows.iter().map(|(_, entry)| self.stage(entry))).await?;
        let (mut outcomes, mut writes): (Vec<_>, Vec<_>) = staged.into_iter().unzip();
        let mut all = Transaction::default();
        let fits = writes.iter_mut().all(|row| all.absorb(row));
        if self.dry_run || (fits && self.operator.services().store.commit(all).await?) {
            return Ok(outcomes);
        }
        // Nothing was written, most likely because another writer got to one of the keys first.
        for ((_, entry), result) in self.rows.iter().zip(&mut outcomes) {
            if let Ok(key) = entry {
                *result = outcome(
                    self.operator.run(async |work| keys::import(work, key.clone()).await).await,
                )?;
            }
        }
        Ok(outcomes)
    }

    async fn stage(&self, entry: &Entry) -> Result<(Outcome, Transaction)> {
        let mut work = self.operator.work();
        let outcome = match entry {
            Ok(key) => outcome(keys::import(&mut work, key.clone()).await)?,
            Err(why) => Err(why.clone()),
        };
        let writes = if outcome.is_ok() { work.transaction } else { Transaction::default() };
        Ok((outcome, writes))
    }
}

/// Tells a row's fault from the store's. A new key's webhook secret goes no further than here.
fn outcome(imported: keyward_core::error::Result<Imported>) -> Result<Outcome> {
    match imported {
        Ok(imported) => Ok(Ok(imported.status)),
        Err(error) if error.code.status() >= 500 => Err(error.into()),
        Err(error) => Ok(Err(entry::without_values(&error.message))),
    }
}
