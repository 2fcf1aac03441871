//! Backing the tables up, and restoring what is missing from them without reviving or widening anything.
//!
//! [`ItemKind::rules`](keyward_store::ItemKind::rules) says which items a backup holds. A restore first reads a whole
//! [`Snapshot`], from a file or from copies of tables, and writes nothing until that has been checked.

mod backup;
mod file;
mod restore;
mod snapshot;

pub use crate::backup::{Written, backup};
pub use crate::restore::{Finding, Options, Outcome, Progress, Summary, restore};
pub use crate::snapshot::{Snapshot, TableCopy};
