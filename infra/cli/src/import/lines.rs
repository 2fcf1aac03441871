//! A file's lines, numbered as an editor would, whatever its byte-order mark and line endings.

use std::io::{self, BufReader, Bytes, Read};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

/// Bounds memory when a file has no line breaks, or a quote is never closed.
pub const MAX_ROW_BYTES: usize = 256 * 1_024;

pub struct Lines<R> {
    bytes: Bytes<BufReader<DecodeReaderBytes<R, Vec<u8>>>>,
    after_return: bool,
    number: u64,
}

impl<R: Read> Lines<R> {
    pub fn new(input: R) -> Self {
        // Passed through, bytes that are not UTF-8 are refused later rather than replaced here.
        let decoded =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
        Self { bytes: BufReader::new(decoded).bytes(), after_return: false, number: 0 }
    }

    /// Of the line last read.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Without its ending.
    pub fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        self.number += 1;
        let refused = |why: &str| Err(io::Error::other(format!("line {}: {why}", self.number)));
        let mut line = Vec::new();
        for byte in &mut self.bytes {
            let byte = byte?;
            let after_return = std::mem::replace(&mut self.after_return, byte == b'\r');
            match byte {
                b'\n' if after_return => {}
                b'\n' | b'\r' => return Ok(Some(line)),
                0 => {
                    return refused(
                        "this is not UTF-8 text, nor UTF-16 with a byte-order mark. Save the file as CSV UTF-8",
                    );
                }
                _ if line.len() == MAX_ROW_BYTES => {
                    return refused("is over 256 KiB long. Put each key on a line of its own");
                }
                _ => line.push(byte),
            }
        }
        Ok(Some(line).filter(|line| !line.is_empty()))
    }
}

/// Also drops the invisible characters that pasting and joining files leave behind.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
    })
}

pub fn text(bytes: &[u8]) -> Result<&str, String> {
    match str::from_utf8(bytes) {
        Ok(text) => Ok(trim(text)),
        Err(_) => Err("is not UTF-8. Save the file again with the encoding UTF-8".to_owned()),
    }
}
