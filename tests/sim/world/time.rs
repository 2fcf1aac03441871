//! The processes' clocks.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use keyward_core::time::{Clock, Timestamp};
use tokio::time::Instant;

use crate::harness::START;

pub struct Time(Arc<Mutex<Watch>>);

struct Watch {
    /// What it showed when it was last started or stopped, and when that was.
    last: (Duration, Instant),
    stops: usize,
}

/// Keeps the clocks still until it is dropped.
pub struct Stopped<'a>(&'a Time);

impl Time {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Watch { last: (Duration::ZERO, Instant::now()), stops: 0 })))
    }

    pub fn clock(&self, skew_millis: i64) -> Clock {
        let (start, watch) = (Timestamp::from_millis(START.millis() + skew_millis), self.0.clone());
        Clock::from_fn(move || start + watch.lock().unwrap().shown())
    }

    pub fn stop(&self) -> Stopped<'_> {
        self.change(1);
        Stopped(self)
    }

    fn change(&self, stops: isize) {
        let watch = &mut *self.0.lock().unwrap();
        (watch.last, watch.stops) =
            ((watch.shown(), Instant::now()), watch.stops.strict_add_signed(stops));
    }
}

impl Watch {
    fn shown(&self) -> Duration {
        self.last.0 + if self.stops == 0 { self.last.1.elapsed() } else { Duration::ZERO }
    }
}

impl Drop for Stopped<'_> {
    fn drop(&mut self) {
        self.0.change(-1);
    }
}
