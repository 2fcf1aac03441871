//! What the tests stand on.

mod binary;

pub use binary::binary;
