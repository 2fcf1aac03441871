//! The console, and portal links.

mod browser;
mod portal;
