//! The webhook routes, and the worker that delivers.

mod list_events;
mod list_logs;
mod publish;
mod redeliver;
mod rotate_secret;
pub mod worker;

pub fn routes() -> Vec<keyward_api::Route> {
    vec![
        publish::route(),
        list_events::route(),
        redeliver::route(),
        list_logs::route(),
        rotate_secret::route(),
    ]
}
