//! Credentials of every kind: what they are, and what they may do.

pub mod access_token;
pub mod admin;
pub mod connection;
pub mod key;
pub mod key_hash;
pub mod kind;
pub mod lockout;
pub mod origins;
pub mod reach;
pub mod scope;
