//! A bounded map for hints: things that save work when remembered and change no answer when forgotten.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Keeps the entries touched most recently, in two generations of at most `capacity` each.
pub struct Hints<K, V> {
    capacity: usize,
    generations: Mutex<[HashMap<K, V>; 2]>,
}

impl<K: Eq + Hash, V> Hints<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, generations: Mutex::default() }
    }

    pub fn get(&self, key: &K) -> Option<V>
    where
        V: Clone,
    {
        self.lock().iter().find_map(|generation| generation.get(key)).cloned()
    }

    pub fn take(&self, key: &K) -> Option<V> {
        self.lock().iter_mut().find_map(|generation| generation.remove(key))
    }

    pub fn put(&self, key: K, value: V) {
        self.update(key, |_| value);
    }

    pub fn update(&self, key: K, change: impl FnOnce(Option<V>) -> V) {
        let [young, old] = &mut *self.lock();
        let value = change(young.remove(&key).or_else(|| old.remove(&key)));
        if young.len() >= self.capacity {
            *old = std::mem::take(young);
        }
        young.insert(key, value);
    }

    fn lock(&self) -> MutexGuard<'_, [HashMap<K, V>; 2]> {
        self.generations.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_entry_outlives_a_flood_of_others() {
        let hints = Hints::new(4);
        for other in 1..100 {
            hints.update(0, |seen| seen.unwrap_or(0) + 1);
            hints.put(other, 0);
        }
        assert_eq!((hints.get(&0), hints.get(&1)), (Some(99), None));
    }
}
