//! What commands print: tables for people, or JSON for scripts.
//!
//! All text for people leaves through this module, which escapes what could steer a terminal.

use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};
use comfy_table::{Table, presets};
use serde::Serialize;

#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints `value`, or else the text for people. A reader that has gone, as `head` does, is no failure.
    pub fn print<T: Serialize>(self, value: &T, text: impl FnOnce(&T) -> String) -> Result<()> {
        write_exactly(&self.render(value, text)?)
    }

    /// For what cannot be shown again, so that it is never lost in silence.
    pub fn print_once<T: Serialize>(
        self,
        value: &T,
        text: impl FnOnce(&T) -> String,
    ) -> Result<()> {
        Ok(writeln!(io::stdout(), "{}", self.render(value, text)?)?)
    }

    fn render<T: Serialize>(self, value: &T, text: impl FnOnce(&T) -> String) -> Result<String> {
        Ok(match self.json {
            true => safe_json(&serde_json::to_string_pretty(value)?),
            false => safe_lines(&text(value)),
        })
    }
}

/// Lines on standard output, each made [`safe`].
pub fn write(text: &str) -> Result<()> {
    write_exactly(&safe_lines(text))
}

/// Writes text that a program reads, with nothing escaped.
pub fn write_exactly(text: &str) -> Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

/// One line on standard error, made [`safe`]. If that is closed, there is nobody left to tell.
pub fn remark(text: &str) {
    let _ = writeln!(io::stderr(), "{}", safe(text));
}

/// Aligned columns, with every cell made [`safe`].
pub fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    aligned([header.map(str::to_owned)].into_iter().chain(rows))
}

/// One label and its value on each line.
pub fn fields<'a>(rows: impl IntoIterator<Item = (&'a str, String)>) -> String {
    aligned(rows.into_iter().map(|(label, value)| [label.to_owned(), value]))
}

/// `text` with what could steer a terminal, or reorder a line, spelled out.
pub fn safe(text: &str) -> String {
    escaped(text, is_unsafe, |c| c.escape_default().to_string())
}

fn safe_lines(text: &str) -> String {
    text.split('\n').map(safe).collect::<Vec<_>>().join("\n")
}

/// The same JSON value. Such characters can stand only in its strings, where `\u202e` means the character itself.
pub fn safe_json(json: &str) -> String {
    escaped(json, |c| c >= ' ' && is_unsafe(c), |c| format!("\\u{:04x}", u32::from(c)))
}

fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escaped(text: &str, needs_it: fn(char) -> bool, escape: fn(char) -> String) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match needs_it(c) {
            true => shown += &escape(c),
            false => shown.push(c),
        }
    }
    shown
}

/// The name that the API gives a variant.
pub fn word(variant: impl Serialize) -> String {
    match serde_json::json!(variant) {
        serde_json::Value::String(word) => word,
        other => other.to_string(),
    }
}

pub fn or_dash(value: Option<impl ToString>) -> String {
    value
        .map(|value| value.to_string())
        .filter(|text| !text.is_empty())
        .unwrap_or_else(|| "-".to_owned())
}

fn aligned<const N: usize>(rows: impl Iterator<Item = [String; N]>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).add_rows(rows.map(|row| row.map(|cell| safe(&cell))));
    table.column_iter_mut().for_each(|column| {
        column.set_padding((0, 2));
    });
    table.trim_fmt()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn no_output_steers_a_terminal_and_json_keeps_its_value(text in r#"[\x00-\x22\\\x7e-\xa1\u{2028}-\u{202f}é🚀]{0,12}"#) {
            let [plain, json] = [false, true].map(|json| Output { json }.render(&text, String::clone).unwrap());
            let steers = |c: char| c != '\n' && (c.is_control() || c == '\u{202e}');
            prop_assert!(!plain.contains(steers) && !json.contains(steers));
            prop_assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
        }
    }
}
