//! Logs: one JSON object a line, on standard error.

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// `level` applies to Keyward's own crates. Libraries never log below `error`: at lower levels the
/// Lambda runtime and the SDK print whole events and requests, secrets included.
pub fn init(level: &str) {
    let filter = Targets::new()
        .with_default(Level::ERROR)
        .with_target("keyward", level.parse().unwrap_or(Level::INFO));
    let lines = tracing_subscriber::fmt::layer()
        .json()
        .flatten_event(true)
        .with_target(false)
        .with_writer(std::io::stderr);
    // It fails only if a subscriber is installed already, and then that one serves.
    _ = tracing_subscriber::registry()
        .with(lines.with_current_span(false).with_span_list(false))
        .with(filter)
        .try_init();
}
