//! Items that wait in a temporary file. The file has no name, so it goes with the process and nobody else can change it.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};

use anyhow::{Context, Result};
use keyward_store::ItemKind;
use keyward_store::db::item::Item;

/// A batch stops growing at this much JSON, which keeps its transaction under DynamoDB's 4 MB.
const BATCH_BYTES: usize = 2 << 20;

#[derive(Default)]
pub struct Spool {
    file: Option<BufWriter<File>>,
    pub count: u64,
}

pub struct Batches<'a>(Option<BufReader<&'a File>>);

impl Spool {
    pub fn push(&mut self, kind: ItemKind, item: Item) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(BufWriter::new(tempfile::tempfile()?)),
        };
        serde_json::to_writer(&mut *file, &(kind as usize, serde_dynamo::Item::from(item)))?;
        self.count += 1;
        Ok(file.write_all(b"\n")?)
    }

    /// Reads it from the start.
    pub fn batches(&mut self) -> Result<Batches<'_>> {
        self.file.iter_mut().try_for_each(Seek::rewind)?;
        Ok(Batches(self.file.as_ref().map(|file| BufReader::new(file.get_ref()))))
    }
}

impl Batches<'_> {
    /// Up to `most` of the next items that `keep` accepts. It is empty at the end.
    pub fn next(
        &mut self,
        most: usize,
        keep: impl Fn(&Item) -> bool,
    ) -> Result<Vec<(ItemKind, Item)>> {
        let (mut batch, mut bytes, mut line) = (Vec::new(), 0, String::new());
        while let Some(file) = &mut self.0
            && batch.len() < most
            && bytes < BATCH_BYTES
            && file.read_line(&mut line)? > 0
        {
            let (kind, item): (usize, serde_dynamo::Item) = serde_json::from_str(&line)?;
            let item = item.into();
            if keep(&item) {
                batch
                    .push((*ItemKind::ALL.get(kind).context("a temporary file is damaged")?, item));
                bytes += line.len();
            }
            line.clear();
        }
        Ok(batch)
    }
}
