//! Signing staff in to the console with OpenID Connect.
//!
//! The console begins a sign-in, keeps the attempt in its tab, and sends the browser to the provider. The provider
//! sends the browser back to the console, which trades the code and the attempt for a staff session.

mod attempt;
mod begin_sign_in;
mod claims;
mod config;
mod finish_sign_in;
mod get_status;
mod provider;

pub use crate::config::Config;

/// For one IP address at one route. Each request makes calls to the provider.
const PER_MINUTE: u32 = 60;

pub fn routes() -> Vec<keyward_api::Route> {
    vec![get_status::route(), begin_sign_in::route(), finish_sign_in::route()]
}
