//! Tokens, public keys, and checks by a key's id.

mod by_key_id;
mod credits;
mod endings;
mod making;
mod oauth;
mod public_keys;
