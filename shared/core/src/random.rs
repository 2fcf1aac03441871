//! The source of randomness.

use std::sync::{Arc, Mutex, PoisonError};

use rand::distr::{Alphanumeric, SampleString};
use rand::rngs::StdRng;
use rand::{Rng, RngCore, SeedableRng};

/// A cryptographically secure generator, or a seeded one for tests.
#[derive(Clone)]
pub struct Random(Option<Arc<Mutex<StdRng>>>);

impl Random {
    pub fn system() -> Self {
        Self(None)
    }

    /// Predictable, so never for real credentials.
    pub fn seeded(seed: u64) -> Self {
        Self(Some(Arc::new(Mutex::new(StdRng::seed_from_u64(seed)))))
    }

    /// `length` characters drawn uniformly from `0-9A-Za-z`.
    pub fn base62(&self, length: usize) -> String {
        self.with(|rng| Alphanumeric.sample_string(rng, length))
    }

    pub fn bytes<const N: usize>(&self) -> [u8; N] {
        let mut bytes = [0; N];
        self.with(|rng| rng.fill_bytes(&mut bytes));
        bytes
    }

    /// Uniform in `[0, 1)`.
    pub fn fraction(&self) -> f64 {
        self.with(|rng| rng.random())
    }

    #[expect(
        clippy::disallowed_methods,
        reason = "the one place that reads the system's randomness"
    )]
    fn with<T>(&self, draw: impl FnOnce(&mut dyn RngCore) -> T) -> T {
        match &self.0 {
            Some(seeded) => draw(&mut *seeded.lock().unwrap_or_else(PoisonError::into_inner)),
            None => draw(&mut rand::rng()),
        }
    }
}
