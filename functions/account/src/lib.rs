//! The routes that a key holder calls about its own tenant.

mod create_key;
mod get_key;
mod get_me;
mod get_usage;
mod list_audit;
mod list_keys;
mod revoke_key;
mod revoke_me;
mod update_key;

pub fn routes() -> Vec<keyward_api::Route> {
    vec![
        get_me::route(),
        revoke_me::route(),
        list_keys::route(),
        create_key::route(),
        get_key::route(),
        update_key::route(),
        revoke_key::route(),
        get_usage::route(),
        list_audit::route(),
    ]
}
