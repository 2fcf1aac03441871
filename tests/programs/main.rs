//! The tests that start another program: one of ours, Python, Node, a proxy, a browser, an emulator or cargo.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test fails by panicking, in its helpers too"
)]

mod cli;
mod dev;
mod generated;
mod harness;
mod lambda;
mod shipping;

// The rest of each of these subjects is in `tests/integration`.
mod console {
    mod browser;
    mod many_customers;
}
mod data {
    mod erasure;
}
mod mcp {
    mod clients;
}
mod people {
    mod browser;
    mod on_lambda;
}
mod pepper {
    mod function;
    mod rotation;
}
mod reference {
    mod optional;
}
mod released {
    mod template;
}
mod revocation {
    mod size;
}
mod routes {
    mod stray;
}
mod signed {
    mod clients;
    mod sockets;
}
mod tokens {
    mod clients;
}
mod usage {
    mod history;
}
mod webhooks {
    mod on_lambda;
    mod secrets;
}
mod your_api {
    mod authorizer;
    mod layer;
    mod openapi;
    mod proxies;
    mod sdks;
}
