//! What stands in for AWS on one machine. The handlers and the DynamoDB client are the ones that Lambda runs.

mod cascades;
mod clock;
mod engine;
mod event;
mod folder;
mod gateway;
mod inbox;
pub(crate) mod server;
mod sockets;
pub(crate) mod tables;
mod visit;
pub(crate) mod welcome;

pub use engine::Engine;
pub(crate) use folder::DataFolder;
pub use gateway::Gateway;
pub(crate) use visit::Visit;
