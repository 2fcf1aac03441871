//! Keys that go on sending over their limit. A write for each refusal would let them run up the bill, so this process
//! adds theirs up.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use keyward_core::id::KeyId;
use keyward_core::time::{HOUR, MINUTE, Timestamp};

/// This many of a key's refusals are written one by one, until it has had none for a minute.
const WRITTEN_SINGLY: u32 = 10;
const HELD_FOR: Duration = Duration::from_secs(5);
const MOST_KEYS: usize = 1_000;
/// So that no request carries many writes for others.
const MOST_AT_ONCE: usize = 4;

#[derive(Default)]
pub(crate) struct Floods(Mutex<BTreeMap<KeyId, Flood>>);

struct Flood {
    written_singly: u32,
    last_at: Timestamp,
    /// How many are not written yet, and when the first of them was.
    held: Option<(u32, Timestamp)>,
}

impl Floods {
    /// Notes some refusals, and gives how many to write now. The rest are left for [`Floods::due`].
    pub fn note(&self, key: &KeyId, count: u32, now: Timestamp) -> u32 {
        let mut floods = self.lock();
        if floods.len() >= MOST_KEYS && !floods.contains_key(key) {
            return count;
        }
        let flood = floods.entry(key.clone()).or_insert(Flood {
            written_singly: 0,
            last_at: now,
            held: None,
        });
        flood.last_at = now;
        if flood.held.is_some_and(|(_, since)| since.floor(HOUR) != now.floor(HOUR)) {
            return count;
        }
        let written = count.min(WRITTEN_SINGLY - flood.written_singly);
        flood.written_singly += written;
        if written < count {
            flood.held.get_or_insert((0, now)).0 += count - written;
        }
        written
    }

    /// Takes the counts that are to be written now, each with its key and its time.
    pub fn due(&self, now: Timestamp) -> Vec<(KeyId, u32, Timestamp)> {
        let mut due = Vec::new();
        self.lock().retain(|key, flood| {
            let taken = flood
                .held
                .take_if(|(_, since)| *since + HELD_FOR <= now && due.len() < MOST_AT_ONCE);
            due.extend(taken.map(|(count, since)| (key.clone(), count, since)));
            flood.held.is_some() || now < flood.last_at + MINUTE
        });
        due
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<KeyId, Flood>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
