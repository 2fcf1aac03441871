//! Gathering the checks that wait at the same time, so that they share their reads and writes.
//!
//! A check that is alone goes out at once. The others wait for the next batch, whose read is sent after all of them began.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use keyward_core::error::Error;
use keyward_core::metering::Takes;
use keyward_store::metering::Hold;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until};

use crate::caller::Outcome;
use crate::{Attempt, Demand, Gate, MOST_CHECKS};

/// The least time between a process's batches. It bounds the writes that one process makes to a busy tenant's meter.
const PACE: Duration = Duration::from_millis(20);

pub struct Gatherer {
    gate: Gate,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// While there are any, one [`Timer`] exists.
    waiting: Vec<Waiting>,
    /// How many lone checks and batches are out.
    calls: usize,
    next_batch: Option<Instant>,
}

struct Waiting {
    attempt: Attempt,
    demand: Arc<Demand>,
    /// An admission travels with a hold, which gives its debits back if nobody takes it.
    answer: oneshot::Sender<(Outcome, Option<Hold>)>,
}

/// Counts a call as out, until it is dropped.
struct Call(Arc<Gatherer>);

/// The duty to send what is waiting. If its runtime ends first, those checks fail, and the next one starts afresh.
struct Timer(Option<Arc<Gatherer>>);

impl Gatherer {
    pub fn new(gate: Gate) -> Arc<Self> {
        Arc::new(Self { gate, state: Mutex::default() })
    }

    /// As [`Gate::admit`], and as safe to drop.
    pub async fn admit(self: &Arc<Self>, attempt: Attempt, demand: Arc<Demand>) -> Outcome {
        if let Some(_call) = self.go_alone() {
            return self.gate.admit(&attempt, &demand).await;
        }
        let (answer, answered) = oneshot::channel();
        self.enqueue(Waiting { attempt, demand, answer });
        let lost = |_| Error::unavailable("the check's batch was dropped");
        let (outcome, hold) = answered.await.map_err(lost)?;
        hold.into_iter().for_each(Hold::keep);
        outcome
    }

    fn go_alone(self: &Arc<Self>) -> Option<Call> {
        let mut state = self.state();
        (state.calls == 0 && state.waiting.is_empty()).then(|| self.call(&mut state))
    }

    fn enqueue(self: &Arc<Self>, check: Waiting) {
        let mut state = self.state();
        state.waiting.push(check);
        let (is_first, due) = (state.waiting.len() == 1, state.next_batch);
        drop(state);
        if is_first {
            self.gate.services().store.spawn(Box::pin(Timer(Some(self.clone())).run(due)));
        }
    }

    fn call(self: &Arc<Self>, state: &mut State) -> Call {
        state.calls += 1;
        Call(self.clone())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Timer {
    async fn run(mut self, due: Option<Instant>) {
        if let Some(due) = due.filter(|due| Instant::now() < *due) {
            sleep_until(due).await;
        }
        let Some(gatherer) = self.0.take() else { return };
        let mut state = gatherer.state();
        state.next_batch = Some(Instant::now() + PACE);
        let (mut waiting, mut batches) = (std::mem::take(&mut state.waiting), Vec::new());
        waiting.retain(|check| !check.answer.is_closed());
        while !waiting.is_empty() {
            let checks = waiting.drain(..waiting.len().min(MOST_CHECKS)).collect();
            batches.push(gatherer.call(&mut state).send(checks));
        }
        drop(state);
        batches.into_iter().for_each(|it| gatherer.gate.services().store.spawn(Box::pin(it)));
    }
}

impl Call {
    async fn send(self, checks: Vec<Waiting>) {
        let asked: Vec<_> = checks.iter().map(|it| (&it.attempt, &*it.demand)).collect();
        let outcomes = self.0.gate.admit_each(&asked).await;
        drop(self);
        for (check, outcome) in checks.into_iter().zip(outcomes) {
            let hold = outcome.as_ref().ok().map(|it| it.bill.hold(Takes::Everything));
            _ = check.answer.send((outcome, hold));
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.0.state().calls -= 1;
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        self.0.iter().for_each(|gatherer| gatherer.state().waiting.clear());
    }
}
