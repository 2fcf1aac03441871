//! Settlements and refunds that a process owes, and goes on trying while the store is out of reach.

use std::time::Duration;

use futures_util::future::select;
use keyward_core::error::Result;
use keyward_core::time::{Clock, HOUR, SECOND};
use tokio::sync::{Notify, Semaphore, watch};
use tokio::time::{sleep, timeout};

use super::settlements::{Estimate, Refund, Settlement};
use crate::Store;

const MOST_WAITING: usize = 10_000;
/// How many are tried at once, so that a store which is coming back gets no flood.
const TURNS: usize = 8;
const LONGEST_WAIT: Duration = Duration::from_secs(30);

pub(crate) struct Backlog {
    waiting: watch::Sender<usize>,
    turns: Semaphore,
    hurry: Notify,
}

#[derive(Clone, Debug)]
pub enum Change {
    Settle(Estimate, u32),
    Refund(Refund),
}

/// A change that must be made. If this is dropped before the store has decided, the change waits in the backlog.
pub struct Due {
    store: Store,
    clock: Clock,
    /// With the receipt by which an operator can make the change by hand.
    unmade: Option<(Change, String)>,
}

/// A change in the backlog. It is logged as given up unless it is made, even if the process's runtime ends first.
struct Waiting {
    store: Store,
    change: Change,
    receipt: String,
    is_made: bool,
}

impl Default for Backlog {
    fn default() -> Self {
        Self { waiting: watch::Sender::new(0), turns: Semaphore::new(TURNS), hurry: Notify::new() }
    }
}

impl Due {
    pub fn new(store: &Store, clock: &Clock, change: Change, receipt: String) -> Self {
        Self { store: store.clone(), clock: clock.clone(), unmade: Some((change, receipt)) }
    }

    /// Runs the first try. The change stays due only if the store could not be reached.
    pub async fn try_with<T>(mut self, first: impl Future<Output = Result<T>>) -> Result<T> {
        let outcome = first.await;
        self.unmade.take_if(|_| !outcome.as_ref().is_err_and(|error| error.code.status() == 503));
        outcome
    }
}

impl Drop for Due {
    fn drop(&mut self) {
        let Some((change, receipt)) = self.unmade.take() else { return };
        let (shared, clock) = (&self.store.shared, self.clock.clone());
        shared.backlog.waiting.send_modify(|count| *count += 1);
        let waiting = Waiting { store: self.store.clone(), change, receipt, is_made: false };
        if *shared.backlog.waiting.borrow() <= MOST_WAITING {
            self.store.spawn(Box::pin(waiting.keep_trying(clock)));
        }
    }
}

impl Waiting {
    async fn keep_trying(mut self, clock: Clock) {
        let (store, mut wait) = (self.store.clone(), SECOND / 2);
        let (Change::Settle(Estimate { at, .. }, _) | Change::Refund(Refund { at, .. })) =
            self.change;
        let backlog = &store.shared.backlog;
        while !self.is_made {
            let rest = sleep(wait.mul_f64(store.random().fraction()));
            select(Box::pin(rest), Box::pin(backlog.hurry.notified())).await;
            let (_turn, now) = (backlog.turns.acquire().await, clock.now());
            if now > at + HOUR {
                return;
            }
            let outcome = match &self.change {
                Change::Settle(estimate, cost) => store.settle(estimate, *cost, now).await,
                Change::Refund(it) => store.refund(it, now).await.map(|_| Settlement::Refunded),
            };
            if outcome.as_ref().is_err_and(|error| error.fault().is_some()) {
                return;
            }
            (self.is_made, wait) = (outcome.is_ok(), (wait * 2).min(LONGEST_WAIT));
        }
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let receipt = &self.receipt;
        match &self.change {
            _ if self.is_made => {}
            Change::Settle(_, cost) => tracing::error!(receipt, cost, "a settlement was given up"),
            Change::Refund(Refund { status, .. }) => {
                tracing::error!(receipt, status, "a refund was given up");
            }
        }
        self.store.shared.backlog.waiting.send_modify(|count| *count -= 1);
    }
}

impl Store {
    /// Tries all that waits at once, for up to `patience`. Gives how many changes are still not made.
    pub async fn flush_backlog(&self, patience: Duration) -> usize {
        let backlog = &self.shared.backlog;
        let mut waiting = backlog.waiting.subscribe();
        let emptied = async {
            backlog.hurry.notify_waiters();
            while timeout(SECOND, waiting.wait_for(|count| *count == 0)).await.is_err() {
                backlog.hurry.notify_waiters();
            }
        };
        _ = timeout(patience, emptied).await;
        *backlog.waiting.borrow()
    }
}
