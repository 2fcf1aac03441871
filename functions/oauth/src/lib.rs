//! The routes that make tokens: Keyward's own, and those of an OAuth authorization server.

mod application;
mod authorize;
mod browser;
mod client;
mod consent;
mod create_token;
mod decide_consent;
mod get_metadata;
mod grant_token;
mod page;
mod register_client;
mod revoke_token;
mod server;
mod show_consent;

pub fn routes() -> Vec<keyward_api::Route> {
    let mut routes = vec![
        create_token::route(),
        grant_token::route(),
        register_client::route(),
        authorize::route(),
        show_consent::route(),
        decide_consent::route(),
        revoke_token::route(),
    ];
    routes.extend(get_metadata::routes());
    routes
}
