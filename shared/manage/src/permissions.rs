//! What each operation does in the store, beyond what the gate may already do.

use keyward_store::audit::{RECORD_CHANGE, RECORD_FAILURE};

/// Stops what a key is minting, once the key has been changed.
pub use keyward_store::credentials::fences::CLOSE as CLOSE_FENCES;
/// Holds the caller unchanged until the commit.
pub use keyward_store::credentials::fences::HOLD as HOLD_CALLER;
use keyward_store::db::index::{BY_KIND, BY_TENANT};
use keyward_store::tenants::past_terms;
use keyward_store::usage::statements;
pub use keyward_store::webhooks::PUBLISH;
use keyward_store::webhooks::READ;
use keyward_store::{Action, Permission, Table};

const PUT: Permission = Permission::new(Table::Keys, Action::Put);
const UPDATE: Permission = Permission::new(Table::Keys, Action::Update);
const QUERY: Permission = Permission::new(Table::Keys, Action::Query);

/// Creating a key.
pub const MINT: &[Permission] = &[PUT, HOLD_CALLER, RECORD_CHANGE, PUBLISH];
pub const MAKE_TOKEN: &[Permission] = &[keyward_store::credentials::keys::ALLOW_TOKENS];
/// Trading a code or a refresh token, whose reuse ends its connection.
pub const RENEW_CONNECTION: &[Permission] = &[PUT, UPDATE, RECORD_CHANGE];
pub const END_CONNECTION: &[Permission] = &[UPDATE, RECORD_CHANGE];
pub const LIST_CONNECTIONS: &[Permission] = &[Permission::query_index(Table::Keys, &BY_TENANT)];
pub const EDIT_KEY: &[Permission] = &[PUT, CLOSE_FENCES, RECORD_CHANGE, PUBLISH];
/// Besides that, for an edit that changes a `webhookUrl`.
pub const REDIRECT_KEY: &[Permission] = &[HOLD_CALLER];
/// Finding whether any of a tenant's keys has credits.
pub const FIND_CREDITS: &[Permission] = &[QUERY, Permission::query_index(Table::Keys, &BY_TENANT)];
/// Creating or changing a tier or the settings.
pub const EDIT: &[Permission] = &[PUT, RECORD_CHANGE];
pub const CREATE_TENANT: &[Permission] = &[PUT, RECORD_CHANGE, PUBLISH];
/// It includes the steps of the tenant's schedule that must come before a change.
pub const EDIT_TENANT: &[Permission] =
    &[PUT, RECORD_CHANGE, PUBLISH, READ, past_terms::READ, statements::READ, statements::WRITE];
pub const REVOKE: &[Permission] = &[UPDATE, CLOSE_FENCES, RECORD_CHANGE, PUBLISH];
/// Finding what a revoked API key leaves working.
pub const SURVEY: &[Permission] = &[QUERY, READ];
/// Making a credential that is not an API key, and so has no webhook event.
pub const ISSUE: &[Permission] = &[PUT, HOLD_CALLER, RECORD_CHANGE];
/// Starting a staff session, or recording why there is none.
pub const SIGN_IN: &[Permission] = &[PUT, RECORD_CHANGE, RECORD_FAILURE];
pub const LIST_STAFF: &[Permission] = &[Permission::query_index(Table::Keys, &BY_KIND)];
/// Making a credential for a public key, which may have been registered before.
pub const REGISTER: &[Permission] = &[PUT, QUERY, HOLD_CALLER, CLOSE_FENCES, RECORD_CHANGE];
pub const SPEND_TOKEN: &[Permission] = &[UPDATE, RECORD_CHANGE];
pub const REVOKE_CREDENTIAL: &[Permission] = &[UPDATE, CLOSE_FENCES, RECORD_CHANGE];
/// Making an endpoint, or changing where its events go.
pub const EDIT_ENDPOINT: &[Permission] = &[READ, PUBLISH, PUT, HOLD_CALLER, RECORD_CHANGE];
/// For a cascade that can meet an API key or a portal.
pub const CASCADE_TO_ENDPOINTS: &[Permission] = &[READ];
/// What a cascade needs besides `REVOKE`.
pub const CASCADE: &[Permission] = &[QUERY, PUT, Permission::new(Table::Keys, Action::Delete)];
