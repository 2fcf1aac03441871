//! The routes that a key holder calls about its own keys.

mod get_me;

pub fn routes() -> Vec<keyward_api::Route> {
    vec![get_me::route()]
}
