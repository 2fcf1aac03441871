//! Which pepper ring the tables belong to: `RING`.
//!
//! Under another ring every key would look invalid, and a key issued meanwhile would die when the right ring came back.
//! So a process compares the mark with each copy of the ring that it reads, before it uses that copy.

use keyward_core::error::{Error, Result};
use keyward_core::secrets::keyring::Keyring;
use keyward_core::secrets::pepper::Ring;
use serde::Deserialize;

use crate::db::attributes::{PARTITION_KEY, SORT_KEY, VERSION};
use crate::db::item::{ANY_TIME, AttributeValue, FORMAT, ItemKey, number, text};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Action, Items, Permission, Store, Table};

const FINGERPRINT: &str = "ringFingerprint";
const FITS: &str = "ringFits";

/// Writing the mark, and nothing that could make or widen a key.
pub const WRITE: Permission = Permission::new(Table::Keys, Action::Update).only(&[
    PARTITION_KEY,
    SORT_KEY,
    VERSION,
    FINGERPRINT,
    FITS,
]);

pub const MISMATCH: &str = "the pepper secret is not the one that these tables were written with, so no stored key could be \
    found. Put that secret back: see docs/pepper.md, \"The wrong pepper\"";

/// What is known of one ring.
#[derive(Debug, Deserialize)]
pub struct RingMark {
    #[serde(rename = "ringFingerprint")]
    fingerprint: String,
    /// `false` while the tables have only met a ring that is not theirs.
    #[serde(rename = "ringFits")]
    pub fits: bool,
}

pub fn item_key() -> ItemKey {
    ItemKey::root(ItemKind::RingMark, "RING".to_owned())
}

impl RingMark {
    pub fn allows(&self, ring: &Ring) -> bool {
        (self.fingerprint == ring.fingerprint()) == self.fits
    }
}

impl Items {
    /// For a read that asked for [`item_key`]. Fails with a 503 if the tables belong to another ring.
    pub fn check_ring(&mut self, keyring: &Keyring) -> Result<()> {
        let mark: Option<RingMark> = self.take(&item_key(), ANY_TIME)?;
        if mark.is_some_and(|mark| !mark.allows(&keyring.ring)) {
            return Err(Error::unavailable(MISMATCH));
        }
        keyring.note_checked();
        Ok(())
    }
}

impl Store {
    pub async fn ring_mark(&self) -> Result<Option<RingMark>> {
        self.get(item_key(), ANY_TIME).await
    }

    /// `false` if the tables belong to another ring.
    pub async fn allows_ring(&self, ring: &Ring) -> Result<bool> {
        Ok(self.ring_mark().await?.is_none_or(|mark| mark.allows(ring)))
    }

    /// As [`Items::check_ring`], with a read of its own unless this copy of the ring has passed already.
    pub async fn check_ring(&self, keyring: &Keyring) -> Result<()> {
        match keyring.is_checked() {
            true => Ok(()),
            false => self.read(vec![item_key()]).await?.check_ring(keyring),
        }
    }

    /// Records whether `ring` is the tables' own, unless they know theirs by now.
    pub async fn mark_ring(&self, ring: &Ring, fits: bool) -> Result<()> {
        let unknown = Condition::Differs(FITS, AttributeValue::Bool(true));
        self.update(mark(ring, fits).when(unknown).under(WRITE)).await.map(drop)
    }

    /// Makes `ring` the tables' own, whichever was.
    pub async fn adopt_ring(&self, ring: &Ring) -> Result<()> {
        self.update(mark(ring, true).under(WRITE)).await.map(drop)
    }
}

fn mark(ring: &Ring, fits: bool) -> Write {
    Write::update(item_key())
        .set(VERSION, number(FORMAT))
        .set(FINGERPRINT, text(&ring.fingerprint()))
        .set(FITS, AttributeValue::Bool(fits))
}
