//! The tests that run in one process, which `make check` runs. Those that start a program are in `tests/programs`.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test fails by panicking, in its helpers too"
)]

mod charges;
mod connections;
mod console;
mod data;
mod gate;
mod lifecycle;
mod manual;
mod people;
mod pepper;
mod plans;
mod reference;
mod released;
mod revocation;
mod routes;
mod signed;
mod store;
mod subscriptions;
mod support;
mod tokens;
mod usage;
mod webhooks;
mod your_api;

use keyward_tests as harness;
