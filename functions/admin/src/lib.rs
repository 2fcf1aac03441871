//! The admin routes, under `/api`.

mod create_key;
mod create_tenant;
mod get_key;
mod get_key_usage;
mod get_tenant;
mod import_keys;
mod list_audit;
mod list_keys;
mod list_tenants;
mod revoke_key;
mod rotate_key;
mod update_key;
mod update_tenant;

pub fn routes() -> Vec<keyward_api::Route> {
    vec![
        create_key::route(),
        list_keys::route(),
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
        list_audit::route(),
    ]
}
