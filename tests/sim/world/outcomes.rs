//! How often each thing happened.

use std::collections::BTreeMap;
use std::sync::Mutex;

#[derive(Default)]
pub struct Outcomes(Mutex<BTreeMap<String, usize>>);

impl Outcomes {
    pub fn add(&self, what: &str, count: usize) {
        *self.0.lock().unwrap().entry(what.to_owned()).or_default() += count;
    }

    /// For a figure whose name starts with `most`.
    pub fn raise(&self, what: &str, figure: usize) {
        self.add(what, figure.saturating_sub(self.count(what)));
    }

    pub fn absorb(&self, other: &Self) {
        for (what, count) in other.0.lock().unwrap().iter() {
            if what.starts_with("most") { self.raise(what, *count) } else { self.add(what, *count) }
        }
    }

    pub fn count(&self, what: &str) -> usize {
        self.0.lock().unwrap().get(what).copied().unwrap_or_default()
    }
}

impl std::fmt::Debug for Outcomes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.lock().unwrap().fmt(f)
    }
}
