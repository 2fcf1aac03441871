//! Putting a write's [`Note`]s in its meter.

use keyward_core::error::{Error, Result};
use keyward_core::metering::Meter;
use keyward_core::metering::note::{Event, Note};
use keyward_core::time::Timestamp;
use keyward_core::usage::record::Standing;

use super::footprint;
use super::item_key;
use crate::Store;
use crate::db::item::{AttributeValue, Item};
use crate::db::packed::{pack, unpack};
use crate::db::write::{Condition, Write};

/// It is no number, so 0.2.0 neither reads nor removes it.
pub const NOTE: &str = "note";
/// What most notes contain. Changing it would make the stored ones unreadable.
pub(crate) const COMMON: &str = r#"POST /v1/","~?.0","ten_","key_"],{"d":[{"m":"","c":1,"C":["s@"],"R":["M"],"h":[0,""]},{"i":"","r":"GET /","t":"","p":""}]}]]"#;

/// The notes of a meter's last write, as they are stored. They are compressed, since a write is paid for by its item's size.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PackedNote(Vec<u8>);

impl PackedNote {
    pub(crate) fn of(item: &Item) -> Option<Self> {
        Some(Self(item.get(NOTE)?.as_b().ok()?.as_ref().to_vec()))
    }

    pub fn open(&self, meter: &Meter) -> Result<Vec<Note>> {
        unpack(&self.0, &dictionary(meter))
    }
}

/// Makes a write to `meter` replace its notes, if any are given.
pub(super) fn noted(
    write: Write,
    meter: &Meter,
    notes: impl IntoIterator<Item = Note>,
) -> Result<Write> {
    let notes: Vec<_> = notes.into_iter().collect();
    if notes.is_empty() {
        return Ok(write);
    }
    let json = serde_json::to_string(&notes).map_err(Error::internal)?;
    Ok(write.set(NOTE, AttributeValue::B(pack(&json, &dictionary(meter))?.into())))
}

impl Store {
    /// Removes a meter's note. The stream has carried it already, so no record is lost.
    pub async fn forget_note(&self, meter: &Meter) -> Result<()> {
        let write = Write::update(item_key(meter)).remove(NOTE).when(Condition::Has(NOTE));
        self.update(write).await.map(drop)
    }

    /// Stops a debit from being given back by the process that made it, and notes that in its meter.
    pub async fn seal(&self, standing: &Standing) -> Result<()> {
        let id = standing.id();
        let meter = Meter::named(standing.debit.meter());
        let note = || Some(Note(id.clone(), Event::Sealed));
        let seal = || noted(Write::update(item_key(&meter)), &meter, note());
        let sent_at = Timestamp::from_millis(id.at.millis().saturating_add(standing.details.delay));
        if !self.update(footprint::seal(seal()?, &id.footprint, sent_at)?).await?.applied {
            // A share that cannot be given back now never can be again.
            self.update(seal()?.when(Condition::Exists)).await?;
        }
        Ok(())
    }
}

fn dictionary(meter: &Meter) -> String {
    format!("{COMMON}\"{}\"", meter.name)
}
