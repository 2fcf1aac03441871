//! The worker on the stream of the Audit table. It writes each new entry as one line of JSON, for a SIEM or an archive.
//!
//! A batch that fails is brought again, so a line can repeat. Its `id` tells repeats apart from new entries.

use std::io::Write;

use keyward_core::audit::AuditEntry;
use keyward_core::error::{Error, Result};
use keyward_store::audit::entry_in;
use keyward_store::db::stream::writes;
use serde::Serialize;
use serde_json::json;

#[derive(Serialize)]
struct Line {
    #[serde(flatten)]
    entry: AuditEntry,
    /// The names in `changes`. Its values hold customers' text, which could never be erased from a copy.
    #[serde(skip_serializing_if = "Option::is_none")]
    changed: Option<Vec<String>>,
}

/// Takes an event from Lambda. An edit of an entry, and its removal, write nothing.
pub fn write_lines(event: &str, out: &mut impl Write) -> Result<()> {
    for written in writes(event)?.filter(|written| written.is_new) {
        let line = match entry_in(written.image) {
            Ok(None) => continue,
            Ok(Some(entry)) => serde_json::to_string(&Line::of(entry)).map_err(Error::internal)?,
            // Failing would hold up every later entry until the stream dropped them.
            Err(error) => {
                let message = "an audit entry cannot be read";
                json!({ "level": "ERROR", "message": message, "cause": error.cause }).to_string()
            }
        };
        out.write_all((line + "\n").as_bytes()).map_err(Error::internal)?;
    }
    out.flush().map_err(Error::internal)
}

impl Line {
    fn of(mut entry: AuditEntry) -> Self {
        let changed = entry.changes.take().map(|it| it.fields().map(str::to_owned).collect());
        Self { entry, changed }
    }
}
