//! The routes that make tokens: Keyward's own, and those of an OAuth authorization server.

mod client;
mod create_token;
mod get_metadata;
mod grant_token;

pub fn routes() -> Vec<keyward_api::Route> {
    [create_token::route(), grant_token::route()]
        .into_iter()
        .chain(get_metadata::routes())
        .collect()
}
