//! How a ring changes. It gains the next number or loses an older one; the newest always stays, so
//! no number is used twice.

use std::collections::BTreeMap;

use secrecy::ExposeSecret;
use subtle::ConstantTimeEq;

use super::{Material, Ring, material};
use crate::error::{Error, Result};
use crate::random::Random;
use crate::time::Timestamp;

/// Keeps the ring within a secret's 64 KB.
pub const MAX_PEPPERS: usize = 700;

impl Ring {
    /// Oldest first.
    pub fn numbers(&self) -> impl Iterator<Item = u32> {
        self.peppers.keys().copied()
    }

    /// `None` for a pepper that no rotation made, such as the first.
    pub fn created_at(&self, pepper: u32) -> Option<Timestamp> {
        self.created.get(&pepper).copied()
    }

    /// When a later pepper than this one was made, if that is on record.
    pub fn superseded_at(&self, pepper: u32) -> Option<Timestamp> {
        self.numbers().filter(|later| *later > pepper).find_map(|later| self.created_at(later))
    }

    /// This ring and one new pepper.
    pub fn rotated(&self, now: Timestamp, random: &Random) -> Result<Self> {
        if self.peppers.len() >= MAX_PEPPERS {
            return Err(Error::conflict(format!(
                "The ring is full at {MAX_PEPPERS} peppers. Retire one with `keyward pepper retire` first."
            )));
        }
        let number = self.newest().checked_add(1);
        let number = number.ok_or_else(|| Error::conflict("The ring has run out of numbers."))?;
        let mut ring = self.copy();
        ring.peppers.insert(number, material(random.bytes()));
        ring.created.insert(number, now);
        Ok(ring)
    }

    /// This ring less one pepper. It is for the caller to know that nothing uses it.
    pub fn without(&self, pepper: u32) -> Result<Self> {
        let newest = self.newest();
        if pepper == newest {
            return Err(Error::conflict(format!(
                "Pepper {pepper} is the newest, which new keys are issued under. Run `keyward pepper rotate` first."
            )));
        }
        let mut ring = self.copy();
        ring.created.remove(&pepper);
        match ring.peppers.remove(&pepper) {
            Some(_) => Ok(ring),
            None if (1..newest).contains(&pepper) => {
                Err(Error::conflict(format!("Pepper {pepper} is already retired.")))
            }
            None => Err(Error::conflict(format!(
                "There is no pepper {pepper}. `keyward pepper status` lists them."
            ))),
        }
    }

    /// This ring, with each pepper of `other` that it lacks. The two must have the same index key.
    pub fn joined(&self, other: &Self) -> Result<Self> {
        if let Some(pepper) = other.numbers().find(|it| self.holds(*it) && !self.shares(other, *it))
        {
            return Err(Error::conflict(format!(
                "Nothing was changed: the two rings were rotated apart, and have different values for pepper {pepper}."
            )));
        }
        let (mut ring, mut added) = (self.copy(), other.copy());
        added.created.retain(|pepper, _| !self.holds(*pepper));
        ring.peppers.append(&mut added.peppers);
        ring.created.append(&mut added.created);
        match ring.peppers.len() <= MAX_PEPPERS {
            true => Ok(ring),
            false => Err(Error::conflict(format!(
                "Together they have over {MAX_PEPPERS} peppers. Retire some first."
            ))),
        }
    }

    /// Whether this is exactly `earlier` and the next pepper: nothing lost, and nothing brought back.
    pub fn follows(&self, earlier: &Self) -> bool {
        earlier.newest().checked_add(1) == Some(self.newest())
            && self.peppers.len() == earlier.peppers.len() + 1
            && earlier.numbers().all(|pepper| self.shares(earlier, pepper))
    }

    /// Whether both rings have the same index key, and the same value under this number.
    pub fn shares(&self, other: &Self, pepper: u32) -> bool {
        let same = |a: &Material, b: &Material| a.expose_secret().ct_eq(b.expose_secret()).into();
        let pair = self.peppers.get(&pepper).zip(other.peppers.get(&pepper));
        same(&self.index, &other.index) && pair.is_some_and(|(ours, theirs)| same(ours, theirs))
    }

    /// Not `Clone`, so that key material is copied here alone.
    fn copy(&self) -> Self {
        let copy = |secret: &Material| material(*secret.expose_secret());
        let peppers: BTreeMap<_, _> =
            self.peppers.iter().map(|(number, pepper)| (*number, copy(pepper))).collect();
        Self { index: copy(&self.index), peppers, created: self.created.clone() }
    }
}
