//! The gate that every guarded request passes: address, lockout, credential, tenant, allowlists,
//! scopes, feature, rate limit and credits, in that order.

mod caller;
mod demand;
mod gate;
pub mod idempotency;
mod judge;
mod presented;
mod quota;
pub mod render;
mod resolver;
mod signed;

use std::sync::Arc;

use keyward_core::random::Random;
use keyward_core::settings::Settings;
use keyward_core::time::Clock;
use keyward_store::Store;
use keyward_store::secrets::Secrets;

pub use crate::caller::{Admission, Caller, Refusal};
pub use crate::demand::Demand;
pub use crate::gate::{DEADLINE, GRANTS, Gate};
pub use crate::presented::{Attempt, Presented, QUERY_KEY};
pub use crate::quota::Quota;
pub use crate::resolver::Resolver;
pub use crate::signed::{RequestId, Signed, SignedRequest};

/// Signing and verifying webhooks and request bodies.
pub mod signature {
    pub use keyward_core::secret::WebhookSecret;
    pub use keyward_core::signature::*;
    pub use keyward_core::time::{Clock, Timestamp};
}

/// What a process is built from.
#[derive(Clone)]
pub struct Services {
    pub store: Store,
    pub secrets: Secrets,
    pub settings: Arc<Settings>,
    pub clock: Clock,
    pub random: Random,
    pub resolver: Resolver,
}
