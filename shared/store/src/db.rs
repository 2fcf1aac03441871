//! The engine under the items: reads, conditional writes, and their retries. Only a [`Backend`] reaches DynamoDB.

pub mod attributes;
pub mod backend;
mod commit;
mod dynamo;
pub mod index;
pub mod item;
pub(crate) mod packed;
pub(crate) mod permission;
pub mod range;
pub(crate) mod read;
mod retry;
mod scan;
pub mod stream;
pub mod table;
pub mod write;

pub use self::backend::Backend;
pub(crate) use self::dynamo::Dynamo;
pub use self::dynamo::Schema;
pub use self::retry::Patience;
pub(crate) use self::retry::RetryBudget;
