//! Reading a book, newest first, in little memory.

use std::collections::BTreeMap;

use futures_util::future::try_join_all;
use keyward_core::error::{Error, Result};
use keyward_core::metering::note::{DebitId, Note};
use keyward_core::time::{MILLISECOND, Timestamp};
use keyward_core::usage::record::{Notes, Standing};
use serde::{Deserialize, Serialize};

use super::{Book, LANES, notes_in};
use crate::db::attributes::{GONE_AT, SORT_KEY};
use crate::db::item::{Item, in_time_order, number_in, text_in};
use crate::db::range::{Range, Walk};
use crate::{Store, Table};

/// The pages that each lane asks for at first, and the most that it holds at once.
const FETCHED: (usize, usize) = (1, 64);

/// Yields the debits that stand, each once.
pub struct Debits {
    /// Each with its newest page that has not been opened, and that page's latest time.
    lanes: Vec<(Walk, Option<(Timestamp, Item)>)>,
    first: Timestamp,
    position: Position,
    /// What the opened pages say of debits that another page may also name.
    unsure: BTreeMap<DebitId, Notes>,
    now: Timestamp,
    is_finished: bool,
}

/// A place in a book. What is left to read comes before it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position(Timestamp, String, String);

impl Position {
    /// Leaves all the debits up to and including this time.
    pub fn after(time: Timestamp) -> Self {
        Self(time + MILLISECOND, String::new(), String::new())
    }

    pub fn of(debit: &DebitId) -> Self {
        Self(debit.at, debit.request.to_string(), debit.footprint.clone())
    }

    pub fn time(&self) -> Timestamp {
        self.0
    }

    fn leaves(&self, debit: &DebitId) -> bool {
        (debit.at, debit.request.as_str(), debit.footprint.as_str()) < (self.0, &self.1, &self.2)
    }
}

impl Store {
    /// The debits of a book, from `position` back to the time `first`.
    pub fn debits(
        &self,
        book: &Book,
        first: Timestamp,
        position: Position,
        now: Timestamp,
    ) -> Debits {
        let lanes = LANES.into_iter().enumerate().map(|(lane, (span, parts))| {
            let partitions = (0..parts).map(|part| book.partition(lane, part)).collect();
            let range = Range::across(Table::Usage, partitions, "")
                .between(in_time_order(first, ""), in_time_order(position.0 + span, "~"));
            (self.walk(range).holding(FETCHED.1).fetching(FETCHED.0), None)
        });
        let lanes = lanes.collect();
        Debits { lanes, first, position, unsure: BTreeMap::new(), now, is_finished: false }
    }
}

impl Debits {
    /// Opens one page, and gives the debits that no other page can name, newest first. There may be none yet.
    pub async fn next_page(&mut self) -> Result<Option<Vec<Standing>>> {
        if self.is_finished {
            return Ok(None);
        }
        let newest = self.newest().await?;
        let lane = self.lanes.iter_mut().find(|(_, page)| page.as_ref().map(|it| it.0) == newest);
        if let Some((_, page)) = lane.and_then(|(_, page)| page.take())
            && number_in(&page, GONE_AT) > Some(self.now.millis())
        {
            for Note(id, event) in notes_in(&page)? {
                if id.at >= self.first && self.position.leaves(&id) {
                    self.unsure.entry(id).or_default().add(event);
                }
            }
        }
        let (unread, mut sure) = (self.newest().await?, Vec::new());
        while let Some(last) = self.unsure.last_entry().filter(|it| Some(it.key().at) > unread) {
            let (id, notes) = last.remove_entry();
            sure.extend(notes.standing(id));
        }
        match unread {
            Some(time) => self.position = self.position.clone().min(Position::after(time)),
            None => self.is_finished = true,
        }
        Ok(Some(sure))
    }

    /// Where to go on from, after all that has been given. `None` at the end.
    pub fn position(&self) -> Option<&Position> {
        (!self.is_finished).then_some(&self.position)
    }

    /// The latest time in any page that has not been opened.
    async fn newest(&mut self) -> Result<Option<Timestamp>> {
        let empty = self.lanes.iter_mut().filter(|(_, page)| page.is_none());
        let refills = empty.map(async |(walk, page)| {
            *page = walk.next_item().await?.map(timed).transpose()?;
            Ok::<_, Error>(())
        });
        try_join_all(refills.collect::<Vec<_>>()).await?;
        Ok(self.lanes.iter().filter_map(|(_, page)| Some(page.as_ref()?.0)).max())
    }
}

fn timed(page: Item) -> Result<(Timestamp, Item)> {
    let time = text_in(&page, SORT_KEY).and_then(|sort| sort.split('#').next()?.parse().ok());
    Ok((Timestamp::from_millis(time.ok_or_else(|| Error::damaged("a page has no time"))?), page))
}
