//! What each operation does in the store, beyond the reads that the gate may already make.

use keyward_store::audit::RECORD_CHANGE;
pub use keyward_store::webhooks::PUBLISH;
use keyward_store::{Action, Grant, Table};

const PUT: Grant = Grant::new(Table::Keys, Action::Put);
const UPDATE: Grant = Grant::new(Table::Keys, Action::Update);
/// Holds the caller unchanged until the commit.
pub const HOLD_CALLER: Grant = Grant::new(Table::Keys, Action::Check);

/// Creating or rotating a key.
pub const MINT: &[Grant] = &[PUT, HOLD_CALLER, RECORD_CHANGE, PUBLISH];
pub const EDIT_KEY: &[Grant] = &[PUT, RECORD_CHANGE, PUBLISH];
/// Creating or changing a tenant.
pub const EDIT_TENANT: &[Grant] = &[PUT, RECORD_CHANGE];
pub const REVOKE: &[Grant] = &[UPDATE, RECORD_CHANGE, PUBLISH];
/// Making a credential that is not an API key, and so has no webhook event.
pub const REGISTER: &[Grant] = &[PUT, HOLD_CALLER, RECORD_CHANGE];
/// Spending the calling token on another.
pub const EXCHANGE: &[Grant] = &[PUT, UPDATE, RECORD_CHANGE];
pub const REVOKE_CREDENTIAL: &[Grant] = &[UPDATE, RECORD_CHANGE];
/// What a cascade needs besides.
pub const CASCADE: &[Grant] =
    &[Grant::new(Table::Keys, Action::Query), Grant::new(Table::Keys, Action::Delete)];
