//! Sending writes, and sending them again while other transactions are in their way.

use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use keyward_core::error::{Error, Result};
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;

use super::backend::{Outcome, Refusal};
use super::item::Item;
use super::retry::Called;
use super::write::{Transaction, Write};
use crate::Store;

const TRANSACT: &str = "TransactWriteItems";
const CONFLICT_ATTEMPTS: u32 = 10;
/// A revocation tries for longer, since the requests in its way are about to stop.
const REVOCATION_ATTEMPTS: u32 = 25;
/// Longer than those attempts take.
const REVOCATION_PAUSE: Duration = Duration::from_secs(10);

/// Milliseconds to wait for a transaction that is still running. DynamoDB finishes a stalled one when it is asked
/// again 5 seconds after the first attempt, so they add up to more than that.
const IN_PROGRESS_WAITS: [u64; 7] = [50, 100, 200, 400, 800, 1_600, 2_000];

/// How a lone update went, with the item as it was beforehand.
pub(crate) struct Updated {
    pub applied: bool,
    pub before: Item,
    /// One of its sends was never answered, and may yet arrive.
    pub in_doubt: bool,
}

/// An update that got no decision.
pub(crate) struct Failed {
    pub error: Error,
    /// As in [`Updated`]. If not, nothing was written.
    pub in_doubt: bool,
}

impl Store {
    /// Applies every write, once, however often it is sent. `false` means that a condition
    /// failed and nothing was written: read again and decide again.
    pub async fn commit(&self, mut transaction: Transaction) -> Result<bool> {
        transaction.note_revisions();
        let Transaction { writes, revokes, closes, .. } = transaction;
        let mut paused_by = None;
        let committed = self.transact(writes, &revokes, &mut paused_by).await;
        if let Some(owner) = &paused_by {
            join_all(revokes.iter().map(|(id, _)| self.resume(id.as_str(), owner))).await;
        }
        if !committed? {
            return Ok(false);
        }
        let closed = try_join_all(closes.iter().map(|id| self.close_fences(id))).await;
        closed.map(|_| true).map_err(Error::unconfirmed)
    }

    /// If it has to pause the keys that it `revokes`, it leaves the pauses' owner in `paused_by`.
    async fn transact(
        &self,
        mut writes: Vec<Write>,
        revokes: &[(KeyId, Timestamp)],
        paused_by: &mut Option<String>,
    ) -> Result<bool> {
        if writes.is_empty() {
            return Ok(true);
        }
        for write in &mut writes {
            self.permit(write.permission)?;
            write.fill_stamp(|| self.stamp());
        }
        let attempts = if revokes.is_empty() { CONFLICT_ATTEMPTS } else { REVOCATION_ATTEMPTS };
        let (mut token, mut in_doubt) = (String::new(), false);
        let mut last = Refusal::Conflict;
        for attempt in 0..attempts {
            // AWS does not say that a cancelled transaction runs again under its old token, so each gets a new one. But
            // a send that was never answered may still land, and only its own token makes the two count as one.
            if !in_doubt {
                token = self.random().base62(32);
            }
            let called = self.until_decided(&writes, &token).await;
            in_doubt |= called.in_doubt;
            match called.outcome {
                Outcome::Applied(()) => return Ok(true),
                // A send that arrives later fails too, since no revision, fence or registration ever returns.
                // One that only needs an item to be absent can still apply, if that item is deleted or lapses first.
                Outcome::Refused(Refusal::Condition(_)) => return Ok(false),
                Outcome::Refused(cancelled @ Refusal::Cancelled(_)) => {
                    last = cancelled;
                    break;
                }
                Outcome::Refused(Refusal::Conflict) if paused_by.is_none() => {
                    let owner = paused_by.insert(self.stamp());
                    for (id, now) in revokes {
                        self.pause(id.as_str(), owner, *now, REVOCATION_PAUSE).await;
                    }
                }
                Outcome::Refused(Refusal::Conflict | Refusal::ItemThrottled) => {}
                failed => return Err(failed.into_error(TRANSACT).unconfirmed()),
            }
            self.back_off(attempt).await;
        }
        let error = Outcome::<()>::Refused(last).into_error(TRANSACT);
        Err(if in_doubt { error.unconfirmed() } else { error })
    }

    /// Sends a transaction again for as long as an earlier send of it is still running.
    async fn until_decided(&self, writes: &[Write], token: &str) -> Called<()> {
        let send = || self.call(self.patience(), || self.backend().transact(writes, token));
        let mut called = send().await;
        for wait in IN_PROGRESS_WAITS {
            if !matches!(called.outcome, Outcome::Refused(Refusal::InProgress)) {
                break;
            }
            tokio::time::sleep(Duration::from_millis(wait)).await;
            called = Called { in_doubt: true, ..send().await };
        }
        called
    }

    /// Sends one update outside a transaction, at half the price. It may be sent twice, so it must be safe to repeat.
    pub(crate) async fn update(&self, write: Write) -> Result<Updated> {
        self.try_update(write).await.map_err(|failed| failed.error)
    }

    /// As [`Store::update`], for a caller that must know whether a failed write may have been applied.
    pub(crate) async fn try_update(&self, write: Write) -> Result<Updated, Failed> {
        self.permit(write.permission).map_err(|error| Failed { error, in_doubt: false })?;
        let (mut attempt, mut in_doubt) = (0, false);
        loop {
            let called = self.call(self.patience(), || self.backend().update(&write)).await;
            in_doubt |= called.in_doubt;
            match called.outcome {
                Outcome::Applied(before) => {
                    // For an item that the update created, the embedded engine returns its key.
                    let before = Some(before).filter(|item| *item != write.key.attributes());
                    return Ok(Updated {
                        applied: true,
                        before: before.unwrap_or_default(),
                        in_doubt,
                    });
                }
                Outcome::Refused(Refusal::Condition(before)) => {
                    return Ok(Updated { applied: false, before, in_doubt });
                }
                Outcome::Refused(Refusal::Conflict) if attempt + 1 < CONFLICT_ATTEMPTS => {}
                failed => return Err(Failed { error: failed.into_error("UpdateItem"), in_doubt }),
            }
            self.back_off(attempt).await;
            attempt += 1;
        }
    }
}
