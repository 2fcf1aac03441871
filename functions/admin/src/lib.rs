//! The admin routes, under `/api`.

mod clear_lockout;
mod create_adjustment;
mod create_grant;
mod create_key;
mod create_pack;
mod create_tenant;
mod end_staff_session;
mod erase_tenant;
mod find_key;
mod get_connection;
mod get_key;
mod get_key_usage;
mod get_settings;
mod get_tenant;
mod get_tenant_limits;
mod get_tenant_usage;
mod get_tier;
mod import_keys;
mod list_adjustments;
mod list_audit;
mod list_charges;
mod list_connections;
mod list_keys;
mod list_lockouts;
mod list_packs;
mod list_staff_sessions;
mod list_statements;
mod list_tenants;
mod list_tiers;
mod list_usage;
mod put_tier;
mod revoke_key;
mod rotate_key;
mod summarise_charges;
mod update_key;
mod update_settings;
mod update_tenant;
mod withdraw_pack;

pub fn routes() -> Vec<keyward_api::Route> {
    vec![
        create_key::route(),
        list_keys::route(),
        find_key::route(),
        get_key::route(),
        get_key_usage::route(),
        update_key::route(),
        revoke_key::route(),
        rotate_key::route(),
        import_keys::route(),
        create_tenant::route(),
        list_tenants::route(),
        get_tenant::route(),
        update_tenant::route(),
        erase_tenant::route(),
        get_tenant_limits::route(),
        create_grant::route(),
        create_pack::route(),
        list_packs::route(),
        list_connections::route(),
        withdraw_pack::route(),
        list_statements::route(),
        get_tenant_usage::route(),
        list_usage::route(),
        list_charges::route(),
        summarise_charges::route(),
        create_adjustment::route(),
        list_adjustments::route(),
        list_tiers::route(),
        get_tier::route(),
        put_tier::route(),
        get_settings::route(),
        update_settings::route(),
        list_audit::route(),
        list_staff_sessions::route(),
        end_staff_session::route(),
        list_lockouts::route(),
        clear_lockout::route(),
        get_connection::route(),
    ]
}
