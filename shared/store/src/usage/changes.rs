//! Records from the stream of the Counters table.

use keyward_core::error::Result;
use keyward_core::metering::{Meter, Reading};

use crate::db::attributes::PARTITION_KEY;
use crate::db::item::{ANY_TIME, Item, decode, text_in};
pub use crate::db::stream::Image;
use crate::metering::refund_requests::{self, RefundRequest};
use crate::metering::settlements::{self, Steps};
use crate::metering::{self, PackedNote, counts_in};

pub enum Change {
    Meter(Meter, Reading, Option<PackedNote>),
    Settlement { id: String, steps: Steps },
    RefundRequest(RefundRequest),
    Other,
}

impl TryFrom<Image> for Change {
    type Error = keyward_core::error::Error;

    fn try_from(image: Image) -> Result<Self> {
        let item = Item::from(image);
        let partition = text_in(&item, PARTITION_KEY).unwrap_or_default();
        if let Some(name) = partition.strip_prefix(metering::PREFIX) {
            let meter = Meter::named(name);
            let reading = meter.reading(counts_in(Some(&item))?);
            return Ok(Self::Meter(meter, reading, PackedNote::of(&item)));
        }
        if partition.starts_with(refund_requests::PREFIX) {
            return Ok(decode(item, ANY_TIME)?.map_or(Self::Other, Self::RefundRequest));
        }
        let id = partition.strip_prefix(settlements::PREFIX).map(str::to_owned);
        Ok(id.map_or(Self::Other, |id| Self::Settlement { id, steps: Steps::of(&item) }))
    }
}
