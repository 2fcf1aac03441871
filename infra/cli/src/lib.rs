//! The `keyward` command, and the parts of it that tests drive in process.

pub mod catalog;
pub mod commands;
pub mod generate;
pub mod import;
pub mod local;
mod values;
