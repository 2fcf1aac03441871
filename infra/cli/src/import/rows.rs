//! Tells CSV from JSON Lines by content, and gives the rows of either as named fields.

use std::io::Read;

use anyhow::{Result, bail};
use keyward_core::json::{Members, Tree};

use super::lines::{self, Lines};
use super::table::{Header, Table};
use super::{Fields, Options, Row, column};

/// How many lines of titles and notes may stand above a header.
const MOST_TITLES: usize = 20;

pub enum Rows<'a, R> {
    Csv(Box<Table<R>>),
    Json { lines: Box<Lines<R>>, first: Option<Vec<u8>>, options: &'a Options },
}

impl<'a, R: Read> Rows<'a, R> {
    pub fn open(input: R, options: &'a Options) -> Result<Self> {
        let mut lines = Lines::new(input);
        let (mut titles, mut first_title) = (0, None);
        while titles <= MOST_TITLES
            && let Some(line) = lines.next()?
        {
            let lossy = String::from_utf8_lossy(&line);
            let text = lines::trim(&lossy);
            if text.is_empty() {
                continue;
            }
            if titles == 0 && (["{", "["].contains(&text) || text.starts_with("[{")) {
                bail!(
                    "line {}: this is one JSON document, not JSON Lines. Put each key on a line of its own, as `jq -c '.items[]'` or `jq -c '.[]'` does",
                    lines.number()
                );
            }
            if text.starts_with('{') {
                if let Some(line) = first_title {
                    bail!("line {line}: is not a JSON object, as the lines below it are");
                }
                return Ok(Self::Json { lines: Box::new(lines), first: Some(line), options });
            }
            if let Some(header) = Header::find(&lossy) {
                return Ok(Self::Csv(Box::new(Table::new(lines, header, options)?)));
            }
            titles += 1;
            first_title.get_or_insert(lines.number());
        }
        match first_title {
            Some(line) => bail!(
                "line {line}: found no header. A CSV file starts with a row such as Name,Key,Enabled"
            ),
            None => bail!("the file is empty"),
        }
    }

    pub fn next(&mut self) -> Result<Option<Row>> {
        let (lines, first, options) = match self {
            Self::Csv(table) => return table.next(),
            Self::Json { lines, first, options } => (lines, first, options),
        };
        while let Some(line) = first.take().map_or_else(|| lines.next(), |line| Ok(Some(line)))? {
            match lines::text(&line) {
                Ok("") => {}
                text => {
                    return Ok(Some((lines.number(), text.and_then(|text| object(text, options)))));
                }
            }
        }
        Ok(None)
    }
}

fn object(text: &str, options: &Options) -> Result<Fields, String> {
    if !text.starts_with('{') {
        return Err("is not a JSON object".to_owned());
    }
    // Not a map, in which a second `enabled` would silently win.
    let Members::<Tree>(pairs) = serde_json::from_str(text)
        .map_err(|error| format!("is not JSON: {}", error.to_string().replace(" line 1", "")))?;
    let columns = column::resolve(pairs.iter().map(|(name, _)| name.as_str()), options)?;
    Ok(columns
        .into_iter()
        .zip(pairs)
        .filter_map(|(column, (_, value))| Some((column?.to_owned(), value)))
        .collect())
}
