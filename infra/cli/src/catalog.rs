//! The whole route table. Only this crate sees every function crate, so it is gathered here.

use keyward_api::Route;
use keyward_store::Grant;

/// Every route, with the name of the binary that serves it on Lambda.
pub fn routes() -> Vec<(&'static str, Route)> {
    let areas = [
        ("meta-function", keyward_meta::routes()),
        ("admin-function", keyward_admin::routes()),
        ("account-function", keyward_account::routes()),
        ("webhooks-function", keyward_webhooks::routes()),
        ("devices-function", keyward_devices::routes()),
        ("markets-function", keyward_markets::routes()),
        ("payments-function", keyward_payments::routes()),
    ];
    areas
        .into_iter()
        .flat_map(|(binary, routes)| routes.into_iter().map(move |route| (binary, route)))
        .collect()
}

/// A function that serves no route. `infra/base` says what invokes it.
pub struct Worker {
    pub name: &'static str,
    pub binary: &'static str,
    pub grants: Vec<Grant>,
    pub reads_secrets: bool,
}

pub fn workers() -> Vec<Worker> {
    vec![Worker {
        name: "WebhookWorker",
        binary: "webhooks-worker",
        grants: keyward_webhooks::worker::GRANTS.into(),
        reads_secrets: true,
    }]
}
