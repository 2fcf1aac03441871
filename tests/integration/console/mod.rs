//! The console, and portal links.

mod browser;
pub mod portal;
