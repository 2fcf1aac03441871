//! How long one call may keep the rest of a batch waiting.

use std::time::Duration;

use keyward_core::error::{Error, Result};
use tokio::time::{Instant, timeout_at};

/// A call that takes longer fails the checks that need it, so that the others still get their answers.
#[derive(Clone, Copy, Default)]
pub enum Allowed {
    /// A lone check keeps no other waiting.
    #[default]
    AnyTime,
    Each {
        span: Duration,
        until: Instant,
    },
}

impl Allowed {
    pub async fn run<T>(self, call: impl Future<Output = Result<T>>) -> Result<T> {
        self.finish(call).await.unwrap_or_else(|| {
            Err(Error::unavailable("a call kept its batch waiting for too long"))
        })
    }

    /// `None` if the time ran out. The call is not begun if there is none left.
    pub(super) async fn finish<T>(self, call: impl Future<Output = T>) -> Option<T> {
        match self {
            Self::AnyTime => Some(call.await),
            _ if !self.has_left(Duration::ZERO) => None,
            Self::Each { span, until } => {
                timeout_at(until.min(Instant::now() + span), call).await.ok()
            }
        }
    }

    pub(super) fn has_left(self, time: Duration) -> bool {
        !matches!(self, Self::Each { until, .. } if until <= Instant::now() + time)
    }
}
