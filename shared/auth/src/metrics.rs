//! CloudWatch metrics, as log lines in the embedded metric format.
//!
//! An admitted request writes none: API Gateway already counts and times those for free.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::OnceLock;

use keyward_core::error::Code;
use keyward_core::time::{Clock, Timestamp};
use serde_json::json;

static STACK: OnceLock<String> = OnceLock::new();

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Metric {
    AuthFailures,
    LockedOut,
    RateLimited,
    ServerErrors,
    WebhooksDelivered,
    WebhookAttemptsFailed,
}

/// From now on this process writes metrics, under the dimension `Stack`.
pub fn enable(stack: String) {
    _ = STACK.set(stack);
}

impl Metric {
    /// Writes at most one line for each metric.
    pub(crate) fn count_refusals(codes: impl Iterator<Item = Code>, clock: &Clock) {
        let mut counts = BTreeMap::<_, usize>::new();
        codes.filter_map(Self::of_refusal).for_each(|it| *counts.entry(it).or_default() += 1);
        counts.into_iter().for_each(|(metric, count)| metric.add(count, clock.now()));
    }

    fn of_refusal(code: Code) -> Option<Self> {
        match (code, code.status()) {
            (Code::AuthRateLimited, _) => Some(Self::LockedOut),
            // Every token ends this way.
            (Code::TokenExpired, _) => None,
            (_, 429) => Some(Self::RateLimited),
            (_, 401 | 403) => Some(Self::AuthFailures),
            _ => None,
        }
    }

    pub fn count(self, now: Timestamp) {
        self.add(1, now);
    }

    /// Writes its line whatever the log level.
    pub fn add(self, count: usize, now: Timestamp) {
        let Some(stack) = STACK.get() else { return };
        let name = format!("{self:?}");
        let directive = json!({
            "Namespace": "Keyward",
            "Dimensions": [["Stack"]],
            "Metrics": [{ "Name": name, "Unit": "Count" }],
        });
        let metadata = json!({ "Timestamp": now.millis(), "CloudWatchMetrics": [directive] });
        let line = format!("{}\n", json!({ "_aws": metadata, "Stack": stack, name: count }));
        _ = std::io::stderr().write_all(line.as_bytes());
    }
}
