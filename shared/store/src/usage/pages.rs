//! The notes that the worker has seen, packed into pages: `<book>#<lane>#<part>`, `<latest time>#<digest>`.
//!
//! Every note is filed under the time of its request, so a void or a refund lies beside its debit. Pages overlap, since
//! each batch of the stream writes its own. A *lane* holds the pages that span at most a certain time, which tells a
//! reader how far past any moment it must look. The busier a tenant is, the shorter the spans, and the more partitions
//! its pages are spread over.

mod read;

use std::time::Duration;

use keyward_core::error::{Error, Result};
use keyward_core::id::TenantId;
use keyward_core::metering::note::Note;
use keyward_core::text::digest;
use keyward_core::time::{DAY, Timestamp};
use keyward_core::usage::day::Day;

pub use self::read::{Debits, Position};
use super::history::shard_of;
use crate::db::attributes::{GONE_AT, TTL, VERSION};
use crate::db::item::{
    AttributeValue, FORMAT, Item, ItemKey, check_version, in_time_order, number,
};
use crate::db::packed::{pack, unpack};
use crate::db::range::Range;
use crate::db::write::Write;
use crate::kinds::ItemKind;
use crate::metering::COMMON;
use crate::{Store, Table};

/// Each lane's longest span, and its number of partitions. Changing either would hide what is stored.
const LANES: [(Duration, usize); 4] = [
    (Duration::from_millis(250), 4),
    (Duration::from_secs(2), 2),
    (Duration::from_secs(16), 1),
    (Duration::from_secs(128), 1),
];
const MOST_NOTES: usize = 200;
/// Tenants share this many books of the debits on their own meters, so that a quiet one costs no page of its own.
const SHARED_BOOKS: usize = 4;
/// A packed list of notes.
const NOTES: &str = "notes";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Book {
    /// The notes from the meters of one tenant's keys, which its records are made from.
    Charges(TenantId),
    /// The notes from some tenants' own meters. Only a refund by id needs them.
    Shared(usize),
}

/// Notes that are stored as one item.
pub struct Page<'a> {
    book: &'a Book,
    notes: &'a [Note],
    first: Timestamp,
    last: Timestamp,
}

impl Book {
    /// The book that holds the notes from a tenant's own meter, or else from those of its keys.
    pub fn of(tenant: &TenantId, is_own_meter: bool) -> Self {
        match is_own_meter {
            true => Self::Shared(shard_of(tenant) % SHARED_BOOKS),
            false => Self::Charges(tenant.clone()),
        }
    }

    /// Cuts notes, which must be in order of time, into pages. No page spans midnight, so a day expires as a whole.
    pub fn pages<'a>(&'a self, mut notes: &'a [Note]) -> Vec<Page<'a>> {
        let (mut pages, [.., (longest, _)]) = (Vec::new(), LANES);
        while let Some(first) = notes.first().map(|note| note.0.at) {
            let end = (first + longest).min(Day::of(first).last_moment());
            let count = notes.partition_point(|note| note.0.at <= end).min(MOST_NOTES);
            let (taken, rest) = notes.split_at(count);
            let last = taken.last().map_or(first, |note| note.0.at);
            pages.push(Page { book: self, notes: taken, first, last });
            notes = rest;
        }
        pages
    }

    /// One range for each of its partitions.
    pub(crate) fn ranges(&self) -> impl Iterator<Item = Range> {
        let places = LANES.into_iter().enumerate();
        let places = places.flat_map(|(lane, (_, parts))| (0..parts).map(move |part| (lane, part)));
        places.map(|(lane, part)| Range::of_table(Table::Usage, self.partition(lane, part), ""))
    }

    fn kind(&self) -> ItemKind {
        match self {
            Self::Charges(_) => ItemKind::Charges,
            Self::Shared(_) => ItemKind::Debits,
        }
    }

    fn partition(&self, lane: usize, part: usize) -> String {
        match self {
            Self::Charges(tenant) => format!("CHARGES#{tenant}#{lane}#{part}"),
            Self::Shared(number) => format!("DEBITS#{number}#{lane}#{part}"),
        }
    }
}

impl Store {
    /// Stores a page until `retention` after its day. The same notes make the same item, so this is safe to repeat.
    pub async fn put_page(
        &self,
        page: Page<'_>,
        retention: Duration,
        now: Timestamp,
    ) -> Result<()> {
        let Page { book, notes, first, last } = page;
        let kept = if matches!(book, Book::Charges(_)) { retention } else { DAY };
        let gone_at = Day::of(last).next().start() + kept;
        if gone_at <= now {
            return Ok(());
        }
        let json = serde_json::to_string(notes).map_err(Error::internal)?;
        let mut name = digest(&json);
        name.truncate(16);
        let lanes = LANES.into_iter().enumerate();
        let (lane, (_, parts)) =
            (lanes.into_iter().find(|(_, (span, _))| last <= first + *span))
                .ok_or_else(|| Error::internal("a page is too long for every lane"))?;
        let part = name.bytes().map(usize::from).sum::<usize>() % parts;
        let key = ItemKey::new(book.kind(), book.partition(lane, part), in_time_order(last, &name));
        let write = Write::update(key)
            .set(VERSION, number(FORMAT))
            .set(NOTES, AttributeValue::B(pack(&json, COMMON)?.into()))
            .set(GONE_AT, number(gone_at.millis()))
            .set(TTL, number(gone_at.seconds()));
        self.update(write).await.map(drop)
    }
}

/// The page without what its notes say of their requests. `None` if it cannot be read.
pub(crate) fn anonymous(page: &Item) -> Result<Option<Item>> {
    let Ok(mut notes) = notes_in(page) else { return Ok(None) };
    notes.iter_mut().for_each(Note::make_anonymous);
    let packed = pack(&serde_json::to_string(&notes).map_err(Error::internal)?, COMMON)?;
    let mut page = page.clone();
    page.insert(NOTES.to_owned(), AttributeValue::B(packed.into()));
    Ok(Some(page))
}

/// A page that cannot be read is an error, since a bill would be short without it.
pub fn notes_in(item: &Item) -> Result<Vec<Note>> {
    check_version(item)?;
    let packed = item.get(NOTES).and_then(|it| it.as_b().ok());
    unpack(packed.ok_or_else(|| Error::damaged("a page has no notes"))?.as_ref(), COMMON)
}
