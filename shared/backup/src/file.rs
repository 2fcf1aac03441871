//! A backup's file, in JSON Lines: a [`Header`], one line for each item, and a seal.
//!
//! The seal has the SHA-256 of the lines before it, which shows damage, and an HMAC of that under the pepper's index key,
//! which shows an edit. Line endings are not hashed, so a copy whose endings were converted is still good.

use std::io::{BufRead, BufReader, Read, Write};

use anyhow::{Context, Result, bail, ensure};
use flate2::bufread::MultiGzDecoder;
use keyward_core::audit::AuditId;
use keyward_core::secrets::pepper::Ring;
use keyward_core::time::Timestamp;
use keyward_store::Table;
use keyward_store::db::item::Item;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub const FORMAT: u32 = 1;
/// More than the JSON of DynamoDB's largest item.
const LONGEST_LINE: u64 = 8 << 20;
const GZIP: [u8; 2] = [0x1f, 0x8b];
const CUT_OFF: &str = "the backup is cut off: it does not end with its seal";

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Header {
    #[serde(rename = "keywardBackup")]
    pub format: u32,
    /// The version of the command that wrote it.
    pub keyward: String,
    pub started_at: Timestamp,
    /// The audit entry that was written when it began.
    pub entry_id: AuditId,
    pub ring_fingerprint: String,
}

#[derive(Serialize, Deserialize)]
struct Line {
    table: String,
    item: serde_dynamo::Item,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Seal {
    sha256: String,
    hmac: String,
}

pub struct Writer<W> {
    out: W,
    hash: Sha256,
}

pub struct Reader<'a> {
    input: Box<dyn BufRead + 'a>,
    hash: Sha256,
    line: Vec<u8>,
    number: u64,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W, header: &Header) -> Result<Self> {
        let mut writer = Self { out, hash: Sha256::new() };
        writer.line(header).map(|()| writer)
    }

    pub fn item(&mut self, table: Table, item: Item) -> Result<()> {
        self.line(&Line { table: table.name().to_owned(), item: item.into() })
    }

    pub fn seal(mut self, ring: &Ring) -> Result<()> {
        self.line(&Seal::of(&self.hash, ring))?;
        self.out.flush().context("cannot write the backup")
    }

    fn line(&mut self, value: &impl Serialize) -> Result<()> {
        let mut line = serde_json::to_vec(value)?;
        line.push(b'\n');
        self.hash.update(&line);
        self.out.write_all(&line).context("cannot write the backup")
    }
}

impl<'a> Reader<'a> {
    /// Reads the header. The input may be compressed with gzip.
    pub fn open(input: impl Read + 'a) -> Result<(Self, Header)> {
        let mut input = BufReader::new(input);
        let is_gzip = input.fill_buf().context("cannot read the backup")?.starts_with(&GZIP);
        let input: Box<dyn BufRead> = match is_gzip {
            true => Box::new(BufReader::new(MultiGzDecoder::new(input))),
            false => Box::new(input),
        };
        let mut reader = Self { input, hash: Sha256::new(), line: Vec::new(), number: 0 };
        ensure!(reader.advance()?, "the file is empty, so it is not a backup");
        if reader.line.starts_with("\u{feff}".as_bytes()) {
            reader.line.drain(.."\u{feff}".len());
        }
        let first: serde_json::Value = serde_json::from_slice(&reader.line).unwrap_or_default();
        match first.get("keywardBackup").and_then(serde_json::Value::as_u64) {
            None => bail!(
                "the file does not start as `keyward backup` starts one. It must be UTF-8, or that under gzip"
            ),
            Some(format) if format != u64::from(FORMAT) => {
                bail!(
                    "the backup has format {format}, which this version does not know. Use a newer keyward"
                )
            }
            Some(_) => {}
        }
        let header =
            serde_json::from_value(first).context("the backup's first line has been altered")?;
        reader.hash_line();
        Ok((reader, header))
    }

