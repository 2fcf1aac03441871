//! What the tests stand on: the real handlers and the real SDK over an embedded store, in this process.
//!
//! ```text
//! let stack = Stack::start().await;
//! let key = stack.key(json!({ "rateLimit": 1 })).await;
//! stack.me(&key).await.ok();
//! stack.function().me(&key).from("203.0.113.9").await.refused(429, "RATE_LIMIT_EXCEEDED");
//! ```
//!
//! [`Stack`] is a [`Deployment`] and [`Function`] one warm copy of its code. Their store calls pass through
//! `stack.proxy`, which records them and injects a [`Fault`] on demand; `stack.items` goes round it.
//!
//! What starts another program is in `tests/programs/harness`, apart from moto, which can play the store.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test fails by panicking, in its helpers too"
)]

pub mod connections;
mod contention;
pub mod data;
mod deployment;
mod endpoints;
pub mod event;
mod fault;
mod function;
pub mod identity;
pub mod import;
mod items;
pub mod manual;
pub mod moto;
pub mod pepper;
mod plans;
pub mod portal;
mod proxy;
mod receiver;
mod reply;
mod request;
pub mod revocation;
mod routes;
pub mod samples;
pub mod signer;
pub mod sockets;
mod stack;
pub mod staff;
mod subscriptions;
pub mod surface;
pub mod tokens;
pub mod tools;
mod usage;
pub mod webhooks;

pub use deployment::{Blueprint, Deployment, HOME, Key, START, WRONG_KEY, token_in};
pub use endpoints::{ENDPOINTS, Endpoint};
pub use fault::Fault;
pub use function::{Function, Served};
pub use items::{Items, item_size};
pub use proxy::{Call, Calls, Injection, Proxy, kill_when};
pub use receiver::{Answer, Hook, Receiver};
pub use reply::Reply;
pub use request::Request;
pub use routes::{assert_reaches, guarded_routes};
pub use stack::Stack;
pub use usage::stream_event;
