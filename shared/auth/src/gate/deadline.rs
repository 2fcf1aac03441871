//! The times by which the gate stops working and answers.

use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use keyward_core::error::{Error, Result};
use keyward_store::metering::Allowed;
use tokio::time::{Instant, timeout_at};

/// The gate answers within this time, with a 503 if it must.
pub const DEADLINE: Duration = Duration::from_millis(2_400);
/// Reads and debits stop this much sooner, which leaves time to give a debit back.
const GIVE_BACK_TIME: Duration = Duration::from_millis(300);
/// A batch's calls stop sooner still, so that the checks which are done can be admitted.
const ANSWERING_TIME: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub struct Deadline(pub Instant);

impl Deadline {
    /// What each call of a batch is allowed: time to be sent again if it is lost, with time left for the other checks.
    pub fn for_each_call(self, checks: usize) -> Allowed {
        let span = self.0.saturating_duration_since(Instant::now()) * 5 / 8;
        match checks {
            0 | 1 => Allowed::AnyTime,
            _ => Allowed::Each { span, until: self.0 - GIVE_BACK_TIME - ANSWERING_TIME },
        }
    }

    /// Runs a step on the way to a verdict, and drops it if there would be no time left to undo it.
    pub async fn work<T>(self, step: impl Future<Output = Result<T>>) -> Result<T> {
        by(self.0 - GIVE_BACK_TIME, step).await
    }

    /// Runs a step that follows a refusal, and drops it when the answer is due.
    pub async fn wind_up<T>(self, step: impl Future<Output = Result<T>>) -> Result<T> {
        by(self.0, step).await
    }
}

/// Unlike a plain time-out, this never polls `step` after `end`. A process that wakes from a long freeze would
/// otherwise send its next write, long after the footprint that guards it has gone.
async fn by<T>(end: Instant, step: impl Future<Output = Result<T>>) -> Result<T> {
    let mut step = pin!(step);
    let in_time = std::future::poll_fn(|context| match Instant::now() < end {
        true => step.as_mut().poll(context).map(Some),
        false => Poll::Ready(None),
    });
    let outcome = timeout_at(end, in_time).await.ok().flatten();
    outcome.unwrap_or_else(|| Err(Error::unavailable("the gate's deadline passed")))
}
