//! The routes that are open to all.

mod docs;
mod health;
mod not_found;
mod openapi;
mod ready;

pub fn routes() -> Vec<keyward_api::Route> {
    vec![health::route(), ready::route(), openapi::route(), docs::route(), not_found::route()]
}