    /// The next item, with its table's name. `None` only once the seal has proved all that came before it.
    pub fn next(&mut self, header: &Header, ring: &Ring) -> Result<Option<(String, Item)>> {
        ensure!(self.advance()?, CUT_OFF);
        if let Ok(Line { table, item }) = serde_json::from_slice(&self.line) {
            self.hash_line();
            return Ok(Some((table, item.into())));
        }
        let (seal, number) = (serde_json::from_slice::<Seal>(&self.line), self.number);
        let is_last = !self.advance()?;
        let seal = match (seal, is_last) {
            (Ok(seal), true) => seal,
            (Err(_), true) => bail!(CUT_OFF),
            (_, false) => bail!("the backup has been altered at line {number}"),
        };
        let genuine = Seal::of(&self.hash, ring);
        ensure!(
            seal.sha256 == genuine.sha256,
            "the backup has been altered: it does not fit its checksum"
        );
        ensure!(header.ring_fingerprint == ring.fingerprint(), crate::snapshot::OTHER_RING);
        ensure!(
            seal.hmac == genuine.hmac,
            "the backup has been altered: its seal was not made with this pepper"
        );
        Ok(None)
    }

    /// Reads the next line that is not blank, without its ending.
    fn advance(&mut self) -> Result<bool> {
        loop {
            self.line.clear();
            self.number += 1;
            let read = (&mut self.input).take(LONGEST_LINE).read_until(b'\n', &mut self.line);
            if read.context("the backup is cut off or damaged")? == 0 {
                return Ok(false);
            }
            self.line.truncate(self.line.trim_ascii_end().len());
            if !self.line.is_empty() {
                return Ok(true);
            }
        }
    }

    fn hash_line(&mut self) {
        self.hash.update(&self.line);
        self.hash.update(b"\n");
    }
}

impl Seal {
    fn of(hash: &Sha256, ring: &Ring) -> Self {
        let digest = hash.clone().finalize();
        Self { sha256: hex::encode(digest), hmac: hex::encode(ring.tag("backup", &digest)) }
    }
}

#[cfg(test)]
mod tests {
    use keyward_core::random::Random;
    use keyward_store::db::item::{AttributeValue, number, text};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn written(texts: &[String], ring: &Ring) -> (Vec<u8>, Vec<Item>) {
        let item = |it: &String| {
            let bytes = AttributeValue::B(it.as_bytes().to_vec().into());
            Item::from([
                ("pk".into(), text(it)),
                ("b".into(), bytes),
                ("n".into(), number(i64::MAX)),
            ])
        };
        let header = Header {
            format: FORMAT,
            keyward: "0.3.0".into(),
            started_at: Timestamp::from_millis(7),
            entry_id: "aud_1".parse().unwrap(),
            ring_fingerprint: ring.fingerprint(),
        };
        let (mut bytes, items) = (Vec::new(), texts.iter().map(item).collect::<Vec<_>>());
        let mut writer = Writer::new(&mut bytes, &header).unwrap();
        items.iter().for_each(|it| writer.item(Table::Keys, it.clone()).unwrap());
        writer.seal(ring).unwrap();
        (bytes, items)
    }

    fn read(bytes: &[u8], ring: &Ring) -> Result<Vec<Item>> {
        let (mut reader, header) = Reader::open(bytes)?;
        std::iter::from_fn(|| reader.next(&header, ring).transpose()).map(|it| Ok(it?.1)).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_backup_comes_back_whole_or_not_at_all(
            texts in prop::collection::vec("[a\"\n\r é🚀]{0,9}", 0..5),
            place: prop::sample::Index,
            byte in 33..127_u8,
        ) {
            let ring = Ring::generate(&Random::seeded(1));
            let (bytes, items) = written(&texts, &ring);
            prop_assert_eq!(&read(&bytes, &ring).unwrap(), &items);
            let converted = format!("\u{feff}{}\r\n", String::from_utf8(bytes.clone()).unwrap().replace('\n', "\r\n"));
            prop_assert_eq!(&read(converted.as_bytes(), &ring).unwrap(), &items);

            let at = place.index(bytes.len() - 1);
            prop_assert!(read(&bytes[..at], &ring).is_err());
            let mut altered = bytes.clone();
            altered[at] = byte;
            prop_assert_eq!(read(&altered, &ring).is_ok(), altered == bytes);
        }
    }
}
