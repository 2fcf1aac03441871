//! The routes that a key holder calls about its own tenant.

mod create_key;
mod end_connection;
mod get_daily_usage;
mod get_key;
mod get_limits;
mod get_me;
mod get_usage;
mod list_adjustments;
mod list_audit;
mod list_charges;
mod list_connections;
mod list_keys;
mod list_packs;
mod list_statements;
mod revoke_key;
mod revoke_me;
mod rotate_key;
mod summarise_charges;
mod update_key;

pub fn routes() -> Vec<keyward_api::Route> {
    [
        get_me::route(),
        revoke_me::route(),
        get_key::route(),
        update_key::route(),
        rotate_key::route(),
        get_usage::route(),
        get_daily_usage::route(),
        list_charges::route(),
        summarise_charges::route(),
        list_statements::route(),
        list_adjustments::route(),
        list_packs::route(),
        get_limits::route(),
        list_audit::route(),
        list_connections::route(),
        end_connection::route(),
    ]
    .into()
}

/// Those that take signed requests. They have a binary of their own, so that the rest carry no curve arithmetic.
pub fn signed_routes() -> Vec<keyward_api::Route> {
    [list_keys::route(), create_key::route(), revoke_key::route()].into()
}
