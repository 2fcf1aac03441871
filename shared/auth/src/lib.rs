//! Keyward's gate, for your own Rust service. It checks a request's lockout, credential, tenant, allowlists, scopes and
//! feature, and then takes the request from the key's limits and its tenant's.
//!
//! [`Keyward`] gives tower layers for a deployed stack:
//!
//! ```no_run
//! use keyward_auth::{Caller, Demand, Keyward, SettingError};
//! use tower::{ServiceBuilder, service_fn};
//!
//! async fn create_order(request: http::Request<String>) -> http::Result<http::Response<String>> {
//!     let caller: Option<&Caller> = request.extensions().get();
//!     let tenant = caller.map(|caller| caller.tenant_id().to_string());
//!     http::Response::builder().status(201).body(tenant.unwrap_or_default())
//! }
//!
//! # fn main() -> Result<(), SettingError> {
//! let keyward = Keyward::from_env()?;
//! let guard = keyward.gate(Demand::default().scopes(["orders:write"]).cost(5));
//! let service = ServiceBuilder::new().layer(guard).service(service_fn(create_order));
//! # Ok(())
//! # }
//! ```
//!
//! Without tower, call [`Gate::admit`]. To verify webhooks, see [`signature`].

mod attempt;
mod bill;
mod billing_link;
mod caller;
mod estimate;
mod gate;
pub mod idempotency;
pub mod layer;
mod limit_status;
#[doc(hidden)]
pub mod metrics;
mod rate_status;
mod receipt;
#[doc(hidden)]
pub mod refund;
pub mod render;
mod resolver;
mod services;
mod verdict;

pub use keyward_core::address::Address;
pub use keyward_core::credentials::access_token::{Subject, TokenSummary};
pub use keyward_core::credentials::admin::Admins;
pub use keyward_core::credentials::connection::Resource;
pub use keyward_core::credentials::key::Key;
pub use keyward_core::credentials::kind::Role;
pub use keyward_core::credentials::origins::WebOrigin;
pub use keyward_core::error::{Code, Error};
pub use keyward_core::id::{KeyId, TenantId};
pub use keyward_core::metering::allowance::LimitUse;
pub use keyward_core::metering::credits::Credits;
pub use keyward_core::settings::{ErrorStyle, SettingError, Settings};
pub use keyward_core::tenants::Tenant;
pub use keyward_core::time::Timestamp;
pub use keyward_core::usage::label::ChargeId;
pub use keyward_decide::presented::QUERY_KEY;
pub use keyward_decide::{Demand, Presented, RequestId, Signed, SignedRequest};
pub use keyward_store::Permission;
pub use keyward_store::aws::Aws;

pub use crate::attempt::Attempt;
pub use crate::caller::{Admission, Caller, Refusal};
pub use crate::estimate::{Estimate, Settled};
pub use crate::gate::{DEADLINE, Gate, MOST_CHECKS, PERMISSIONS};
pub use crate::layer::{Charging, Keyward};
pub use crate::rate_status::RateStatus;
pub use crate::refund::Refunded;

#[doc(hidden)]
pub use crate::resolver::Resolver;
pub use crate::services::Services;
pub use crate::verdict::Verdict;

/// The earlier name of [`PERMISSIONS`].
#[doc(hidden)]
pub const GRANTS: &[Permission] = PERMISSIONS;

/// The earlier name of [`RateStatus`].
#[doc(hidden)]
pub type Quota = RateStatus;

/// Signing and verifying webhooks and request bodies.
pub mod signature {
    pub use keyward_core::secrets::secret::WebhookSecret;
    pub use keyward_core::time::{Clock, Timestamp};
    pub use keyward_core::webhooks::signature::*;
}
